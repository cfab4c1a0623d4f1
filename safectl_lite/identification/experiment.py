"""What kind of test a log holds."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arguments import Array

_A_MOVE = 0.1  # of the input's range
_HYSTERESIS = 0.4  # standard deviations of the input, which it must pass for a crossing of its middle to count
_RICH_SWINGS = 5
SHORTEST_LEAD_IN = 8  # rows
_VISIBLE = 0.02  # of the output's range


@dataclass(frozen=True)
class Experiment:
    rows: int
    first_move: int
    swings: int  # times that the input crossed its middle
    rest_level: float  # of the input

    @property
    def is_rich(self) -> bool:
        """Whether there are enough moves to tell the response from a transient or a drift."""
        return self.swings >= _RICH_SWINGS

    @property
    def longest_lag(self) -> int:
        """How far into the step response the log shows well."""
        return max((self.rows - self.first_move) // (2 if self.is_rich else 1), 2)


def describe(u: Array, input_before: float | None = None) -> Experiment:
    """How the input moves: its rest level, its first move, and how many swings it makes."""
    rows, u = len(u), u if input_before is None else np.append(input_before, u)
    first_move = int(np.argmax(np.abs(u - u[0]) > _A_MOVE * np.ptp(u)))
    is_analogue = first_move and np.count_nonzero(np.diff(u)) > len(u) / 2
    middle = u.mean() if is_analogue else (u.mean() + (u.max() + u.min()) / 2) / 2
    sides = np.sign(u - middle)[np.abs(u - middle) > _HYSTERESIS * u.std()]
    rest_level = float(np.median(u[: max(first_move, 1)])) if input_before is None else input_before
    return Experiment(rows, first_move - (len(u) - rows), int(np.count_nonzero(np.diff(sides))), rest_level)


def moves_before_the_test(y: Array, experiment: Experiment) -> bool:
    """Whether the output's level changes before the first move, by more than its noise explains."""
    before = y[: experiment.first_move]
    if len(before) < SHORTEST_LEAD_IN:
        return False
    thirds = np.array_split(before, 3)
    change = np.ptp([part.mean() for part in thirds])
    return bool(change > _VISIBLE * np.ptp(y) and change > 3 * min(part.std() for part in thirds))


def resolution(y: Array) -> float:
    """The sensor's quantum, or zero if four fifths of the gaps between its readings are no multiples of one."""
    steps = np.diff(np.unique(y))
    if not len(steps):
        return 0.0
    multiples = steps / steps.min()
    return float(steps.min()) if np.mean(np.abs(multiples - np.round(multiples)) < 0.15) > 0.8 else 0.0
