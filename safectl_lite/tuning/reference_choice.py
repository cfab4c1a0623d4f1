"""Choosing a reference that the plant and the controller class can follow."""

import math
from typing import NamedTuple

import numpy as np

from ..criteria.spectra import response
from ..identification.model import PlantModel
from ..lti import polynomials
from ..lti.closed_loop import step_responses
from ..lti.controller import Controller
from ..lti.reference import first_order
from ..runtime.arguments import Array
from ..runtime.digits import significant
from . import methods
from .refine import Regret, refine
from .task import Task, delay_is_in_doubt, mean_plant

_GOOD_PEAK_SENSITIVITY = 1.7
_GOOD_COST = 0.15  # of ‖W‖²


class Shape(NamedTuple):
    """A first-order lag behind a delay, in seconds."""

    lag: float
    delay: float


class Reach(NamedTuple):
    """How the best controller of the class does on the mean model."""

    old: Array  # the baseline's costs, over the reference's own
    new: Array
    peak_sensitivity: float


def apparent_shape(model: PlantModel) -> Shape:
    """From where the step response passes 10% for good and then 63%, so an inverse response counts as delay."""
    step = np.cumsum(model.mean)
    peak = step[np.abs(step).argmax()]
    final = step[-1] if abs(step[-1]) > 0.1 * abs(peak) else peak
    early, late = _rise(np.append(0.0, step / (final or 1.0)))
    lag = max((late - early) / 0.895, 0.1)
    return Shape(lag * model.dt, (max(early - 1 - 0.105 * lag, 0.0) + delay_is_in_doubt(model)) * model.dt)


def _rise(step: Array) -> tuple[float, float]:
    def crossing(after: int, level: float) -> float:
        return after - (step[after] - level) / (step[after] - step[after - 1]) if after else len(step)

    late = int(np.argmax(step >= 0.632))
    early = int(np.flatnonzero(step[:late] < 0.1)[-1]) + 1 if late else 0
    return crossing(early, 0.1), crossing(late, 0.632)


def textbook_pi(model: PlantModel) -> tuple[float, float]:
    """(kp, ki) by Skogestad's SIMC rule, with a closed loop slower than it asks for."""
    lag, delay = apparent_shape(model)
    delay += model.dt / 2
    span = max(2 * delay, lag / 2) + delay
    largest = max(model.gain_interval, key=abs)
    # An integral controller near a resonance must keep below that peak.
    omega = np.geomspace(0.5 / span * model.dt, math.pi, 400)
    plant = response(model.mean[None], omega)[0]
    shape = np.abs(plant * (lag + model.dt / (1 - np.exp(-1j * omega)))) / abs(largest)
    beyond = np.unwrap(np.angle(plant / largest)) < -math.pi / 2
    span = max(span, 3 * shape[beyond].max(initial=0.0))
    kp = lag / (largest * span)
    return kp, kp / min(lag, 4 * span)


def best_reach(task: Task) -> Reach:
    plant, start = mean_plant(1, delay_is_in_doubt(task.model)), methods.nominal(task).rho
    baseline = task.baseline.rho
    cost = task.cost_on_mean([start], late=plant.late[0])
    rho, worst = refine(Regret(cost, plant, baseline), [start, start / 2, baseline], 1e-2)
    old, new = cost.costs([baseline, rho], plant)[..., 0] / cost.scales
    omega, controller = cost.omega[1:-1], Controller(rho, task.baseline.basis)
    loop = response(task.directions[:1], omega)[0] * np.exp(-1j * omega * plant.late[0])
    loop *= polynomials.evaluate(controller.num, omega) / polynomials.evaluate(controller.den, omega)
    return Reach(old, new, math.inf if math.isinf(worst) else float(1 / np.abs(1 + loop).min()))


def reference_delay(model: PlantModel) -> float:
    return _rounded(round(apparent_shape(model).delay / model.dt, 1) * model.dt)


def choose_shape(model: PlantModel, baseline: Controller, delay: float | None = None) -> Shape:
    """Start from a brisk response, and slow it until the class follows it with good margins."""
    apparent = apparent_shape(model)
    delay = reference_delay(model) if delay is None else delay
    if not model.trusted:
        return Shape(_rounded(max(min(apparent.lag, 1e4 * model.dt), model.dt)), delay)
    briskest = max(apparent.delay, 1.5 * model.dt, min(apparent.lag / 4, _baseline_lag(model, baseline)))
    tried = []
    for lag in (_rounded(min(briskest * 1.4**k, 5e4 * model.dt)) for k in range(8)):
        reach = best_reach(Task(model, baseline, first_order(lag, delay=delay, dt=model.dt)))
        # Without an integrator no unit-gain reference is ever reached, so only the margin counts.
        misfit = reach.new[0] / _GOOD_COST if baseline.basis.integrators else 0.0
        tried.append((max(reach.peak_sensitivity / _GOOD_PEAK_SENSITIVITY, 1), max(misfit, 1), lag))
        if tried[-1][:2] == (1, 1):
            break
    return Shape(min(tried)[2], delay)


def _baseline_lag(model: PlantModel, baseline: Controller) -> float:
    """A loop that is already fast should not be slowed without need."""
    early, late = _rise(np.append(0.0, step_responses(model.mean, baseline, len(model.mean) + 20).output))
    return (late - early) / 0.895 * model.dt if late > early else math.inf


def _rounded(seconds: float) -> float:
    """To what is printed, so that typing it back gives the same reference."""
    return significant(seconds, 3)
