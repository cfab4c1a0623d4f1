"""The figures by which an engineer compares two controllers."""

import math
from dataclasses import dataclass

import numpy as np

from ..criteria.ellipsoid import stability_radius
from ..criteria.loop_grid import LoopGrid
from ..criteria.loops import Loops
from ..lti import polynomials
from ..lti.closed_loop import final_values, plant_denominator, settled_responses, settling_samples
from ..lti.controller import Controller
from ..lti.family import law_of
from ..lti.margins import margins
from ..model.details import directions_of, traits_of
from ..model.drawing import impulse_responses
from ..runtime.arguments import Array, ComplexArray
from .task import Task


@dataclass(frozen=True)
class Performance:
    """Costs are over the fresh draws, divided by the reference's own; the rest is on the mean model.

    None means that there is no finite value: a margin with no limit, or any figure of an unstable loop. Where the
    log leaves the delay in doubt, the figures are for the reading with the higher peak sensitivity.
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
    setpoint_iae: float | None = None  # seconds, for a unit step of the setpoint
    load_offset: float | None = None  # what is left for ever of those two errors, where their IAE is infinite
    setpoint_offset: float | None = None


def performance(task: Task, grid: LoopGrid, parameters: Array, costs: Array | None = None) -> Performance:
    figures: dict[str, float] = {}
    for name, values in zip(("cost", "step_cost"), () if costs is None else costs, strict=False):
        figures |= {f"worst_{name}": values.max(), f"median_{name}": np.median(values)}
    loops, controller = Loops(grid, task.means, parameters), task.family.controller(parameters)
    stable = bool(loops.stable.all())
    if stable:
        worse = task.means.take([np.abs(loops.return_difference).min(axis=1).argmin()])
        late = int(worse.late[0]) * traits_of(task.model).doubtful_delay
        plant, integrating = impulse_responses(task.model, worse)[0], task.model.integrating
        figures |= _in_frequency(plant, grid, controller) | _in_time(plant, controller, integrating)
        directions = np.pad(directions_of(task.model), ((0, 0), (late, 0)))
        figures["stability_radius"] = stability_radius(directions, controller, grid.omega, integrating)
    return Performance(stable, **{name: float(value) for name, value in figures.items() if math.isfinite(value)})


def _in_frequency(plant: Array, grid: LoopGrid, controller: Controller) -> dict[str, float]:
    num, den, _ = law_of(controller)
    forward, backward = np.convolve(plant, num), np.convolve(den, plant_denominator(grid.model.integrating))

    def loop(omega: Array) -> ComplexArray:
        return polynomials.evaluate(forward, omega) / polynomials.evaluate(backward, omega)

    omega = grid.omega[1:]
    found = margins(loop, omega)
    effort = polynomials.evaluate(num, omega) / polynomials.evaluate(den, omega) / (1 + loop(omega))
    return {
        "gain_margin": found.gain,
        "phase_margin": found.phase,
        "delay_margin": found.delay * controller.dt,
        "peak_sensitivity": found.peak_sensitivity,
        "noise_gain": math.sqrt(grid.weights[1:] @ np.abs(effort) ** 2),
    }


def _in_time(plant: Array, controller: Controller, integrating: bool) -> dict[str, float]:
    responses = settled_responses(plant, controller, integrating)
    final, load_offset = final_values(plant, controller, integrating)
    settling = settling_samples(responses.output, final)
    figures = {
        "overshoot": max((responses.output / final).max() - 1, 0.0) if final else math.inf,
        "settling_time": settling * controller.dt if settling < len(responses.output) else math.inf,
    }
    for step, error, offset in (("load", responses.load, load_offset), ("setpoint", 1 - responses.output, 1 - final)):
        if abs(offset) <= 1e-9 * np.abs(error).max():
            figures[f"{step}_iae"] = np.abs(error).sum() * controller.dt
        else:
            figures[f"{step}_offset"] = abs(offset)
    return figures
