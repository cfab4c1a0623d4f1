"""Sequential quadratic programming: minimising the worst regret, one QCQP of quadratics and half-planes at a time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..criteria.criterion import HalfPlanes
from ..qcqp.problem import Problem, problem_from_table, table_of, triangle
from ..qcqp.solution import Status
from ..qcqp.solver import solve
from ..runtime.arguments import Array
from .scoring import Scores

_MAX_STEPS = 30
_SHARES = (1.0, 0.5, 0.2, 0.06, 0.015)  # of a step, tried in turn
_MET = 0.4  # of a rule's slack: an excess below this leaves the rule's own bound met
_FIRST_PENALTY = 3.0  # on the excess, for choosing among the starts


class Constraint(Protocol):
    """What the descent knows of a rule."""

    @property
    def name(self) -> str:
        """As it reads in a sentence."""

    @property
    def option(self) -> str:
        """The user's own setting, or nothing for a default."""

    @property
    def slack(self) -> float:
        """By which the aim lies inside the bound."""


class Scoring(Protocol):
    """A Scorer, or anything else that ranks parameters in the same way."""

    @property
    def rules(self) -> Sequence[Constraint]: ...

    def scores(self, parameters: Array) -> Scores: ...

    def quadratics(self, scores: Scores) -> list[Array]: ...

    def half_planes(self, scores: Scores) -> list[HalfPlanes]: ...


class Candidate(NamedTuple):
    parameters: Array
    worst: float  # regret; infinite if a loop is unstable
    excess: float  # the largest over any rule's aim, or zero
    broken: Constraint | None  # the rule that is furthest from met, if any is not
    all_scores: list[Scores]

    def merit(self, penalty: float) -> float:
        """The exact penalty function of the line search."""
        return self.worst + penalty * self.excess


class _Step(NamedTuple):
    change: Array
    worst: float  # as promised
    excess: float
    price: float  # of the limits: the sum of their multipliers


def rank(scorers: Sequence[Scoring], parameters: Array) -> Candidate:
    """The worst regret and the worst excess of these parameters."""
    all_scores = [scorer.scores(parameters) for scorer in scorers]
    worst = max(float(scores.regrets.max(initial=-np.inf)) for scores in all_scores)
    excesses = [
        (float(excess), rule)
        for scorer, scores in zip(scorers, all_scores, strict=True)
        for rule, excess in zip(scorer.rules, scores.excesses.max(axis=1), strict=True)
    ]
    unmet = [(excess, rule) for excess, rule in excesses if excess > _MET * rule.slack]
    broken = max(unmet, key=lambda pair: pair[0])[1] if unmet else None
    excess = max([0.0, *(excess for excess, _ in excesses)])
    return Candidate(parameters, math.inf if math.isinf(excess) else worst, excess, broken, all_scores)


def descend(
    scorers: Sequence[Scoring],
    starts: Sequence[Array],
    *,
    bounds: HalfPlanes | None = None,
    tolerance: float = 1e-3,
    hold_last: bool = False,
    reweighted: bool = False,
) -> Candidate:
    """From the best of the `starts`. `bounds` bounds the parameters themselves, and the starts lie inside it.

    A step is taken if it lowers the worst regret plus a penalty on the excess. `reweighted` quadratics overstate the
    curvature, so theirs is scaled by how the last step turned out.
    """
    here = min((rank(scorers, start) for start in starts), key=lambda found: found.merit(_FIRST_PENALTY))
    best, stiffness, penalty = here, 0.5 if reweighted else 1.0, 0.0
    for _ in range(_MAX_STEPS if math.isfinite(here.worst) else 0):
        step = _local_step(scorers, here, bounds, stiffness, hold_last)
        penalty = max(penalty / 2, 1.5 * step.price + 0.3)
        promised = here.merit(penalty) - (step.worst + penalty * step.excess)
        if not promised > tolerance * (0.05 + abs(here.worst)):
            if here.broken is None or not here.excess - step.excess > 0.02 * here.excess:
                break
            penalty *= 10  # near the optimum, but a limit is still to be met
            promised = here.merit(penalty) - (step.worst + penalty * step.excess)
        for share in _SHARES:
            there = rank(scorers, here.parameters + share * step.change)
            gained = here.merit(penalty) - there.merit(penalty)
            if gained > 0.1 * share * promised:
                break
        else:
            break
        if reweighted:
            stiffness = min(max(stiffness * (3 if share < 1 else 0.4 if gained > 1.05 * promised else 1), 0.02), 50)
        here = there
        if best.broken is not None or (here.broken is None and here.worst < best.worst):
            best = here
    return best


def local_problem(scorers: Sequence[Scoring], here: Candidate, bounds: HalfPlanes | None, stiffness: float) -> Problem:
    """In the step from `here`. The bounds's half-planes come last."""
    size, pairs = len(here.parameters), list(zip(scorers, here.all_scores, strict=True))
    table = np.hstack([part for scorer, scores in pairs for part in scorer.quadratics(scores)])
    table = np.ascontiguousarray(table)
    table[: -1 - size] *= stiffness
    limits = [planes for scorer, scores in pairs for planes in scorer.half_planes(scores)]
    fixed = [] if bounds is None else [HalfPlanes(bounds.A, np.maximum(bounds.b - bounds.A @ here.parameters, 0))]
    return problem_from_table(table, size, np.zeros(size), *stacked([*limits, *fixed], size))


def _local_step(
    scorers: Sequence[Scoring], here: Candidate, bounds: HalfPlanes | None, stiffness: float, hold: bool
) -> _Step:
    problem = local_problem(scorers, here, bounds, stiffness)
    table, size = table_of(problem), problem.parameters
    A, b = stacked([], size) if problem.A is None or problem.b is None else (problem.A, problem.b)
    if not (np.isfinite(table).all() and np.isfinite(A).all()):  # a loop at the very edge of stability
        return _Step(np.zeros(size), here.worst, here.excess, 0.0)
    if hold:  # the solver leaves alone a gain on which nothing depends
        table[np.flatnonzero(triangle(size)[1] == size - 1)] = table[-2] = A[:, -1] = 0.0
    solution, soft = solve(problem), len(b) - (0 if bounds is None else len(bounds.b))
    if solution.status != Status.INFEASIBLE and math.isfinite(solution.beta):
        return _Step(solution.rho, solution.beta, 0.0, float(solution.multipliers[:soft].sum()))
    # No step meets every half-plane, so lower the largest excess, with the costs' curvature as the trust region.
    curvature = np.repeat(0.2 * table[: -1 - size].mean(axis=1, keepdims=True), soft, axis=1)
    nearest = solve(problem_from_table(np.vstack([curvature, A[:soft].T, -b[:soft]]), size, None, A[soft:], b[soft:]))
    return _Step(nearest.rho, here.worst, max(nearest.beta, 0.0), 1e3)


def stacked(planes: Sequence[HalfPlanes], size: int) -> Any:
    """Several sets of half-planes as one."""
    A = np.vstack([np.zeros((0, size)), *(part.A for part in planes)])
    return HalfPlanes(A, np.concatenate([np.zeros(0), *(part.b for part in planes)]))
