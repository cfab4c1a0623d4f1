"""The solvers that are compared.

Each takes a Problem and returns the call that is timed, so that scaling, factoring and packing the data into the
peer's own format cost it nothing. CVXPY alone is timed whole, as its reader would write it.
"""

import ctypes
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, sparse

from ..codegen.problem import export_problem
from ..qcqp.frame import whitening_frame
from ..qcqp.problem import Problem, least_gain_of, table_of
from ..qcqp.quadratics import mean_column
from ..qcqp.solver import solve
from ..runtime.arguments import Array
from ..runtime.limits import MAX_EXPORTED_COEFFICIENTS

Answer = tuple[Array, bool]  # the gains, and whether the solver claims success
Peer = Callable[[Problem], Callable[[], Answer] | None]  # None where it does not take this problem
OURS = "safectl_lite"


def limits_of(problem: Problem) -> tuple[Array, Array]:
    """A and b, empty where there are none."""
    if problem.A is None or problem.b is None:
        return np.zeros((0, problem.parameters)), np.zeros(0)
    return problem.A, problem.b


class _Whitened:
    """The problem in variables and units near 1, in which every peer does best."""

    def __init__(self, problem: Problem) -> None:
        self.origin, axes, _ = whitening_frame(problem, mean_column(table_of(problem)))
        at_origin = problem.values(self.origin)
        A, b = limits_of(problem)
        lengths = np.linalg.norm(A @ axes, axis=1) + 1e-300
        room = (b - A @ self.origin) / lengths
        unit = max(np.ptp(at_origin), room.min(initial=0.0) ** 2) or 1.0
        self.normals, self.offsets = A @ axes / lengths[:, None], room / np.sqrt(unit)
        self.axes, self.size = axes * np.sqrt(unit), axes.shape[1]
        self.H = axes.T @ problem.H @ axes
        self.f = (problem.f + 2 * problem.H @ self.origin) @ self.axes / unit
        self.c = (at_origin - at_origin.max()) / unit
        self.rows, self.columns = np.triu_indices(self.size)
        packed = self.H[:, self.rows, self.columns] * np.where(self.rows == self.columns, 1, 2)
        self.table = np.ascontiguousarray(np.column_stack([packed, self.f, self.c]).T)
        # |R·y|² ≤ s is the cone |(2·R·y, s − 1)| ≤ s + 1, with s = β − f·y − c.
        eigenvalues, vectors = np.linalg.eigh(self.H)
        roots = np.sqrt(np.maximum(eigenvalues, 0))[..., None] * vectors.transpose(0, 2, 1)
        self.cone_matrix = np.zeros((len(self.c), self.size + 2, self.size + 1))
        self.cone_matrix[:, :2, :-1], self.cone_matrix[:, :2, -1] = self.f[:, None], -1
        self.cone_matrix[:, 2:, :-1] = -2 * np.linalg.qr(roots, mode="r")
        self.cone_offset = np.column_stack([1 - self.c, -1 - self.c, np.zeros_like(self.f)])
        self.objective = np.eye(self.size + 1)[-1]

    def values(self, y: Array) -> Array:
        return np.concatenate([y[self.rows] * y[self.columns], y, [1.0]]) @ self.table

    def cones(self, chosen: Any, planes: Any) -> tuple[Any, Array, int, list[int]]:
        """The half-planes come first, and their number third."""
        matrix, normals = self.cone_matrix[chosen], np.pad(self.normals[planes], ((0, 0), (0, 1)))
        return (
            sparse.csc_matrix(np.vstack([normals, matrix.reshape(-1, self.size + 1)])),
            np.append(self.offsets[planes], self.cone_offset[chosen]),
            len(normals),
            [self.size + 2] * len(matrix),
        )


Prepared = Callable[[_Whitened, Any, Any, Array], Callable[[], Answer]]  # on some quadratics and planes, from a start


def _ecos(data: _Whitened, chosen: Any, planes: Any, _: Array) -> Callable[[], Answer]:
    import ecos

    matrix, offset, linear, sizes = data.cones(chosen, planes)

    def run() -> Answer:
        found = ecos.solve(data.objective, matrix, offset, {"l": linear, "q": sizes}, verbose=False)
        return found["x"][:-1], found["info"]["exitFlag"] in (0, 10)

    return run


def _clarabel(data: _Whitened, chosen: Any, planes: Any, _: Array) -> Callable[[], Answer]:
    import clarabel

    matrix, offset, linear, sizes = data.cones(chosen, planes)
    settings, cones = clarabel.DefaultSettings(), list(map(clarabel.SecondOrderConeT, sizes))
    cones[:0] = [clarabel.NonnegativeConeT(linear)] * bool(linear)
    settings.verbose, curvature = False, sparse.csc_matrix((data.size + 1,) * 2)

    def run() -> Answer:
        found = clarabel.DefaultSolver(curvature, data.objective, matrix, offset, cones, settings).solve()
        return np.array(found.x[:-1]), "Solved" in str(found.status)

    return run


