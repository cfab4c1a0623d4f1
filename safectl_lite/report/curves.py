"""The simulated responses that the plots show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..criteria.loops import Loops
from ..lti.controller import Controller
from ..lti.polynomials import run_filter
from ..model.levels import local_model, steady_output, steady_slope
from ..model.plant_model import PlantModel
from ..results.result import Result
from ..runtime.arguments import Array
from ..runtime.threads import blocks, serial_blas
from ..simulation.simulator import FOR_DRAWS, Simulator
from ..simulation.small_signal import StepResponses, step_responses
from ..tuning.task import Task
from ..tuning.textbook import apparent_shape
from ..verdict.replay import ReplayedEpisode

BAND = (0.025, 0.975)
_RUNS_AWAY = 1e3  # times the other loop's IAE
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
    """Times, and the open-loop step response with its 95% band."""
    samples = round(2 * model.settling_time / model.dt) + 10
    shown = _shown(samples if model.integrating else min(len(model.mean), samples))
    steps = np.cumsum(np.pad(model.directions, ((0, 0), (0, max(shown[-1] + 1 - len(model.mean), 0)))), axis=1)
    steps = (np.cumsum(steps, axis=1) if model.integrating else steps)[:, shown]
    half = min(1.96, model.radius) * np.linalg.norm(steps[1:], axis=0)
    return shown * model.dt, Curve(steps[0], steps[0] - half, steps[0] + half)


def loop_curves(results: Sequence[Result], main: Result) -> LoopCurves:
    """On one time axis, at the first operating point. A band leaves out the plants on which its loop is unstable."""
    model = local_model(main.model, None)
    simulator = Simulator(model, FOR_DRAWS)
    times = [side.settling_time for side in (main.before, main.after) if side.settling_time] or [model.settling_time]
    seconds = max(min(1.2 * max(times), 4 * min(times)), min(1.3 * model.settling_time, 6 * min(times)))
    samples = min(max(math.ceil(max(seconds, 8 * apparent_shape(model).delay) / model.dt), 20), 100_000)
    shown = _shown(samples)

    def responses(shaped: Controller) -> Responses:
        controller = shaped.shaped(None)
        task = Task(model, controller, None, main.settings.seed, in_time=True)
        plants = task.means.take(slice(1)).joined(task.draw(slice(0, _DRAWS if samples < 10_000 else _DRAWS // 3)))
        stable = Loops(task.grid(), plants, task.start).stable
        if not stable[0]:
            return {}
        groups = simulator.prepared(plants.take(stable))
        parts = (step_responses(simulator, controller, samples, groups[part]) for part in blocks(len(groups), 4))
        signals = np.concatenate([np.array(part)[..., shown] for part in parts], axis=1)
        bands = (Curve(rows[0], *np.quantile(rows, BAND, axis=0)) for rows in signals)
        return dict(zip(StepResponses._fields, bands, strict=True))

    with serial_blas(), np.errstate(all="ignore"):
        tunings = [{} if result.verdict == "keep-baseline" else responses(result.controller) for result in results]
        target = run_filter(main.reference.num, main.reference.den, np.ones(samples))[shown]
        return LoopCurves(shown * model.dt, None if main.settings.goal else target, responses(main.baseline), tunings)


def episode_lines(result: Result, episode: ReplayedEpisode) -> list[tuple[str, Array, Array]]:
    """The label, the measurement and the output of each line of an episode's plot. One that runs away is left out."""
    lines = [] if episode.logged is None else [("log", episode.logged[0], episode.logged[1])]
    sides = {"baseline": episode.baseline} | ({} if result.verdict == "keep-baseline" else {"new": episode.new})
    reach = _RUNS_AWAY * min(side.iae for side in sides.values())
    return lines + [(label, side.y, side.u) for label, side in sides.items() if side.iae <= min(reach, 1e30)]


def envelope_rows(signal: Array, most: int) -> Any:
    """The rows to draw of a long signal: each stretch's lowest and highest, so that no spike is lost."""
    if len(signal) <= most:
        return np.arange(len(signal))
    width = math.ceil(2 * len(signal) / most)
    stretches = np.pad(signal, (0, -len(signal) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    return np.unique(
        np.minimum([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)], len(signal) - 1)
    )


def static_curve(model: PlantModel) -> tuple[Array, Curve]:
    """The steady output, or an integrating plant's slope, over the logged inputs."""
    shape, generator = model.nonlinearity, np.random.default_rng(0)
    assert shape is not None
    inputs, curves = np.linspace(*shape.input_range, _POINTS // 4), []
    for z in [np.zeros(shape.factor.shape[1]), *generator.standard_normal((_DRAWS // 4, shape.factor.shape[1]))]:
        drawn = model.with_response(model.mean, model.factor, model.radius, model.dt)
        drawn.nonlinearity = replace(shape, mean=shape.mean + shape.factor @ z)
        curves.append([steady_slope(drawn, u) if model.integrating else steady_output(drawn, u) for u in inputs])
    half = 1.96 * np.std(curves, axis=0)
    return inputs, Curve(np.array(curves[0]), curves[0] - half, curves[0] + half)
