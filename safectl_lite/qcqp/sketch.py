"""A few single-precision numbers for each quadratic that bound it at every point, so that few are read in full.

With rho = origin + axes @ d, the mean quadratic is |d|². One with the value v and the gradient g at the origin, and
the curvature I + E, then has

    q = v + g·d + dᵀ(I + E)d ≤ v + g·d + (1 + ‖E‖)·|d|²,

where ‖E‖ is the Frobenius norm. That is p + 2 floats in place of (p + 1)(p + 2)/2 doubles: a seventh, for six gains.
The sketch does not depend on the answer, and is made once, with the problem.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import Array, Indices
from ..runtime.jit import kernel
from ..runtime.threads import blocks, parallel_map, serial_blas
from .quadratics import LEADING, evaluate_all, mean_column, minimum_and_axes, monomials

_LEAST_COEFFICIENTS = 800_000  # below which the table stays in the cache
_LEAST_COUNT = 20_000
_MOST_VARIABLES = 12  # beyond which ‖E‖ takes longer to find than the table takes to build
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-5, 1e-13  # generously
_SPAN = 2048  # columns that stay in the cache
_COLUMNS_OF_A_TASK = 131_072


class Sketch(NamedTuple):
    """Values count from `level`, in units of `unit`, which keeps them near 1."""

    rows: NDArray[np.float32]  # v, each entry of g, and 1 + ‖E‖; with a column for each quadratic
    origin: Array
    to_axes: Array  # takes rho − origin to d
    level: float
    unit: float
    rounding: float  # of v, where its terms cancel

    def may_exceed(self, rho: Array, value: float) -> Indices:
        """The quadratics that the bound cannot keep below `value` at `rho`."""
        d = self.to_axes @ (rho - self.origin)
        threshold = (value - self.level) / self.unit
        # Rounding in v and g is relative to their own size, which the bound's other terms and the threshold limit.
        threshold -= self.rounding + _SINGLE_ROUNDING * (1 + abs(threshold) + float(d @ d))
        weights = np.array([1.0, *d, (1 + _SINGLE_ROUNDING) * (d @ d)], np.float32)
        spans = blocks(self.rows.shape[1], _COLUMNS_OF_A_TASK)
        return np.concatenate(
            parallel_map(lambda span: _above(self.rows, weights, threshold, span.start, span.stop), spans)
        )


def is_large(table: Array) -> bool:
    """Whether reading it takes longer than solving on a few of its columns."""
    return table.size >= _LEAST_COEFFICIENTS and table.shape[1] >= _LEAST_COUNT


def sketch_of(table: Array, parameters: int) -> Sketch | None:
    """None for a small problem, one with many variables, or one whose mean is not curved in every direction."""
    if not is_large(table) or parameters > _MOST_VARIABLES:
        return None
    mean = mean_column(table, LEADING)
    origin, axes, is_well_curved = minimum_and_axes(mean, parameters)
    terms = monomials(origin)
    with np.errstate(all="ignore"), serial_blas():
        level = float(mean @ terms)
        unit = float(evaluate_all(table[:, :LEADING].copy(), origin).max()) - level
        if not (is_well_curved and 0 < unit < math.inf):
            return None
        axes = axes * math.sqrt(unit)
        weights = _weights(origin, axes) / unit
        rows = np.empty((parameters + 2, table.shape[1]), np.float32)

        def fill(span: slice) -> None:
            with np.errstate(all="ignore"):
                changes = weights @ (table[:, span] - mean[:, None])
                rows[:-1, span], of_curvature = changes[: parameters + 1], changes[parameters + 1 :]
                rows[-1, span] = 1 + np.sqrt(np.einsum("km,km->m", of_curvature, of_curvature))

        parallel_map(fill, blocks(table.shape[1], _SPAN))
        rounding = _DOUBLE_ROUNDING * float(np.abs(mean) @ np.abs(terms)) / unit
        return Sketch(rows, origin, np.linalg.inv(axes), level, unit, rounding)


def _weights(origin: Array, axes: Array) -> Array:
    """These times a column's difference from the mean give v, g, and a vector whose length is ‖E‖."""
    rows, columns = np.triu_indices(len(origin))
    twice = np.where(rows == columns, 1.0, 2.0)

    def of_product(left: Array, right: Array) -> Array:
        """The weights of H's triangle in leftᵀ·H·right, for each pair of their columns."""
        return (twice[:, None] * (left[rows] * right[columns] + left[columns] * right[rows]) / 2).T

    of_gradient = np.hstack([2 * of_product(axes, origin[:, None]), axes.T, np.zeros((len(origin), 1))])
    of_curvature = np.sqrt(twice)[:, None] * of_product(axes[:, rows], axes[:, columns])
    return np.vstack([monomials(origin), of_gradient, np.pad(of_curvature, ((0, 0), (0, len(origin) + 1)))])


@kernel
def _above(rows: NDArray[np.float32], weights: NDArray[np.float32], threshold: float, first: int, stop: int) -> Indices:
    """The columns from `first` to `stop` in which weights @ rows is not below the threshold."""
    found, count = np.empty(stop - first, np.intp), 0
    bounds, least = np.empty(_SPAN, np.float32), np.float32(threshold)
    for start in range(first, stop, _SPAN):
        size = min(_SPAN, stop - start)
        for i in range(size):
            bounds[i] = 0.0
        for k in range(len(rows)):
            row, weight = rows[k][start : start + size], weights[k]
            for i in range(size):
                bounds[i] += weight * row[i]
        cleared = 0
        for i in range(size):
            cleared += bounds[i] < least
        for i in range(size if cleared < size else 0):
            if not bounds[i] < least:
                found[count] = start + i
                count += 1
    return found[:count]
