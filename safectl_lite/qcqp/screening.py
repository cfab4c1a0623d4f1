"""Large problems are bound by memory, so they are solved on a few candidates and only checked on the whole table.

The candidates' lower bound holds for the whole problem. Once no other quadratic tops theirs, so does their proof.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import is_interpreted
from .bounds import MOST_VARIABLES, Bounds
from .dense import largest
from .frame import leading_mean
from .problem import Problem, part_of
from .quadratics import evaluate_all, monomials
from .solution import Solution, Status
from .working_set import largest_indices

_LEAST_COEFFICIENTS = 800_000  # below which the table stays in the cache
_LEAST_COUNT = 20_000
_SAMPLE = 512  # quadratics whose optimum is the first point
_NEWCOMERS = 12  # for each variable, after each check
_MOST_SUSPECTS = 1 / 30  # of the quadratics: picking out more takes longer than a sweep
_MAX_CHECKS = 8


def is_worth_screening(problem: Problem) -> bool:
    """Whether the table is too large for the cache."""
    return problem._table.size >= _LEAST_COEFFICIENTS and problem.count >= _LEAST_COUNT


def solve_screened(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution | None:
    """None where the candidates have no proven optimum, which says too little about the whole."""
    table, newcomers = problem._table, _NEWCOMERS * (problem.parameters + 1)
    sample = part_of(problem, np.arange(_SAMPLE))
    found = solve(sample)
    if found.status != Status.OPTIMAL:
        return None
    bounds, rounds = _bounds(table, sample, found), found.rounds
    chosen = largest_indices(evaluate_all(table, found.rho) if bounds is None else bounds.at_centre, newcomers)
    for _ in range(_MAX_CHECKS):
        if chosen.min() < 0 or (found := solve(part_of(problem, chosen))).status != Status.OPTIMAL:
            return None
        beta, highest = _highest(table, bounds, found, newcomers)
        rounds += found.rounds
        if not np.isfinite(beta):
            return None
        if beta <= found.beta or highest[0] in chosen:
            weights, gap = np.zeros(problem.count), max(found.gap + beta - found.beta, 0.0)
            weights[chosen] = found.weights
            return replace(found, beta=beta, gap=gap, weights=weights, rounds=rounds)
        chosen = np.union1d(chosen, highest)
    return None


def _bounds(table: Array, sample: Problem, found: Solution) -> Bounds | None:
    """Around the sample's optimum, in the axes of its mean."""
    if sample.parameters > MOST_VARIABLES or is_interpreted():
        return None
    mean, _, frame = leading_mean(sample)
    unit = found.beta - float(mean @ monomials(frame.origin))
    is_curved = frame.axes.shape[1] - frame.flat == sample.parameters
    return Bounds(table, found.rho, frame.axes, found.beta, unit) if is_curved and unit > 0 else None


def _highest(table: Array, bounds: Bounds | None, found: Solution, count: int) -> tuple[float, Any]:
    """The largest value at the candidates' optimum, and the quadratics that are highest there."""
    suspects = None if bounds is None else bounds.may_exceed(found.rho, found.beta)
    if suspects is None or not 0 < len(suspects) < _MOST_SUSPECTS * table.shape[1]:
        values = evaluate_all(table, found.rho)
        return largest(values), largest_indices(values, count)
    values = evaluate_all(table.take(suspects, axis=1), found.rho)
    return largest(values), suspects[largest_indices(values, min(count, len(values)))]
