"""A paper's method as a cost for the descent, so that it can be held to limits."""

from collections.abc import Sequence

import numpy as np

from ..criteria.criterion import HalfPlanes
from ..qcqp.problem import Problem, table_of, unpack
from ..runtime.arguments import Array
from .goal import Rule
from .scoring import Scorer, Scores


class ApproximateCost:
    """Its quadratics are exact, and know nothing of stability."""

    rules: Sequence[Rule] = ()

    def __init__(self, problem: Problem, unit: float, beside: Scorer) -> None:
        self.problem, self.unit, self.beside = problem, unit, beside.take(slice(1))

    def scores(self, parameters: Array) -> Scores:
        """The problem's values, in that unit."""
        regrets = self.problem.values(parameters)[None] / self.unit
        return Scores(self.beside.scores(parameters).loops, regrets, np.zeros((0, 1)))

    def quadratics(self, scores: Scores) -> list[Array]:
        """The problem, moved to the step from the present gains."""
        table, size = table_of(self.problem) / self.unit, self.problem.parameters
        table[-1 - size : -1] += 2 * np.tensordot(scores.loops.parameters, unpack(table, size), 1)
        table[-1] = scores.regrets[0]
        return [table]

    def half_planes(self, scores: Scores) -> list[HalfPlanes]:
        """None: the limits have scorers of their own."""
        return []
