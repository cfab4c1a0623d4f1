"""Running a controller, in its firmware, around plants that are drawn from a model."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..laws.feedforward import feedforward_signals
from ..laws.realisation import other_terms
from ..laws.running import Firmware
from ..laws.steps import Law
from ..lti.controller import Controller
from ..model.drawing import Plants, draw, impulse_responses, mean_plants
from ..model.nonlinear import NODES
from ..model.plant_model import PlantModel
from ..runtime.arguments import Array
from ..runtime.lanes import WIDTH
from ..runtime.tables import extended
from ..runtime.threads import blocks, parallel_map
from . import kernel
from .kernel import Knots

# How far a straight piece may leave the step response, over the size that the response has reached by then.
FOR_FIGURES, FOR_DRAWS = 2e-4, 2e-3
_ALL_TAPS_UP_TO = {FOR_FIGURES: 256, FOR_DRAWS: 32}
_SMALLEST_SIZE = 2e-3  # of the step response's peak
_PROBES = 3  # drawn plants that the knots must suit, beside the mean


@dataclass(frozen=True, eq=False)
class Episode:
    """What happens to a loop that was at rest, with the output `start_u` and the measurement `start_y`."""

    name: str
    error: str  # the one that it shows: "setpoint" or "load"
    setpoint: Array
    start_u: float
    start_y: float
    size: float = 1.0  # of the move, or of the error that a load causes
    load: float = 0.0  # added to the plant's input
    disturbance: Array | float = 0.0  # added to the plant's output
    noise: Array | float = 0.0  # which only the controller sees
    manual: Array | float = math.nan  # the output wherever it is set by hand, and elsewhere NaN
    per_move: Array | float = 0.0  # 1 over the latest move of the setpoint, wherever overshoot counts
    may_swing: bool = False  # as under a disturbance that goes on to the end
    logged: Array | None = field(default=None, repr=False)  # the rows y and u, where the episode really happened


class Run(NamedTuple):
    """An entry or a row for each plant."""

    iae: Array  # dt·Σ|r − y|, with any creeping tail
    overshoot: Array  # a share of the move
    swing: Array  # how far the error goes back on itself in the last third, over the episode's size
    lowest: Array  # of the controller's output
    highest: Array
    y: Array  # these two are empty unless traces were asked for
    u: Array


class Lanes(NamedTuple):
    """Up to WIDTH plants, as the kernel takes them."""

    plants: int
    weights: Array
    tables: Array
    terms: Array


class Simulator:
    """For one model. A response in the input's own row reaches a sampled controller one sample later."""

    def __init__(self, model: PlantModel, tolerance: float = FOR_FIGURES) -> None:
        self.model = model
        probes = mean_plants(model)
        probes = probes.joined(draw(model, slice(0, _PROBES), 0)) if tolerance == FOR_DRAWS else probes
        steps = np.cumsum(np.pad(impulse_responses(model, probes), ((0, 0), (0, 1))), axis=1)
        steps[:, 0] = 0.0
        is_short = steps.shape[1] <= _ALL_TAPS_UP_TO[tolerance]
        self._own_knots = np.arange(steps.shape[1]) if is_short else _knots_for(steps, tolerance)
        self._knots = np.pad(self._own_knots, (0, len(self._own_knots) % 2))  # the kernel takes them in pairs

    @cached_property
    def mean(self) -> list[Lanes]:
        """The mean plant, with any doubtful delay."""
        return self.prepared(mean_plants(self.model).take([-1]))

    @cached_property
    def _steps(self) -> Array:
        return np.cumsum(self.model.directions, axis=1)

    def prepared(self, plants: Plants) -> list[Lanes]:
        """Coordinates beyond the linear model's belong to its nonlinearity."""
        rank, knots = len(self._steps), self._own_knots
        heights = np.zeros((len(plants.z), len(knots)))
        for chosen, delay in ((~plants.late, 0), (plants.late, self.model.traits.doubtful_delay)):
            taps = np.minimum(knots - delay, self._steps.shape[1] - 1)
            heights[chosen] = plants.z[chosen, :rank] @ (self._steps[:, taps] * ((taps >= 0) & (knots > 0)))
        changes = np.diff(np.diff(heights, axis=1) / np.diff(knots), axis=1, prepend=0, append=0)
        tables, terms = self._curves(plants.z[:, rank:])
        groups = []
        for group in blocks(len(changes), WIDTH):
            weights = np.zeros((len(self._knots), WIDTH))
            weights[: len(knots), : group.stop - group.start] = changes[group].T
            groups.append(Lanes(group.stop - group.start, weights, tables[group], terms[group]))
        return groups

    def _curves(self, z: Array) -> tuple[Array, Array]:
        shape = self.model.nonlinearity
        if shape is None:
            return np.zeros((0, 0, NODES)), np.zeros((0, 0))
        curves = [shape.curves(shape.mean + shape.factor[:, : len(row)] @ row) for row in z]
        return np.array([each.table for each in curves]), np.array([each.terms for each in curves])

    def run(
        self, controller: Controller, firmware: Firmware, episode: Episode, plants: list[Lanes], *, traces: bool = False
    ) -> Run:
        """One episode on each of the plants."""
        law, schedule, start, signals = _set_up(controller, firmware, episode, self.model.integrating)
        others, samples = other_terms(controller), len(episode.setpoint)
        knots = np.minimum(self._knots, samples)
        rows = 1 << int(knots.max() + 1).bit_length()

        def simulate(lanes: Lanes) -> tuple[Array, Array]:
            figures, found = np.zeros((5, lanes.plants)), np.zeros((2 * traces, lanes.plants, samples))
            space = np.zeros((rows, WIDTH)), np.zeros((13 + others.shape[1], WIDTH))
            kernel.run_loops(law, others, schedule, start, signals, knots, *lanes[1:], *space, figures, found)
            return figures, found

        parts = parallel_map(simulate, plants) if len(plants) > 2 else list(map(simulate, plants))
        figures, found = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        figures[kernel.SWING] *= (not episode.may_swing) / episode.size
        return Run(*figures, *(found if traces else np.zeros((2, 0))))

    def open_loop(self, u: Array, start_u: float, start_y: float) -> Array:
        """The mean plant's output for this input, from rest."""
        episode = Episode("", "setpoint", np.zeros(len(u)), start_u, start_y, manual=u)
        return self.run(Controller.pid(0.0, dt=self.model.dt), Firmware(), episode, self.mean, traces=True).y[0]


