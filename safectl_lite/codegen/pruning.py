"""Dropping the scenarios that never bind within a problem's limits, so that its tables fit a small part's flash."""

import numpy as np

from ..qcqp.problem import Problem, part_of
from ..qcqp.solver import solve
from ..runtime.arguments import Array

_MOST_KEPT = 300
_RAYS = 150
_BASELINES = 25  # among the points, from which the solver might be started
_WORST_KEPT = 2  # at each point


def without_idle_scenarios(problem: Problem) -> Problem:
    """Keep those whose regret is among the largest at some point of the region, from some baseline in it.

    The points are a sample: the optimum, and the middles and ends of rays through the region.
    """
    if problem.A is None or problem.b is None or problem.baseline is None or problem.count <= _WORST_KEPT:
        return problem
    solution = solve(problem)
    points = _points(problem.A, problem.b, solution.rho, problem.baseline)
    values, votes = np.array([problem.values(point) for point in points]), np.zeros(problem.count)
    for at_baseline in (problem.values(problem.baseline), *values[:_BASELINES]):
        worst = np.argpartition(at_baseline - values, _WORST_KEPT, axis=1)[:, :_WORST_KEPT]
        votes += np.bincount(worst.ravel(), minlength=problem.count)
    binding = np.argsort(solution.weights)[-1 - problem.parameters :]
    votes[binding[solution.weights[binding] > 0]] = np.inf
    kept = np.sort(np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), _MOST_KEPT)])
    return part_of(problem, kept)


def _points(A: Array, b: Array, optimum: Array, baseline: Array) -> list[Array]:
    """By hit and run from the optimum."""
    normal, sizes = (
        np.random.default_rng(0),
        np.maximum(np.abs(optimum), np.abs(baseline)) + 1e-9 * np.abs(optimum).max(),
    )
    points, here = [optimum], optimum
    for _ in range(_RAYS):
        ray = sizes * normal.standard_normal(len(sizes))
        reach = 1 / max(np.max(A @ ray / np.maximum(b - A @ here, 1e-300)), 0.1)
        points += [here + reach * ray, here := here + reach * ray / 2]
    return points
