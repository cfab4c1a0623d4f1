"""The few quadratics and half-planes that decide the answer, held densely in whitened coordinates.

Slot 0 holds a mean of the quadratics. It is implied by them, and it keeps the small problem bounded.
The other costs follow it, and the last slots hold half-planes, as quadratics with no curvature that must stay below 0.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel, kernel_part
from .dense import cholesky, dot, largest, solve_lower
from .quadratics import unpack_column

EMPTY = -1e30  # the constant of a slot that holds nothing


class WorkingSet(NamedTuple):
    """Slot s holds y'H[s]y + f[s]'y + c[s], which is the table's column[s], or that row of the limits."""

    H: Array
    f: Array
    c: Array
    column: Any
    weights: Array
    costs: int  # the number of slots that are for costs


def empty_working_set(size: int, limited: bool) -> WorkingSet:
    """With room for about four times as many as can bind at an optimum."""
    costs = 4 * size + 5
    slots = costs + (3 * size + 4 if limited else 0)
    weights = np.zeros(slots)
    weights[0] = 1.0
    H, f = np.zeros((slots, size, size)), np.zeros((slots, size))
    return WorkingSet(H, f, np.full(slots, EMPTY), np.full(slots, -1), weights, costs)


@kernel
def load(H: Array, f: Array, column: Array, origin: Array, axes: Array, shift: float, unit: float) -> float:
    """Write (q(origin + axes @ y) − shift)/unit into one slot's H and f, and return its constant."""
    p, size = axes.shape
    matrix, linear = unpack_column(column, p), len(column) - 1 - p
    constant = column[-1] - shift
    for a in range(size):
        f[a] = 0.0
    for j in range(p):
        product = dot(matrix[j], origin)
        constant += origin[j] * (product + column[linear + j])
        for a in range(size):
            f[a] += (2 * product + column[linear + j]) * axes[j, a] / unit
    along, turned = np.empty((size, p)), np.empty(p)  # each axis as a row, so that the sums run along memory
    used = 0  # the axes so far are zero from this entry on, which for Cholesky's saves two thirds of the work
    for a in range(size):
        for j in range(p):
            along[a, j] = axes[j, a]
            used = j + 1 if j >= used and axes[j, a] != 0 else used
        for j in range(used):
            turned[j] = dot(matrix[j, :used], along[a]) / unit
        for b in range(a + 1):
            H[a, b] = H[b, a] = dot(turned[:used], along[b])
    return constant / unit


@kernel
def exchange_costs(
    members: WorkingSet, table: Array, values: Array, origin: Array, axes: Array, shift: float, unit: float, most: int
) -> None:
    """Bring in up to `most` of the highest quadratics, in place of members that carry no weight."""
    for slot in _admit(members.column, members.weights, 1, members.costs, values, most):
        column = table[:, members.column[slot]].copy()
        members.c[slot] = load(members.H[slot], members.f[slot], column, origin, axes, shift, unit)


@kernel
def exchange_limits(members: WorkingSet, normals: Array, offsets: Array, outside: Array, most: int) -> None:
    """Likewise for the half-planes that are most violated."""
    for slot in _admit(members.column, members.weights, members.costs, len(members.c), outside, most):
        for a in range(len(normals)):
            members.f[slot, a] = normals[a, members.column[slot]]
        members.c[slot] = -offsets[members.column[slot]]


@kernel_part
def _admit(column: Any, weights: Array, first: int, stop: int, values: Array, most: int) -> Any:
    """Give up to `most` of the largest outsiders each the lowest slot that carries no weight. Returns those slots."""
    standing = np.full(stop, np.inf)
    for s in range(first, stop):
        held = column[s]
        standing[s] = np.inf if weights[s] > 0 else -np.inf if held < 0 else values[held]
        if held >= 0:
            values[held] = -np.inf
    filled, count = np.full(most, -1), 0
    for newcomer in largest_indices(values, most):
        slot = first
        for s in range(first, stop):
            if standing[s] < standing[slot]:
                slot = s
        if newcomer < 0 or values[newcomer] <= standing[slot]:
            break
        standing[slot], column[slot], filled[count] = np.inf, newcomer, slot
        count += 1
    return filled[:count]


@kernel
def largest_indices(values: Array, count: int) -> Any:
    """The largest first, and −1 for those that are missing."""
    indices, tops = np.full(count, -1), np.full(count, -np.inf)
    for i in range(len(values)):
        if values[i] > tops[count - 1]:
            place = count - 1
            while place > 0 and values[i] > tops[place - 1]:
                indices[place], tops[place] = indices[place - 1], tops[place - 1]
                place -= 1
            indices[place], tops[place] = i, values[i]
    return indices


@kernel_part
def linearise(members: WorkingSet, y: Array) -> tuple[Array, Array]:
    """Each member's value and gradient."""
    H, values, gradients = members.H, members.c.copy(), members.f.copy()
    for s in range(len(values)):
        value = values[s]
        if value <= EMPTY:
            continue
        for a in range(len(y)):
            product = 0.0
            for b in range(len(y)):
                product += H[s, a, b] * y[b]
            value += y[a] * (product + gradients[s, a])
            gradients[s, a] += 2 * product
        values[s] = value
    return values, gradients


@kernel_part
def hessian(members: WorkingSet, damping: float) -> Array:
    """2·Σ weights·H + damping·I."""
    size = members.f.shape[1]
    total = np.zeros((size, size))
    for s in range(members.costs):
        if members.weights[s] > 0:
            for a in range(size):
                for b in range(size):
                    total[a, b] += 2 * members.weights[s] * members.H[s, a, b]
    for a in range(size):
        total[a, a] += damping
    return total


@kernel
def step_problem(members: WorkingSet, y: Array) -> tuple[Array, Array, bool]:
    """The SQP step's QP: minimise |d|²/2 + t subject to A·(d, t) ≤ upper.

    Returns A's transpose, upper, and whether they are fit to pass on. The step is whitened by the Hessian and scaled
    by the largest violation, so that a first-order solver always sees numbers near 1.
    """
    values, gradients = linearise(members, y)
    lower = hessian(members, 1e-2)
    usable = cholesky(lower)
    top = largest(values[: members.costs])
    unit = max(top - dot(members.weights, values), 1e-12)
    for s in range(members.costs, len(values)):
        unit = max(unit, max(values[s], 0.0) ** 2)
    transposed, upper = np.zeros((len(y) + 1, len(values))), np.empty(len(values))
    for s in range(len(values)):
        row, is_cost = solve_lower(lower, gradients[s]), s < members.costs
        for a in range(len(y)):
            transposed[a, s] = row[a] / np.sqrt(unit)
            usable = usable and abs(transposed[a, s]) < 1e6
        transposed[len(y), s] = -1.0 if is_cost else 0.0
        upper[s] = min(((top if is_cost else 0.0) - values[s]) / unit, 1e9)
    return transposed, upper, usable and np.isfinite(top)
