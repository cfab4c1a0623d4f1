"""Large problems are bound by memory, so they are solved on a few candidates and only checked on the whole table.

The candidates' lower bound holds for the whole problem. Once no other quadratic tops theirs, so does their proof.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.arguments import Array, Indices
from .dense import largest
from .problem import Problem, part_of
from .quadratics import LEADING, evaluate_all
from .solution import Solution, Status
from .working_set import largest_indices

_NEWCOMERS = 12  # for each variable, after each check
_MOST_SUSPECTS = 1 / 30  # of the quadratics: picking out more takes longer than a sweep
_MAX_CHECKS = 8


def solve_screened(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution | None:
    """None where the candidates have no proven optimum, which says too little about the whole."""
    newcomers, rounds = _NEWCOMERS * (problem.parameters + 1), 0
    chosen = np.arange(LEADING) if problem._sketch is None else _highest_at_the_origin(problem)
    for _ in range(_MAX_CHECKS):
        if chosen.min() < 0 or (found := solve(part_of(problem, chosen))).status != Status.OPTIMAL:
            return None
        beta, highest = _highest(problem, found.rho, found.beta, newcomers)
        rounds += found.rounds
        if not np.isfinite(beta):
            return None
        if beta <= found.beta or highest[0] in chosen:
            weights, gap = np.zeros(problem.count), max(found.gap + beta - found.beta, 0.0)
            weights[chosen] = found.weights
            return replace(found, beta=beta, gap=gap, weights=weights, rounds=rounds)
        chosen = np.union1d(chosen, highest)
    return None


def _highest_at_the_origin(problem: Problem) -> Indices:
    """Those that top all of the first few at the mean's minimum: about one in every LEADING."""
    assert problem._sketch is not None
    values = problem._sketch.rows[0]
    high = np.flatnonzero(values >= values[:LEADING].max())
    most = 2 * _NEWCOMERS * (problem.parameters + 1)
    return high[np.argpartition(values[high], -most)[-most:]] if len(high) > most else np.union1d(high, np.arange(most))


def _highest(problem: Problem, rho: Array, beta: float, count: int) -> tuple[float, Indices]:
    """The largest value at `rho`, which is at least `beta`, and the quadratics that are highest there."""
    table, sketch = problem._table, problem._sketch
    suspects = None if sketch is None else sketch.may_exceed(rho, beta)
    if suspects is None or not 0 < len(suspects) < _MOST_SUSPECTS * problem.count:
        values = evaluate_all(table, rho)
        return largest(values), largest_indices(values, count)
    values = evaluate_all(table.take(suspects, axis=1), rho)
    return largest(values), suspects[largest_indices(values, min(count, len(values)))]
