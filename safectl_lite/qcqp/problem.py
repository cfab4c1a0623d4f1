"""The problem: minimise over rho the largest of many convex quadratics, within linear limits."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array, frozen, real_array, require_finite, vector
from ..runtime.limits import MAX_COEFFICIENTS, MAX_PARAMETERS, MAX_SCENARIOS, refuse_above
from .quadratics import evaluate_all, first_non_convex
from .sketch import sketch_of


class Problem:
    """Minimise over rho the largest of rho'H[i]rho + f[i]'rho + c[i], subject to A @ rho <= b.

    H is (M, p, p) and positive semidefinite, f is (M, p) and c is (M,); A is (K, p) and b is (K,). The data is
    copied and is read-only. `baseline`, if given and within the limits, is a point that `solve` never does worse than.
    """

    def __init__(self, H: Any, f: Any, c: Any, *, baseline: Any = None, A: Any = None, b: Any = None) -> None:
        H, f, c = real_array(H, "H"), real_array(f, "f"), real_array(c, "c")
        if f.ndim != 2 or f.size == 0 or H.shape != (*f.shape, f.shape[1]) or c.shape != f.shape[:1]:
            raise InputError(
                f"H, f and c have the shapes {H.shape}, {f.shape} and {c.shape}. They must be (M, p, p), (M, p) and "
                "(M,), with M and p at least 1."
            )
        table = empty_table(*f.shape)
        for array, name in ((H, "H"), (f, "f"), (c, "c")):
            require_finite(array, name)
        rows, columns = triangle(f.shape[1])
        for entry, (j, k) in enumerate(zip(rows, columns, strict=True)):
            table[entry] = H[:, j, k] / 2 + H[:, k, j] / 2
        table[len(rows) : -1], table[-1] = f.T, c
        if (index := first_non_convex(table, f.shape[1])) >= 0:
            raise InputError(
                f"H[{index}] has a negative eigenvalue, so the problem is non-convex. Every H must be positive "
                "semidefinite."
            )
        self._adopt(table, f.shape[1], baseline, *_checked_limits(A, b, f.shape[1]))

    def _adopt(self, table: Array, parameters: int, baseline: Any, A: Array | None, b: Array | None) -> None:
        self._table = table
        self._sketch = sketch_of(table, parameters)
        self._least_gain = 0.0
        self.parameters, self.count = parameters, table.shape[1]
        self.baseline = None if baseline is None else self._point(baseline, "baseline")
        self.A: Array | None = A if b is not None and len(b) else None
        self.b: Array | None = None if self.A is None else b

    @cached_property
    def H(self) -> Array:
        """(M, p, p), unpacked on first use."""
        return frozen(np.ascontiguousarray(unpack(self._table, self.parameters).transpose(2, 0, 1)))

    @cached_property
    def f(self) -> Array:
        """(M, p)."""
        return frozen(self._table[-1 - self.parameters : -1].T.copy())

    @cached_property
    def c(self) -> Array:
        """(M,)."""
        return frozen(self._table[-1].copy())

    def values(self, rho: Any) -> Array:
        """Every quadratic at `rho`."""
        return evaluate_all(self._table, self._point(rho, "rho").copy())

    def _point(self, rho: Any, name: str) -> Array:
        point = vector(rho, name)
        if len(point) != self.parameters:
            raise InputError(f"{name} has {len(point)} values, but the problem has {self.parameters} variables.")
        return point

    def __repr__(self) -> str:
        limits = "" if self.b is None else f", {len(self.b)} limits"
        return f"Problem({self.count} quadratics in {self.parameters} variables{limits})"


def problem_from_table(
    table: Array,
    parameters: int,
    baseline: Array | None = None,
    A: Array | None = None,
    b: Array | None = None,
    least_gain: float = 0.0,
) -> Problem:
    """For our own builders, whose quadratics are sums of squares and need neither copy nor check."""
    problem = Problem.__new__(Problem)
    problem._adopt(table, parameters, baseline, A, b)
    problem._least_gain = least_gain
    return problem


def part_of(problem: Problem, chosen: Any) -> Problem:
    """With only the quadratics at those indices."""
    table = problem._table.take(chosen, axis=1)
    return problem_from_table(table, problem.parameters, problem.baseline, problem.A, problem.b, problem._least_gain)


def table_of(problem: Problem) -> Array:
    """One column for each quadratic: H's upper triangle by rows, then f, then c. Rows then stream as vectors."""
    return problem._table


def least_gain_of(problem: Problem) -> float:
    """The fall in regret below which an exported solver leaves the gains in use. Only a goal's problem has one."""
    return problem._least_gain


def _checked_limits(A: Any, b: Any, parameters: int) -> tuple[Array | None, Array | None]:
    if A is None and b is None:
        return None, None
    if A is None or b is None:
        raise InputError("The limits are A @ rho <= b, so give both A and b, or neither.")
    A, b = real_array(A, "A"), real_array(b, "b")
    if A.size == b.size == 0:
        return None, None
    if A.ndim != 2 or A.shape[1] != parameters or b.shape != A.shape[:1]:
        raise InputError(f"A and b have the shapes {A.shape} and {b.shape}. They must be (K, {parameters}) and (K,).")
    refuse_above(MAX_SCENARIOS, len(b), "limits", "Use fewer.")
    require_finite(A, "A")
    require_finite(b, "b")
    return frozen(np.array(A, order="C")), frozen(b.copy())


@cache
def triangle(parameters: int) -> tuple[Any, Any]:
    """The rows and columns of an upper triangle, in the table's order."""
    return np.triu_indices(parameters)


@cache
def _positions(parameters: int) -> Any:
    rows, columns = triangle(parameters)
    positions = np.empty((parameters, parameters), dtype=int)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def unpack(packed: Array, parameters: int) -> Array:
    """Upper triangles along the first axis, as symmetric matrices along the first two."""
    return packed[_positions(parameters)]


def require_within_limits(count: int, parameters: int) -> None:
    """Before any memory is taken."""
    refuse_above(MAX_PARAMETERS, parameters, "variables", "Use fewer.")
    refuse_above(MAX_SCENARIOS, count, "scenarios", "Use fewer, or a larger epsilon.")
    refuse_above(MAX_COEFFICIENTS, count * table_rows(parameters), "coefficients", "Use fewer scenarios or variables.")


def table_rows(parameters: int) -> int:
    """Coefficients of one quadratic."""
    return (parameters + 1) * (parameters + 2) // 2


def empty_table(count: int, parameters: int) -> Array:
    """Refused first, if it would be too large."""
    require_within_limits(count, parameters)
    return np.empty((table_rows(parameters), count))
