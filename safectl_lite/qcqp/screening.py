"""Large problems are bound by memory, so they are solved on a few candidates and only checked on the whole table.

The candidates' lower bound holds for the whole problem. Once no other quadratic tops theirs, so does their proof.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .frame import whitening_frame
from .problem import Problem
from .quadratics import block_tops, mean_column
from .solution import Solution, Status

_LEAST_COEFFICIENTS = 800_000  # below which the table stays in the cache
_LEAST_COUNT = 20_000
_SAMPLE = 512  # quadratics whose mean gives the first point
_NEWCOMERS = 12  # for each variable, after each sweep
_MAX_SWEEPS = 8


def is_worth_screening(problem: Problem) -> bool:
    return problem._table.size >= _LEAST_COEFFICIENTS and problem.count >= _LEAST_COUNT


def solve_screened(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution | None:
    """None where the candidates have no proven optimum, which says too little about the whole."""
    table, size, rounds = problem._table, problem.parameters, 0
    sample = Problem._from_table(table[:, :_SAMPLE].copy(), size)
    tops, where = block_tops(table, whitening_frame(sample, mean_column(sample._table)).origin)
    chosen = np.zeros(0, int)
    for _ in range(_MAX_SWEEPS):
        if not np.isfinite(tops).all():
            return None
        chosen = np.union1d(chosen, where[_largest(tops, _NEWCOMERS * (size + 1))])
        found = solve(Problem._from_table(table.take(chosen, axis=1), size, problem.baseline, problem.A, problem.b))
        if found.status != Status.OPTIMAL:
            return None
        tops, where = block_tops(table, found.rho)
        beta, rounds = float(tops.max()), rounds + found.rounds
        if beta <= found.beta or (np.isfinite(beta) and where[tops.argmax()] in chosen):
            weights, gap = np.zeros(problem.count), max(found.gap + beta - found.beta, 0.0)
            weights[chosen] = found.weights
            return replace(found, beta=beta, gap=gap, weights=weights, rounds=rounds)
    return None


def _largest(values: Any, count: int) -> Any:
    return np.argpartition(values, -min(count, len(values)))[-count:]
