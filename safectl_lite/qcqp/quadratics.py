"""Kernels that sweep a Problem's whole table."""

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel, kernel_part
from ..runtime.threads import blocks, parallel_map
from .dense import assign, cholesky, dot, solve_lower

LEADING = 512  # quadratics whose mean stands for that of them all
_WELL_CURVED = 1e9  # a condition number
_WORTH_THREADS = 2_000_000  # coefficients
_COLUMNS_OF_A_TASK = 8192
_LEAST_TASKS = 4  # so that a table of few, long columns is shared too
_SPAN = 2048  # columns whose running sums stay in the first-level cache


@kernel
def monomials(rho: Array) -> Array:
    """What the rows of a table are multiplied by."""
    p = len(rho)
    terms = np.empty((p + 1) * (p + 2) // 2)
    entry = 0
    for j in range(p):
        for k in range(j, p):
            terms[entry] = rho[j] * rho[k] * (1.0 if j == k else 2.0)
            entry += 1
    for j in range(p):
        terms[entry + j] = rho[j]
    terms[-1] = 1.0
    return terms


def evaluate_all(table: Array, rho: Array) -> Array:
    """Every quadratic at rho, in one pass over the table."""
    values = np.empty(table.shape[1])
    if table.size < _WORTH_THREADS:
        _set_values(table, rho, values, 0, len(values))
    else:
        spans = blocks(len(values), min(_COLUMNS_OF_A_TASK, -(-len(values) // _LEAST_TASKS)))
        parallel_map(lambda span: _set_values(table, rho, values, span.start, span.stop), spans)
    return values


def mean_column(table: Array, count: int | None = None) -> Array:
    """Of the first `count` quadratics, or of all."""
    count = table.shape[1] if count is None else count
    if len(table) * count < _WORTH_THREADS:
        return _row_means(table, count)
    shares = blocks(len(table), len(table) // 8 + 1)
    return np.concatenate(parallel_map(lambda rows: _row_means(table[rows], count), shares))


@kernel
def _set_values(table: Array, rho: Array, values: Array, first: int, stop: int) -> None:
    terms = monomials(rho)
    for start in range(first, stop, _SPAN):
        _sum_rows(table, terms, start, values[start : min(start + _SPAN, stop)])


@kernel_part
def _sum_rows(table: Array, terms: Array, start: int, part: Array) -> None:
    """part = terms @ table[:, start : start + len(part)], four rows at a time."""
    span, fused = slice(start, start + len(part)), len(terms) - len(terms) % 4
    for i in range(len(part)):
        part[i] = 0.0
    for k in range(0, fused, 4):
        row0, row1, row2, row3 = table[k][span], table[k + 1][span], table[k + 2][span], table[k + 3][span]
        term0, term1, term2, term3 = terms[k], terms[k + 1], terms[k + 2], terms[k + 3]
        for i in range(len(part)):
            part[i] += term0 * row0[i] + term1 * row1[i] + term2 * row2[i] + term3 * row3[i]
    for k in range(fused, len(terms)):
        row0, term0 = table[k][span], terms[k]
        for i in range(len(part)):
            part[i] += term0 * row0[i]


@kernel
def _row_means(table: Array, count: int) -> Array:
    mean = np.empty(len(table))
    for k in range(len(table)):
        row, total = table[k], 0.0
        for i in range(count):
            total += row[i]
        mean[k] = total / count
    return mean


@kernel_part
def unpack_column(column: Array, p: int) -> Array:
    """One quadratic's H."""
    matrix = np.empty((p, p))
    entry = 0
    for j in range(p):
        for k in range(j, p):
            matrix[j, k] = matrix[k, j] = column[entry]
            entry += 1
    return matrix


@kernel
def first_non_convex(table: Array, p: int) -> int:
    """The index of the first H that is indefinite beyond rounding, whatever the variables' units, or -1."""
    for i in range(table.shape[1]):
        matrix = unpack_column(table[:, i], p)
        largest = 0.0
        for j in range(p):
            largest = max(largest, matrix[j, j])
        for j in range(p):
            matrix[j, j] += 1e-10 * abs(matrix[j, j]) + 1e-15 * largest + 1e-300
        if not cholesky(matrix):
            return i
    return -1


@kernel
def minimum_and_axes(mean: Array, p: int) -> tuple[Array, Array, bool]:
    """One quadratic's minimum, the axes in which it is |y|², and whether it is curved enough for those.

    With its H = L·Lᵀ, the axes are L⁻ᵀ. Their size bounds the condition number, where that is safe.
    """
    lower, origin, axes = unpack_column(mean, p), np.zeros(p), np.zeros((p, p))
    if not cholesky(lower):
        return origin, axes, False
    condition, entry, whitened_slope = 0.0, 0, solve_lower(lower, mean[-1 - p : -1].copy())
    for j in range(p):
        unit = np.zeros(p)
        unit[j] = 1.0
        assign(axes[j], solve_lower(lower, unit))
        origin[j] = -dot(axes[j], whitened_slope) / 2
        condition += mean[entry] * dot(axes[j], axes[j])
        entry += p - j
    return origin, axes, condition < _WELL_CURVED
