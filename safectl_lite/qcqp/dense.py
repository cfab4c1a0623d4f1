"""Small dense linear algebra for use inside kernels, where a LAPACK call costs more than the arithmetic."""

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel, kernel_part


@kernel_part
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def largest(values: Array) -> float:
    """The maximum; NaN counts as infinite."""
    top = -np.inf
    for value in values:
        if not value <= top:
            top = value if value == value else np.inf
    return top


@kernel_part
def assign(target: Array, source: Array) -> None:
    """`target[:] = source`, which takes numba seconds to compile."""
    for k in range(len(target)):
        target[k] = source[k]


@kernel_part
def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with its factor. False if the matrix is not positive definite."""
    for j in range(len(matrix)):
        for k in range(j + 1):
            total = matrix[j, k]
            for m in range(k):
                total -= matrix[j, m] * matrix[k, m]
            if k < j:
                matrix[j, k] = total / matrix[k, k]
            elif total > 0:
                matrix[j, j] = np.sqrt(total)
            else:
                return False
    return True


@kernel_part
def solve_lower(lower: Array, right: Array) -> Array:
    """Forward substitution."""
    solution = np.empty(len(right))
    for j in range(len(right)):
        total = right[j]
        for k in range(j):
            total -= lower[j, k] * solution[k]
        solution[j] = total / lower[j, j]
    return solution


@kernel_part
def solve_augmented(system: Array) -> Array:
    """Gaussian elimination with row pivoting on [matrix | right side], in place."""
    size = len(system)
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            if abs(system[i, j]) > abs(system[pivot, j]):
                pivot = i
        for k in range(j, size + 1):
            system[j, k], system[pivot, k] = system[pivot, k], system[j, k]
        for i in range(j + 1, size):
            ratio = system[i, j] / system[j, j]
            if ratio != 0:
                target, source = system[i, j:], system[j, j:]
                for k in range(len(target)):
                    target[k] -= ratio * source[k]
    solution = np.empty(size)
    for j in range(size - 1, -1, -1):
        total = system[j, size]
        for k in range(j + 1, size):
            total -= system[j, k] * solution[k]
        solution[j] = total / system[j, j]
    return solution
