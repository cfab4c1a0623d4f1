"""The few quadratics that decide the answer, held densely in whitened coordinates.

Slot 0 holds the mean of all the quadratics. It is implied by them, and it keeps the small problem bounded.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel
from .dense import cholesky, dot, largest, solve_lower
from .quadratics import unpack_column

EMPTY = -1e30  # the constant of a slot that holds nothing


class WorkingSet(NamedTuple):
    """Slot s holds y'H[s]y + f[s]'y + c[s], which is the table's column[s]."""

    H: Array
    f: Array
    c: Array
    column: Any
    weights: Array


def empty_working_set(size: int) -> WorkingSet:
    slots = 4 * size + 5
    weights = np.zeros(slots)
    weights[0] = 1.0
    return WorkingSet(
        np.zeros((slots, size, size)), np.zeros((slots, size)), np.full(slots, EMPTY), np.full(slots, -1), weights
    )


@kernel
def load(H: Array, f: Array, column: Array, origin: Array, axes: Array, shift: float, unit: float) -> float:
    """Write (q(origin + axes @ y) − shift)/unit into one slot's H and f, and return its constant."""
    p, size = axes.shape
    matrix, linear = unpack_column(column, p), len(column) - 1 - p
    constant = column[-1] - shift
    turned = np.zeros((p, size))
    for a in range(size):
        f[a] = 0.0
        for b in range(size):
            H[a, b] = 0.0
    for j in range(p):
        product = dot(matrix[j], origin)
        constant += origin[j] * (product + column[linear + j])
        for k in range(p):
            for b in range(size):
                turned[j, b] += matrix[j, k] * axes[k, b]
        for a in range(size):
            along = axes[j, a] / unit
            f[a] += (2 * product + column[linear + j]) * along
            for b in range(size):
                H[a, b] += along * turned[j, b]
    return constant / unit


@kernel
def exchange(
    members: WorkingSet, table: Array, values: Array, origin: Array, axes: Array, shift: float, unit: float, most: int
) -> None:
    """Bring in up to `most` of the largest outsiders, each for the lowest member that carries no weight."""
    standing = np.empty(len(members.c))
    for s in range(len(standing)):
        held = members.column[s]
        standing[s] = np.inf if s == 0 or members.weights[s] > 0 else -np.inf if held < 0 else values[held]
        if held >= 0:
            values[held] = -np.inf
    for newcomer in _largest_indices(values, most):
        slot = 0
        for s in range(len(standing)):
            if standing[s] < standing[slot]:
                slot = s
        if newcomer < 0 or values[newcomer] <= standing[slot]:
            return
        standing[slot], members.column[slot] = np.inf, newcomer
        members.c[slot] = load(members.H[slot], members.f[slot], table[:, newcomer].copy(), origin, axes, shift, unit)


@kernel
def _largest_indices(values: Array, count: int) -> Any:
    indices, tops = np.full(count, -1), np.full(count, -np.inf)
    for i in range(len(values)):
        if values[i] > tops[count - 1]:
            place = count - 1
            while place > 0 and values[i] > tops[place - 1]:
                indices[place], tops[place] = indices[place - 1], tops[place - 1]
                place -= 1
            indices[place], tops[place] = i, values[i]
    return indices


@kernel
def linearise(members: WorkingSet, y: Array) -> tuple[Array, Array]:
    """Each member's value and gradient."""
    values, gradients = members.c.copy(), members.f.copy()
    for s in range(len(values)):
        for a in range(len(y)):
            product = dot(members.H[s, a], y)
            values[s] += y[a] * (product + members.f[s, a])
            gradients[s, a] += 2 * product
    return values, gradients


@kernel
def hessian(members: WorkingSet, damping: float) -> Array:
    """2·Σ weights·H + damping·I."""
    size = members.f.shape[1]
    total = np.zeros((size, size))
    for s in range(len(members.c)):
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
    top = largest(values)
    unit = max(top - dot(members.weights, values), 1e-12)
    transposed, upper = np.full((len(y) + 1, len(values)), -1.0), np.empty(len(values))
    for s in range(len(values)):
        row = solve_lower(lower, gradients[s])
        for a in range(len(y)):
            transposed[a, s] = row[a] / np.sqrt(unit)
            usable = usable and abs(transposed[a, s]) < 1e6
        upper[s] = min((top - values[s]) / unit, 1e9)
    return transposed, upper, usable and np.isfinite(top)