def _set_up(
    controller: Controller, firmware: Firmware, episode: Episode, integrating: bool
) -> tuple[Law, Array, kernel.Start, Array]:
    """The kernel's arguments. Under a schedule the PID works on mapped signals, so all that it sees is mapped."""
    law, resting_u, resting_target = firmware.law(controller), episode.start_u, episode.start_y
    target, feedforward, at_rest = feedforward_signals(
        controller.feedforward, controller.dt, episode.setpoint, episode.start_y, (law.low, law.high)
    )
    schedule, kind = np.zeros((3, 2)), kernel.NO_SCHEDULE
    if controller.schedule is not None:
        nodes, seen = controller.schedule.table()
        schedule = np.array([nodes, seen, nodes])
        if controller.schedule.on == "measurement":
            kind, target = kernel.ON_MEASUREMENT, extended(target, nodes, seen)
            resting_target = float(extended(resting_target, nodes, seen))
        else:
            kind, feedforward = kernel.ON_OUTPUT, extended(feedforward, nodes, seen)
            low, high, resting_u, at_rest = extended(np.array([law.low, law.high, resting_u, at_rest]), nodes, seen)
            law = law._replace(low=float(low), high=float(high))
    signals = np.empty((7, len(target)))
    rows = episode.setpoint, target, feedforward, episode.disturbance, episode.noise, episode.manual, episode.per_move
    for row, values in zip(signals, rows, strict=True):
        row[:] = values
    start = kernel.Start(
        u=float(episode.start_u),
        y=float(episode.start_y),
        target=float(resting_target),
        integral=float(resting_u - at_rest),
        load=float(episode.load),
        largest_step=firmware.rate_limit * controller.dt,
        dt=controller.dt,
        integrating=integrating,
        schedule=kind,
        adds_tail=not episode.may_swing and bool(law.ki_dt),
    )
    return law, schedule, start, signals


def _knots_for(steps: Array, tolerance: float) -> Knots:
    """Halve every piece that leaves one of the step responses by too much."""
    taps, sizes = np.arange(steps.shape[1]), np.maximum.accumulate(np.abs(steps), axis=1)
    allowed = tolerance * np.maximum(sizes, _SMALLEST_SIZE * sizes[:, -1:])
    knots = np.unique(np.append(0, np.geomspace(1, taps[-1], 12).round()).astype(np.int64))
    while True:
        straight = np.array([np.interp(taps, knots, step[knots]) for step in steps])
        is_rough = np.logical_or.reduceat((np.abs(straight - steps) > allowed).any(axis=0), knots[:-1])
        is_rough &= np.diff(knots) > 1
        if not is_rough.any():
            return knots
        knots = np.union1d(knots, (knots[:-1] + knots[1:])[is_rough] // 2)
