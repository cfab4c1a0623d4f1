"""The figures by which an engineer compares two controllers."""

import math
from dataclasses import dataclass

import numpy as np

from ..criteria.ellipsoid import stability_radius
from ..criteria.spectra import response
from ..criteria.true_cost import TrueCost
from ..lti import polynomials
from ..lti.closed_loop import final_values, settled_responses, settling_samples
from ..lti.controller import Controller, in_lowest_terms
from ..lti.margins import margins
from ..runtime.arguments import Array, ComplexArray
from .task import Task, mean_plant


@dataclass(frozen=True)
class Performance:
    """Costs are over the fresh draws, divided by the reference's own; the rest is on the mean model.

    None means that there is no finite value: a margin with no limit, or any figure of an unstable loop.
    """

    stable: bool
    worst_cost: float | None = None
    median_cost: float | None = None
    worst_step_cost: float | None = None
    median_step_cost: float | None = None
    stability_radius: float | None = None  # to be compared with the model's radius
    gain_margin: float | None = None  # a factor
    phase_margin: float | None = None  # degrees
    delay_margin: float | None = None  # seconds
    peak_sensitivity: float | None = None
    overshoot: float | None = None  # a share of the final value
    settling_time: float | None = None  # seconds, to 2%
    load_iae: float | None = None  # output units times seconds, for a unit step at the plant's input
    noise_gain: float | None = None  # RMS of the input for white measurement noise of RMS 1


def is_stable_on_mean(cost: TrueCost, rho: Array) -> bool:
    return bool(np.isfinite(cost.costs([rho], mean_plant(len(cost.directions)))).all())


def performance(task: Task, cost: TrueCost, controller: Controller, costs: Array) -> Performance:
    figures = {"worst_cost": costs[0].max(), "median_cost": np.median(costs[0])}
    if len(costs) > 1:
        figures |= {"worst_step_cost": costs[1].max(), "median_step_cost": np.median(costs[1])}
    stable = is_stable_on_mean(cost, controller.rho)
    if stable:
        figures |= _in_frequency(task, cost, controller) | _in_time(task.model.mean, controller)
    return Performance(stable, **{name: float(value) for name, value in figures.items() if math.isfinite(value)})


def _in_frequency(task: Task, cost: TrueCost, controller: Controller) -> dict[str, float]:
    num, den = in_lowest_terms(controller)
    forward = np.convolve(task.model.mean, num)

    def loop(omega: Array) -> ComplexArray:
        return polynomials.evaluate(forward, omega) / polynomials.evaluate(den, omega)

    omega = cost.omega[1:]
    found = margins(loop, omega)
    law = polynomials.evaluate(num, omega)
    effort = law / (polynomials.evaluate(den, omega) + law * response(task.directions[:1], omega)[0])
    return {
        "stability_radius": stability_radius(task.directions, controller, cost.omega),
        "gain_margin": found.gain,
        "phase_margin": found.phase,
        "delay_margin": found.delay * controller.dt,
        "peak_sensitivity": found.peak_sensitivity,
        "noise_gain": math.sqrt(cost.weights[0, 1:] @ np.abs(effort) ** 2),
    }


def _in_time(plant: Array, controller: Controller) -> dict[str, float]:
    responses, (final, load_offset) = settled_responses(plant, controller), final_values(plant, controller)
    settling = settling_samples(responses.output, final)
    removes_load = abs(load_offset) <= 1e-9 * np.abs(responses.load).max()
    return {
        "overshoot": max((responses.output / final).max() - 1, 0.0) if final else math.inf,
        "settling_time": settling * controller.dt if settling < len(responses.output) else math.inf,
        "load_iae": np.abs(responses.load).sum() * controller.dt if removes_load else math.inf,
    }
