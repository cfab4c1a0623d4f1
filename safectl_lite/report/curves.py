"""The simulated responses that the plots show."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..criteria.loops import Loops
from ..lti.closed_loop import StepResponses, step_responses
from ..lti.controller import Controller
from ..lti.polynomials import run_filter
from ..model.details import directions_of
from ..model.drawing import impulse_responses
from ..model.plant_model import PlantModel
from ..runtime.arguments import Array
from ..runtime.threads import blocks, serial_blas
from ..tuning.result import Result
from ..tuning.task import Task
from ..tuning.textbook import apparent_shape

BAND = (0.025, 0.975)
_DRAWS = 120
_POINTS = 200


class Curve(NamedTuple):
    mean: Array
    low: Array
    high: Array


Responses = dict[str, Curve]  # by the fields of StepResponses; empty for an unstable loop


class LoopCurves(NamedTuple):
    time: Array
    target: Array | None
    baseline: Responses
    tunings: list[Responses]  # empty also where the baseline is kept


def _shown(samples: int) -> Any:
    """Sample numbers, closer together at the start, where the responses move fastest."""
    return np.unique(np.round(np.linspace(0, 1, _POINTS) ** 1.7 * (samples - 1)).astype(int))


def plant_step(model: PlantModel) -> tuple[Array, Curve]:
    samples = round(2 * model.settling_time / model.dt) + 10
    shown = _shown(samples if model.integrating else min(len(model.mean), samples))
    steps = np.cumsum(np.pad(directions_of(model), ((0, 0), (0, max(shown[-1] + 1 - len(model.mean), 0)))), axis=1)
    steps = (np.cumsum(steps, axis=1) if model.integrating else steps)[:, shown]
    half = min(1.96, model.radius) * np.linalg.norm(steps[1:], axis=0)
    return shown * model.dt, Curve(steps[0], steps[0] - half, steps[0] + half)


def loop_curves(results: Sequence[Result], main: Result) -> LoopCurves:
    """On one time axis, at the first operating point. A band leaves out the plants on which its loop is unstable."""
    model = main.model
    times = [side.settling_time for side in (main.before, main.after) if side.settling_time] or [model.settling_time]
    seconds = max(min(1.2 * max(times), 4 * min(times)), min(1.3 * model.settling_time, 6 * min(times)))
    samples = min(max(math.ceil(max(seconds, 8 * apparent_shape(model).delay) / model.dt), 20), 100_000)
    shown = _shown(samples)

    def responses(controller: Controller) -> Responses:
        task = Task(model, controller, None, main.settings.seed, in_time=True)
        plants = task.means.take(slice(1)).joined(task.draw(slice(0, _DRAWS if samples < 10_000 else _DRAWS // 3)))
        stable = Loops(task.grid(), plants, task.start).stable
        if not stable[0]:
            return {}
        plants = plants.take(stable)
        parts = (
            step_responses(impulse_responses(model, plants.take(part)), controller, samples, model.integrating)
            for part in blocks(len(plants.z), 16)
        )
        signals = np.concatenate([np.array(part)[..., shown] for part in parts], axis=1)
        bands = (Curve(rows[0], *np.quantile(rows, BAND, axis=0)) for rows in signals)
        return dict(zip(StepResponses._fields, bands, strict=True))

    with serial_blas(), np.errstate(all="ignore"):
        tunings = [{} if result.verdict == "keep-baseline" else responses(result.controller) for result in results]
        target = run_filter(main.reference.num, main.reference.den, np.ones(samples))[shown]
        return LoopCurves(shown * model.dt, None if main.settings.goal else target, responses(main.baseline), tunings)
