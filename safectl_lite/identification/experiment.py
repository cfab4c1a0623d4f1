"""What kind of test a log holds."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arguments import Array


@dataclass(frozen=True)
class Experiment:
    rows: int
    first_move: int
    swings: int  # times that the input crossed its middle
    rest_level: float  # of the input

    @property
    def is_rich(self) -> bool:
        """Whether there are enough moves to tell the response from a transient or a drift."""
        return self.swings >= 5

    @property
    def longest_lag(self) -> int:
        """How far into the step response the log shows well."""
        return max((self.rows - self.first_move) // (2 if self.is_rich else 1), 2)


def describe(u: Array) -> Experiment:
    first_move = int(np.argmax(np.abs(u - u[0]) > 0.1 * np.ptp(u)))
    middle, band = (u.mean() + (u.max() + u.min()) / 2) / 2, 0.4 * u.std()
    if first_move and np.count_nonzero(np.diff(u)) > len(u) / 2:
        middle = float(u.mean())
    sides = np.sign(u - middle)[np.abs(u - middle) > band]
    rest_level = float(np.median(u[: max(first_move, 1)]))
    return Experiment(len(u), first_move, int(np.count_nonzero(np.diff(sides))), rest_level)


def moves_before_the_test(y: Array, experiment: Experiment) -> bool:
    before = y[: experiment.first_move]
    if len(before) < 8:
        return False
    thirds = np.array_split(before, 3)
    change = np.ptp([part.mean() for part in thirds])
    return bool(change > 0.02 * np.ptp(y) and change > 3 * min(part.std() for part in thirds))
