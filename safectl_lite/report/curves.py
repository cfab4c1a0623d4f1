"""The simulated responses that the plots show."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..lti.closed_loop import StepResponses, step_responses
from ..lti.polynomials import run_filter
from ..runtime.arguments import Array
from ..runtime.threads import blocks, serial_blas
from ..tuning.result import Result
from ..tuning.task import Task, mean_plant
from .facts import has_new_gains

BAND = (0.025, 0.975)
_DRAWS = 120
_POINTS = 400


class Curve(NamedTuple):
    mean: Array
    low: Array
    high: Array


class LoopCurves(NamedTuple):
    time: Array
    target: Array
    by_controller: dict[str, dict[str, Curve]]  # "baseline" or "new", then a field of StepResponses


def _shown(samples: int) -> Any:
    """Sample numbers, closer together at the start, where the responses move fastest."""
    return np.unique(np.round(np.linspace(0, 1, _POINTS) ** 1.7 * (samples - 1)).astype(int))


def plant_step(result: Result) -> tuple[Array, Curve]:
    model = result.model
    shown = _shown(min(len(model.mean), round(2 * model.settling_time / model.dt) + 10))
    mean = np.cumsum(model.mean)[shown]
    half = min(1.96, model.radius) * np.linalg.norm(np.cumsum(model.factor, axis=0)[shown], axis=1)
    return shown * model.dt, Curve(mean, mean - half, mean + half)


def loop_curves(result: Result) -> LoopCurves:
    """Plants on which a loop is unstable are left out of its band, and a loop unstable on the mean is left out."""
    model, task = result.model, Task(result.model, result.baseline, result.reference, result.settings.seed)
    loops = {"baseline": (result.baseline, result.before)}
    if has_new_gains(result):
        loops["new"] = result.controller, result.after
    times = [side.settling_time for _, side in loops.values() if side.settling_time] or [model.settling_time]
    seconds = max(min(1.2 * max(times), 3 * min(times)), 1.3 * model.settling_time)
    samples = min(max(math.ceil(seconds / model.dt), 20), 100_000)
    shown, curves = _shown(samples), {}
    with serial_blas():
        plants = mean_plant(len(task.directions)).joined(
            task.draw(slice(0, _DRAWS if samples < 10_000 else _DRAWS // 3))
        )
        plants, cost = plants._replace(late=np.zeros_like(plants.late)), task.true_cost([result.controller.rho])
        for label, (controller, side) in loops.items():
            stable = plants.z[np.isfinite(cost.costs([controller.rho], plants)[0, 0])]
            if side.stable and len(stable):
                parts = (
                    step_responses(stable[part] @ task.directions, controller, samples)
                    for part in blocks(len(stable), 16)
                )
                signals = np.concatenate([np.array(part)[..., shown] for part in parts], axis=1)
                bands = (Curve(rows[0], *np.quantile(rows, BAND, axis=0)) for rows in signals)
                curves[label] = dict(zip(StepResponses._fields, bands, strict=True))
    target = run_filter(result.reference.num, result.reference.den, np.ones(samples))
    return LoopCurves(shown * model.dt, target[shown], curves)