def _slsqp(data: _Whitened, chosen: Any, planes: Any, start: Array) -> Callable[[], Answer]:
    stacked, f, c = data.H[chosen].reshape(-1, data.size), data.f[chosen], data.c[chosen]
    normals, offsets = data.normals[planes], data.offsets[planes]
    slacks, jacobian = np.empty(len(c) + len(offsets)), np.zeros((len(c) + len(offsets), data.size + 1))
    jacobian[: len(c), -1], jacobian[len(c) :, :-1] = 1.0, -normals

    def slack(x: Array) -> Array:
        slacks[: len(c)] = x[-1] - ((stacked @ x[:-1]).reshape(f.shape) + f) @ x[:-1] - c
        if len(offsets):
            slacks[len(c) :] = offsets - normals @ x[:-1]
        return slacks

    def slopes(x: Array) -> Array:
        jacobian[: len(c), :-1] = -2 * (stacked @ x[:-1]).reshape(f.shape) - f
        return jacobian

    def run() -> Answer:
        first = np.append(start, -slack(np.append(start, 0.0))[: len(c)].min())
        constraints, options = {"type": "ineq", "fun": slack, "jac": slopes}, {"ftol": 1e-10, "maxiter": 300}
        found = optimize.minimize(
            lambda x: x[-1],
            first,
            jac=lambda _: data.objective,
            constraints=constraints,
            method="SLSQP",
            options=options,
        )
        return found.x[:-1], found.success

    return run


def _whole(prepare: Prepared, problem: Problem) -> Callable[[], Answer]:
    data = _Whitened(problem)
    inner = prepare(data, slice(None), slice(None), np.zeros(data.size))

    def run() -> Answer:
        y, success = inner()
        return data.origin + data.axes @ y, success

    return run


def _on_working_set(prepare: Prepared, problem: Problem) -> Callable[[], Answer]:
    data = _Whitened(problem)
    added, limits = min(4 * data.size + 4, problem.count), min(4 * data.size + 4, len(data.offsets))

    def run() -> Answer:
        y, chosen, planes, success = np.zeros(data.size), np.zeros(0, dtype=int), np.zeros(0, dtype=int), False
        for _ in range(200):
            values, outside = data.values(y), data.normals @ y - data.offsets if limits else np.zeros(0)
            is_inside = not limits or outside.max() <= outside[planes].max(initial=0.0) + 1e-10
            if len(chosen) and is_inside and values.max() <= values[chosen].max() + 1e-10:
                return data.origin + data.axes @ y, success
            chosen = np.union1d(chosen, np.argpartition(values, -added)[-added:])
            planes = np.union1d(planes, np.argpartition(outside, -limits)[-limits:]) if limits else planes
            y, success = prepare(data, chosen, planes, y)()
        return data.origin + data.axes @ y, False

    return run


def by_cvxpy(H: Array, f: Array, c: Array, A: Array | None = None, b: Array | None = None) -> Answer:
    """As a user of CVXPY would write it."""
    import cvxpy

    rho, beta = cvxpy.Variable(f.shape[1]), cvxpy.Variable()
    each = [cvxpy.quad_form(rho, H[i], assume_PSD=True) + f[i] @ rho + c[i] <= beta for i in range(len(c))]
    program = cvxpy.Problem(cvxpy.Minimize(beta), each if A is None else [*each, A @ rho <= b])
    program.solve()
    return np.array(rho.value, dtype=float), program.status in cvxpy.settings.SOLUTION_PRESENT


def _our_layer(backend: str, problem: Problem) -> Callable[[], Answer]:
    def run() -> Answer:
        solution = solve(problem, backend=backend)
        return solution.rho, solution.status == "optimal"

    return run


def _generated_c(problem: Problem) -> Callable[[], Answer] | None:
    """It solves regret problems only, and a goal's to the accuracy of its local quadratics."""
    if problem.baseline is None or least_gain_of(problem) or table_of(problem).size > MAX_EXPORTED_COEFFICIENTS:
        return None
    if np.abs(problem.values(problem.baseline)).max() > 1e-9 * np.abs(problem.c).max():
        return None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        export_problem(problem, folder, name="peer", real="double", solver=True)
        command = ["cc", "-O2", "-shared", "-fPIC", *folder.glob("*.c"), "-lm", "-o", folder / "peer.so"]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        library = ctypes.CDLL(str(folder / "peer.so"))
    gains = ctypes.c_double * problem.parameters
    baseline, rho, regret = gains(*problem.baseline), gains(), ctypes.c_double()

    def run() -> Answer:
        status = library.peer_solve(baseline, rho, ctypes.byref(regret))
        return np.array(rho), status in (0, 1)

    return run


def installed_peers() -> dict[str, Peer]:
    """By the names that --peers takes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from qpsolvers import available_solvers

    peers: dict[str, Peer] = {OURS: partial(_our_layer, "osqp")}
    for backend in ("daqp", "piqp", "proxqp", "quadprog", "clarabel"):
        if backend in available_solvers:
            peers[f"{OURS}-{backend}"] = partial(_our_layer, backend)
    if shutil.which("cc"):
        peers["generated-c"] = _generated_c
    peers |= {"slsqp-working-set": partial(_on_working_set, _slsqp), "slsqp": partial(_whole, _slsqp)}
    if find_spec("ecos"):
        peers |= {"ecos-working-set": partial(_on_working_set, _ecos), "ecos": partial(_whole, _ecos)}
    if find_spec("clarabel"):
        peers["clarabel"] = partial(_whole, _clarabel)
    if find_spec("cvxpy"):
        peers["cvxpy"] = lambda problem: partial(by_cvxpy, problem.H, problem.f, problem.c, problem.A, problem.b)
    return peers
