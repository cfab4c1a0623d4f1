"""One sweep of the table that bounds every quadratic at every point, so that few need to be read again.

At rho = centre + axes @ d, a quadratic with the value v, gradient g and curvature H at the centre has

    q = v + g·d + dᵀHd ≤ v + |g|·|d| + trace(H)·|d|²,

since H is positive semidefinite. The three numbers are kept in single precision, and the bound allows for that.
"""

import math
from typing import Any

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel
from ..runtime.lanes import SUMS, WIDTH, add_product, spread, store_at, weighted_sums
from ..runtime.threads import blocks, parallel_map
from .problem import triangle
from .quadratics import monomials

MOST_VARIABLES = SUMS - 2  # the sweep holds v, trace(H) and this much of g in registers
_ROUNDING = 1e-6  # of single precision, generously
_AHEAD = 64  # columns: the processor does not itself prefetch so many rows
_COLUMNS_OF_A_TASK = 16_384


class Bounds:
    """Values count from `level`, in units of `unit`, which keeps them near 1."""

    def __init__(self, table: Array, centre: Array, axes: Array, level: float, unit: float) -> None:
        self.centre, self.axes, self.level, self.unit = centre, axes * math.sqrt(unit), level, unit
        weights, count = _weights(centre, self.axes) / unit, table.shape[1]
        self.figures = np.empty((3, count), np.float32)
        spans = blocks(count, _COLUMNS_OF_A_TASK)
        parallel_map(lambda span: _sweep(table, weights, -level / unit, self.figures, span.start, span.stop), spans)

    @property
    def at_centre(self) -> Array:
        return self.figures[0]

    def may_exceed(self, rho: Array, value: float) -> Any:
        """The indices of the quadratics that the bound cannot keep below `value` at `rho`."""
        distance = float(np.linalg.norm(np.linalg.solve(self.axes, rho - self.centre)))
        return np.flatnonzero(_uncleared(self.figures, distance, (value - self.level) / self.unit))


def _weights(centre: Array, axes: Array) -> Array:
    """A column of the table times these gives v, trace(H) and g."""
    size, (rows, columns) = len(centre), triangle(len(centre))
    twice = np.where(rows == columns, 1.0, 2.0)
    weights = np.zeros((len(rows) + size + 1, SUMS))
    weights[:, 0] = monomials(centre)
    weights[: len(rows), 1] = twice * (axes @ axes.T)[rows, columns]
    of_curvature = twice[:, None] * (axes[rows] * centre[columns, None] + axes[columns] * centre[rows, None])
    weights[:-1, 2 : 2 + size] = np.vstack([of_curvature, axes])
    return weights


@kernel
def _sweep(table: Array, weights: Array, offset: float, figures: Array, first: int, stop: int) -> None:
    """Write the rows v + offset, trace(H) and |g|² of `figures`, with one quadratic in each vector lane."""
    count = table.shape[1]
    for start in range(first, stop, WIDTH):
        at = min(start, count - WIDTH)  # the last vector may repeat a few columns
        value, trace, g0, g1, g2, g3, g4, g5 = weighted_sums(weights, table, at, count, _AHEAD)
        square = spread(0.0)
        for slope in (g0, g1, g2, g3, g4, g5):
            square = add_product(square, slope, slope)
        store_at(figures, at, add_product(spread(offset), value, spread(1.0)))
        store_at(figures, count + at, trace)
        store_at(figures, 2 * count + at, square)


@kernel
def _uncleared(figures: Array, distance: float, threshold: float) -> Any:
    values, traces, squares = figures[0], figures[1], figures[2]
    uncleared = np.empty(len(values), np.bool_)
    for i in range(len(values)):
        rise = (np.sqrt(squares[i]) + traces[i] * distance) * distance
        uncleared[i] = not values[i] + rise + _ROUNDING * (1 + abs(values[i]) + rise) < threshold
    return uncleared
