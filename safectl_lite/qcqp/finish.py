"""Newton's method on the active set, from the QP back end's multipliers to full precision."""

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel, kernel_part
from .dense import assign, dot, largest, solve_augmented
from .half_planes import FEASIBLE
from .working_set import EMPTY, WorkingSet, hessian, linearise


@kernel
def adopt_multipliers(members: WorkingSet, multipliers: Array) -> None:
    """Keep the largest p + 1, which is as many as an optimum needs. Useless multipliers change nothing."""
    kept, total = np.zeros(len(multipliers)), 0.0
    for _ in range(members.f.shape[1] + 1):
        best, top = -1, 1e-6
        for s in range(len(multipliers)):
            if kept[s] == 0 and members.c[s] > EMPTY and top < multipliers[s] < 1e3:
                best, top = s, multipliers[s]
        if best >= 0:
            kept[best] = top
            total += top if best < members.costs else 0.0
    if total > 0:
        for s in range(len(kept)):
            members.weights[s] = kept[s] / total


@kernel
def finish(members: WorkingSet, y: Array, reach: float) -> None:
    """Minimise the largest cost within the half-planes, in place, stopping if |y| passes `reach`.

    Damping serves as a trust region. The half-planes are exact in each step, so one step from outside meets them
    all, unless they contradict each other.
    """
    damping, settled, costs, entries = 1e-4, 0, members.costs, 0
    values, gradients = linearise(members, y)
    for _ in range(100):
        top = largest(values[:costs])
        curvature = hessian(members, damping)
        weights = members.weights.copy()
        step = _pivot(curvature, gradients, values, weights, costs)
        promised = top - dot(weights, values)
        for a in range(len(y)):
            promised += step[a] * dot(curvature[a], step) / 2
        if not np.isfinite(promised):
            return
        moved = _added(y, step)
        reached, slopes = linearise(members, moved)
        if largest(values[costs:]) > FEASIBLE / 10 * (1 + np.sqrt(dot(y, y))):
            assign(y, moved)
            assign(members.weights, weights)
            entries += 1
            if entries == 3:
                return
            values, gradients = reached, slopes
            continue
        noise = 1e-14 * (1 + abs(top)) + _cost_of_entering(members, values, y)
        if largest(reached[:costs]) > top - promised / 10 + noise:
            # Curvature that the linearisation missed can spoil a good step; aim again with it included.
            for s in range(len(values)):
                reached[s] -= dot(gradients[s], step)
            moved = _added(y, _pivot(curvature, gradients, reached, weights.copy(), costs))
            reached, slopes = linearise(members, moved)
        accepted = largest(reached[:costs]) <= top - promised / 10 + noise
        if accepted:
            assign(y, moved)
            values, gradients = reached, slopes
        assign(members.weights, weights)
        settled = settled + 1 if promised < noise else 0
        if settled == 2 or dot(y, y) > reach * reach or damping > 1e12:
            return
        damping = max(damping / 10, 1e-14) if accepted or settled else max(damping * 30, 1e-9)


@kernel_part
def _cost_of_entering(members: WorkingSet, values: Array, y: Array) -> float:
    """What it may cost to remove the rounding by which y is still outside the half-planes."""
    total, rounding = 0.0, 1e-14 * (1 + np.sqrt(dot(y, y)))
    for s in range(members.costs, len(values)):
        total += members.weights[s] * (rounding + 2 * max(values[s], 0.0))
    return total


@kernel_part
def _added(y: Array, step: Array) -> Array:
    total = y.copy()
    for a in range(len(y)):
        total[a] += step[a]
    return total


@kernel_part
def _pivot(curvature: Array, gradients: Array, values: Array, weights: Array, costs: int) -> Array:
    """The Newton step. Members with a negative multiplier leave the active set; violated ones join it."""
    active = np.zeros(len(weights), dtype=np.bool_)
    for s in range(len(weights)):
        active[s] = weights[s] > 0
    step, joined = np.zeros(len(curvature)), -1
    for _ in range(4 * len(weights)):
        trial, level, target = _solve_on(active, curvature, gradients, values, weights, costs)
        share, leaving = 1.0, -1
        for s in range(len(weights)):
            if target[s] < 0 and weights[s] <= share * (weights[s] - target[s]):
                share, leaving = weights[s] / (weights[s] - target[s]), s
        if not np.isfinite(level) or (leaving >= 0 and leaving == joined and share == 0):
            break
        for s in range(len(weights)):
            weights[s] = max(weights[s] + share * (target[s] - weights[s]), 0.0)
        if leaving >= 0:
            active[leaving], weights[leaving] = False, 0.0
            continue
        step, joined, excess = trial, -1, 2e-15 * (1 + abs(level))
        for s in range(len(weights)):
            above = values[s] + dot(gradients[s], step) - (level if s < costs else 0.0)
            if not active[s] and above > excess:
                joined, excess = s, above
        if joined < 0:
            break
        active[joined] = True
    return step


@kernel_part
def _solve_on(
    active: Array, curvature: Array, gradients: Array, values: Array, weights: Array, costs: int
) -> tuple[Array, float, Array]:
    """The step, common level and multipliers that make the active costs' linearisations equal, on the active
    half-planes."""
    size = len(curvature)
    total = size + 1
    for s in range(len(active)):
        total += 1 if active[s] else 0
    system = np.zeros((total, total + 1))
    for a in range(size):
        assign(system[a, :size], curvature[a])
    system[size, total] = -1.0
    row = size + 1
    for s in range(len(active)):
        if active[s]:
            for a in range(size):
                system[row, a] = system[a, row] = gradients[s, a]
            system[row, size] = system[size, row] = -1.0 if s < costs else 0.0
            # A slight pull toward the old multipliers keeps duplicated or dependent members solvable.
            system[row, row] = -1e-13
            system[row, total] = -values[s] - 1e-13 * weights[s]
            row += 1
    solution = solve_augmented(system)
    multipliers, row = np.zeros(len(active)), size + 1
    for s in range(len(active)):
        if active[s]:
            multipliers[s] = solution[row]
            row += 1
    return solution[:size].copy(), solution[size], multipliers
