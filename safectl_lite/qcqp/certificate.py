"""The lower bound that proves an answer, from the caller's own data."""

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel
from .dense import cholesky, dot, solve_lower
from .quadratics import monomials
from .working_set import WorkingSet, load


@kernel
def lower_bound(
    members: WorkingSet, table: Array, mean: Array, rho: Array, y: Array, axes: Array, unit: float
) -> tuple[float, float]:
    """The minimum of the weighted sum of the quadratics and half-planes, and the size by which a gap is judged.

    The minimum is the sum's value at `rho` less what a Newton step would gain; `axes` only conditions that solve.
    """
    blend, magnitude, terms = np.zeros(len(table)), 0.0, monomials(rho)
    total, steepness = 0.0, 0.0
    for s in range(members.costs):
        total += members.weights[s]
    for s in range(members.costs):
        if members.weights[s] > 0:
            weight = members.weights[s] / total
            steepness += weight * dot(members.f[s], members.f[s])
            for k in range(len(table)):
                entry = weight * (mean[k] if s == 0 else table[k, members.column[s]])
                blend[k] += entry
                magnitude += abs(entry * terms[k])
    size = axes.shape[1]
    H, slope = np.empty((size, size)), np.empty(size)
    value = unit * load(H, slope, blend, rho, axes, 0.0, unit)
    for s in range(members.costs, len(members.c)):
        if members.weights[s] > 0:
            weight = members.weights[s] / total
            value += unit * weight * (dot(members.f[s], y) + members.c[s])
            magnitude += unit * weight * abs(members.c[s])
            for a in range(size):
                slope[a] += weight * members.f[s, a]
    quadratic = len(table) - 1 - len(rho)
    # The last two terms stand in where the costs cancel: rounding in the sum, and an optimum of zero at the origin.
    scale = abs(value) + abs(dot(blend[:quadratic], terms[:quadratic])) + 1e-5 * magnitude + 1e-4 * unit
    # Curvature at the level of rounding makes a singular sum solvable; a real slope along it still ruins the bound.
    floor = steepness + 1e-280
    for a in range(size):
        floor += H[a, a]
    for relative in (1e-16, 1e-14, 1e-12):
        lower = H.copy()
        for a in range(size):
            lower[a, a] += relative * floor
        if cholesky(lower):
            whitened = solve_lower(lower, slope)
            return value - unit * dot(whitened, whitened) / 4, scale
    return -np.inf, scale
