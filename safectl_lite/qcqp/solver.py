"""The layer on OSQP: sequential QPs on a small working set, until a certificate closes the gap."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array
from .backends import Backend, find_backend
from .certificate import lower_bound
from .dense import largest
from .finish import adopt_multipliers, finish
from .frame import falls_without_end, leading_mean, whole_mean
from .half_planes import FEASIBLE, HalfPlanes, distances, farkas_proof, whitened
from .problem import Problem
from .quadratics import evaluate_all, monomials
from .screening import solve_screened
from .sketch import is_large
from .solution import Solution, Status
from .working_set import empty_working_set, exchange_costs, exchange_limits, load, step_problem

# Gaps relative to the size of the costs.
_TARGET_GAP = 1e-12
_OPTIMAL_GAP = 1e-9
_INACCURATE_GAP = 1e-5
_MAX_ROUNDS = 300
_FIRST_SPARE = 24  # quadratics in the first working set, beyond one for each variable
_PATIENCE = 12  # rounds without progress
_REACH = 1e3  # how far one round may move, in whitened units, before the other quadratics are consulted
_SUSPICIOUS_MULTIPLIER = 1e3  # whitened multipliers are near 1 unless the limits all but contradict each other


def solve(problem: Problem, *, backend: str = "osqp") -> Solution:
    """Minimise the largest quadratic within the limits. `backend` is "osqp", or a QP solver that qpsolvers has."""
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem(H, f, c), not {type(problem).__name__}.")
    qp = find_backend(backend)
    with np.errstate(all="ignore"):
        if is_large(problem._table) and (screened := solve_screened(problem, partial(_solve_whole, qp=qp))):
            return screened
        return _solve_whole(problem, qp)


def _solve_whole(problem: Problem, qp: Backend) -> Solution:
    search, idle = _Search(problem), 0
    while search.gap > _TARGET_GAP * search.scale and search.rounds < _MAX_ROUNDS and search.ending is None:
        before = search.gap
        # With one variable at most two quadratics bind, and the finish finds those sooner than a QP does.
        is_cold = not search.rounds and problem.parameters > 1
        search.advance(qp if idle or is_cold else None)
        idle = 0 if search.gap < 0.999 * before or math.isinf(before) else idle + 1
        if idle > _PATIENCE or (idle > 1 and search.gap <= _OPTIMAL_GAP * search.scale):
            break
    return search.solution()


class _Search:
    """The best point, the best bound, and the working set that improves both."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.table = problem, problem._table
        self.mean, self.averaged, frame = leading_mean(problem)
        self.values = evaluate_all(self.table, frame.origin)
        top, self.shift = largest(self.values), float(self.mean @ monomials(frame.origin))
        if math.isinf(top):
            whole_mean(problem)  # refuses coefficients that overflow
        # Costs are counted from the mean's minimum, in units of the gap that is open there.
        self.unit = max(top - self.shift, 1e-15 * abs(top))
        self.planes: HalfPlanes | None = None
        if problem.A is not None and problem.b is not None:
            normals, offsets, lengths = whitened(problem.A, problem.b, frame.origin, frame.axes)
            self.unit = max(self.unit, min(offsets.min(), 0.0) ** 2) or 1.0  # reaching the limits costs that much
            self.planes = HalfPlanes(normals, offsets / math.sqrt(self.unit), lengths * math.sqrt(self.unit))
        self.unit = self.unit or 1.0
        self.frame = frame._replace(axes=frame.axes * math.sqrt(self.unit))
        self.placement = (frame.origin, self.frame.axes, self.shift, self.unit)
        self.y = np.zeros(frame.axes.shape[1])
        self.rho, self.beta, self.best_y = frame.origin, top if self._is_inside() else math.inf, self.y.copy()
        self.members = empty_working_set(len(self.y), self.planes is not None)
        self.members.c[0] = load(self.members.H[0], self.members.f[0], self.mean, *self.placement)
        self.rounds, self.reach = 0, _REACH
        self.ending: Status | None = None  # set once it is proven that there is no optimum
        self.bound, self.scale = -math.inf, 0.0
        self.proof = self.members.column.copy(), self.members.weights.copy()
        self.contradiction: Array | None = None
        if not top - self.shift > _OPTIMAL_GAP * abs(top):  # the mean's own minimum may be the answer
            self._certify(frame.origin)

    @property
    def gap(self) -> float:
        """Between the best point and the best lower bound."""
        return self.beta - self.bound

    def _is_inside(self) -> bool:
        """Sweeps the limits at y."""
        if self.planes is None:
            return True
        self.outside = distances(self.planes.normals, self.planes.offsets, self.y)
        return bool(largest(self.outside) <= FEASIBLE * (1 + math.sqrt(self.y @ self.y)))

    def advance(self, qp: Backend | None) -> None:
        """The QP finds the active set from cold. Without it, the last round's multipliers are the warm start."""
        members = self.members
        newcomers = 2 * len(self.y) + 2 if self.rounds else min(members.costs, len(self.y) + _FIRST_SPARE)
        exchange_costs(members, self.table, self.values, *self.placement, newcomers)
        if self.planes is not None:
            newcomers = len(self.y) + 2 if self.rounds else len(members.c) - members.costs
            exchange_limits(members, self.planes.normals, self.planes.offsets, self.outside, newcomers)
        self.rounds += 1
        if self.y @ self.y > self.reach**2:
            self.y[:] = self.best_y
        if qp is not None:
            transposed, upper, usable = step_problem(members, self.y)
            if usable and (multipliers := qp(transposed, upper)) is not None:
                adopt_multipliers(members, multipliers)
        finish(members, self.y, self.reach)
        rho = self.frame.origin + self.frame.axes @ self.y
        self.values = evaluate_all(self.table, rho)
        beta, inside = largest(self.values), self._is_inside()
        if inside and beta < self.beta or math.isinf(self.beta):
            self.rho, self.beta, self.best_y = rho, beta if inside else math.inf, self.y.copy()
            self.reach = _REACH * (1 + math.sqrt(self.y @ self.y))
        self._certify(rho)
        if math.isinf(self.beta):
            self._seek_contradiction()
        elif self.frame.flat > 0 and falls_without_end(self.problem, self.frame, self.y):
            self.ending = Status.UNBOUNDED

    def _certify(self, rho: Array) -> None:
        bound, scale = lower_bound(self.members, self.table, self.mean, rho, self.y, self.frame.axes, self.unit)
        # A point that is outside the limits by rounding undercuts the optimum by that times the multipliers.
        undercut = 0.0
        if self.planes is not None and bound > self.beta:
            undercut = self.unit * FEASIBLE * float(self.members.weights[self.members.costs :].sum())
        if self.bound < bound <= self.beta + _OPTIMAL_GAP * scale + undercut:
            self.bound, self.scale = min(bound, self.beta), scale
            self.proof = self.members.column.copy(), self.members.weights.copy()

    def _on_limits(self, index: Any, held: Array) -> Array:
        """The slots' multipliers, as one for each row of A."""
        assert self.planes is not None
        index, held, spread = (
            index[self.members.costs :],
            held[self.members.costs :],
            np.zeros(len(self.planes.offsets)),
        )
        spread[index[index >= 0]] = held[index >= 0]
        return spread

    def _seek_contradiction(self) -> None:
        if self.planes is not None and largest(self.members.weights) > _SUSPICIOUS_MULTIPLIER:
            self.contradiction = farkas_proof(self.planes, self._on_limits(self.members.column, self.members.weights))
            self.ending = None if self.contradiction is None else Status.INFEASIBLE

    def _prefer_baseline(self) -> None:
        problem = self.problem
        if problem.baseline is None:
            return
        if problem.A is not None and problem.b is not None and np.any(problem.A @ problem.baseline > problem.b):
            return
        baseline = problem.baseline.copy()
        # The baseline's worst is at least its mean, so a sweep is needed only if that is near.
        near = self.mean @ monomials(baseline) <= self.beta + _INACCURATE_GAP * self.scale
        if near and (beta := largest(evaluate_all(self.table, baseline))) <= self.beta:
            self.rho, self.beta = baseline, beta

    def solution(self) -> Solution:
        """With the multipliers spread over the whole problem."""
        self._prefer_baseline()
        index, held = self.proof
        costs = self.members.costs
        held = held / held[:costs].sum()
        weights = np.zeros(self.problem.count)
        weights[: self.averaged] = held[0] / self.averaged
        in_use = index[:costs] >= 0
        weights[index[:costs][in_use]] += held[:costs][in_use]
        multipliers = np.zeros(0)
        if self.planes is not None:
            shares = self._on_limits(index, held) if self.contradiction is None else self.contradiction
            multipliers = shares * self.unit / self.planes.lengths
        gap = math.inf if self.ending else max(self.gap, 0.0)
        return Solution(self.rho, self.beta, gap, weights, self.ending or self._status(), self.rounds, multipliers)

    def _status(self) -> Status:
        if abs(self.gap) <= _OPTIMAL_GAP * self.scale:
            return Status.OPTIMAL
        return Status.INACCURATE if abs(self.gap) <= _INACCURATE_GAP * self.scale else Status.STALLED
