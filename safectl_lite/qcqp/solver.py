"""The layer on OSQP: sequential QPs on a small working set, until a certificate closes the gap."""

import math

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array
from .backends import Backend, find_backend
from .certificate import lower_bound
from .dense import largest
from .finish import adopt_multipliers, finish
from .frame import falls_without_end, whitening_frame
from .problem import Problem
from .quadratics import evaluate_all, mean_column, monomials
from .solution import Solution, Status
from .working_set import empty_working_set, exchange, load, step_problem

# Gaps relative to the size of the costs.
_TARGET_GAP = 1e-12
_OPTIMAL_GAP = 1e-9
_INACCURATE_GAP = 1e-5
_MAX_ROUNDS = 300
_PATIENCE = 12  # rounds without progress


def solve(problem: Problem, *, backend: str = "osqp") -> Solution:
    """Minimise the largest quadratic. `backend` is "osqp", or any QP solver that qpsolvers has installed."""
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem(H, f, c), not {type(problem).__name__}.")
    qp = find_backend(backend)
    with np.errstate(all="ignore"):
        search = _Search(problem)
        idle = 0
        while search.gap > _TARGET_GAP * search.scale and search.rounds < _MAX_ROUNDS and not search.unbounded:
            before = search.gap
            search.advance(qp)
            idle = 0 if search.gap < 0.999 * before or math.isinf(before) else idle + 1
            if idle > _PATIENCE or (idle and search.gap <= _OPTIMAL_GAP * search.scale):
                break
    return search.solution()


class _Search:
    """The best point, the best bound, and the working set that improves both."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.table = problem, problem._table
        self.mean = mean_column(self.table)
        if not np.isfinite(self.mean).all():
            raise InputError("The problem's coefficients overflow when summed. Rescale the costs or the variables.")
        frame = whitening_frame(problem, self.mean)
        self.values = evaluate_all(self.table, frame.origin)
        self.rho, self.beta = frame.origin, largest(self.values)
        # Costs are counted from the mean's minimum, in units of the gap that is open there.
        self.shift = float(self.values.mean())
        self.unit = max(self.beta - self.shift, 1e-15 * abs(self.beta)) or 1.0
        self.frame = frame._replace(axes=frame.axes * math.sqrt(self.unit))
        self.placement = (frame.origin, self.frame.axes, self.shift, self.unit)
        self.y = np.zeros(frame.axes.shape[1])
        self.best_y = self.y.copy()
        self.members = empty_working_set(len(self.y))
        self.members.c[0] = load(self.members.H[0], self.members.f[0], self.mean, *self.placement)
        self.rounds, self.unbounded, self.reach = 0, False, 1e3
        self.bound, self.scale = -math.inf, 0.0
        self.proof = self.members.column.copy(), self.members.weights.copy()
        self._certify(frame.origin)

    @property
    def gap(self) -> float:
        return self.beta - self.bound

    def advance(self, qp: Backend) -> None:
        members = self.members
        newcomers = 2 * len(self.y) + 2 if self.rounds else len(members.c)
        exchange(members, self.table, self.values, *self.placement, newcomers)
        self.rounds += 1
        if self.y @ self.y > self.reach**2:
            self.y[:] = self.best_y
        transposed, upper, usable = step_problem(members, self.y)
        if usable and (multipliers := qp(transposed, upper)) is not None:
            adopt_multipliers(members, multipliers)
        finish(members, self.y, self.reach)
        rho = self.frame.origin + self.frame.axes @ self.y
        self.values = evaluate_all(self.table, rho)
        if (beta := largest(self.values)) < self.beta:
            self.rho, self.beta, self.best_y = rho, beta, self.y.copy()
            self.reach = 1e3 * (1 + math.sqrt(self.y @ self.y))
        self._certify(rho)
        self.unbounded = self.frame.flat > 0 and falls_without_end(self.problem, self.frame, self.y)

    def _certify(self, rho: Array) -> None:
        bound, scale = lower_bound(self.members, self.table, self.mean, rho, self.frame.axes, self.unit)
        if self.bound < bound <= self.beta + _OPTIMAL_GAP * scale:
            self.bound, self.scale = bound, scale
            self.proof = self.members.column.copy(), self.members.weights.copy()

    def solution(self) -> Solution:
        if self.problem.baseline is not None:
            baseline = self.problem.baseline.copy()
            # The baseline's worst is at least its mean, so a sweep is needed only if that is near.
            near = self.mean @ monomials(baseline) <= self.beta + _INACCURATE_GAP * self.scale
            if near and (beta := largest(evaluate_all(self.table, baseline))) <= self.beta:
                self.rho, self.beta = baseline, beta
        index, held = self.proof
        weights = np.full(self.problem.count, held[0] / self.problem.count)
        weights[index[index >= 0]] += held[index >= 0]
        gap = math.inf if self.unbounded else max(self.gap, 0.0)
        return Solution(self.rho, self.beta, gap, weights / weights.sum(), self._status(), self.rounds)

    def _status(self) -> Status:
        if self.unbounded:
            return Status.UNBOUNDED
        if abs(self.gap) <= _OPTIMAL_GAP * self.scale:
            return Status.OPTIMAL
        return Status.INACCURATE if abs(self.gap) <= _INACCURATE_GAP * self.scale else Status.STALLED
