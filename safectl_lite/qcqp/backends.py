"""QP back ends. Each finds the multipliers of: minimise |d|²/2 + t subject to A·(d, t) ≤ upper."""

import os
import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array

Backend = Callable[[Array, Array], Array | None]

# The QP only has to find the active set, and arrives scaled. Nothing here carries state from one solve to the next,
# so a reused workspace gives the same answer as a new one.
_ROUGH_AND_REPEATABLE: dict[str, Any] = {
    "eps_abs": 1e-2,
    "eps_rel": 1e-2,
    "max_iter": 15,
    "check_termination": 0,
    "scaling": 0,
    "adaptive_rho": False,
    "rho": 0.1,
    "warm_starting": False,
}
_workspaces = threading.local()
# OSQP swaps the handler of Ctrl-C for its own while it solves. Two solves at once would put back the wrong one.
_solving = [threading.Lock()]
if hasattr(os, "register_at_fork"):  # a child must not inherit it held
    os.register_at_fork(after_in_child=lambda: _solving.insert(0, threading.Lock()))


def find_backend(name: str) -> Backend:
    """OSQP, or any QP solver that qpsolvers has installed."""
    if name == "osqp":
        return _osqp_multipliers
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qpsolvers
    if not isinstance(name, str) or name not in qpsolvers.available_solvers:
        raise InputError(
            f"The QP back end {name!r} is unknown or not installed. Install it, or choose one of: "
            f"{', '.join(qpsolvers.available_solvers)}."
        )
    return partial(_qpsolvers_multipliers, name)


def osqp_workspace(variables: int, constraints: int, *, full_curvature: bool = False, **settings: Any) -> Any:
    """OSQP set up for that QP with a full A, since an update cannot change the sparsity pattern.

    `full_curvature` leaves room for any Hessian in d.
    """
    import osqp
    from scipy.sparse import csc_matrix

    P, q = _objective(variables)
    if full_curvature:
        P[:-1, :-1] += np.triu(np.ones((variables - 1,) * 2))
    workspace = osqp.OSQP(algebra="builtin")
    workspace.setup(
        csc_matrix(P),
        q,
        csc_matrix(np.full((constraints, variables), -1.0)),
        np.full(constraints, -np.inf),
        np.ones(constraints),
        verbose=False,
        polishing=False,  # it prints even when not verbose
        **settings,
    )
    return workspace


def _objective(variables: int) -> tuple[Array, Array]:
    q = np.zeros(variables)
    q[-1] = 1.0
    return np.diag(1 - q), q


def _osqp_multipliers(transposed: Array, upper: Array) -> Array | None:
    cached = _workspaces.__dict__
    key = str(transposed.shape)
    if key not in cached:
        cached[key] = osqp_workspace(*transposed.shape, **_ROUGH_AND_REPEATABLE)
    # OSQP's Python wrapper takes longer than these QPs do, so its compiled solver is called directly.
    solver = cached[key]._solver
    solver.update_data_vec(None, None, upper)
    solver.update_data_mat(None, None, transposed.ravel(), None)  # both contiguous, or OSQP misreads them
    with _solving[0]:
        solver.solve()
    return solver.solution.y


def _qpsolvers_multipliers(name: str, transposed: Array, upper: Array) -> Array | None:
    import qpsolvers
    from scipy.sparse import csc_matrix

    P, q = _objective(len(transposed))
    P[-1, -1] = 1e-6  # some back ends need a definite P
    G = np.ascontiguousarray(transposed.T)
    if name not in qpsolvers.dense_solvers:
        P, G = csc_matrix(P), csc_matrix(G)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            solution = qpsolvers.solve_problem(qpsolvers.Problem(P, q, G, np.minimum(upper, 1e4)), solver=name)
        except (qpsolvers.QPError, ValueError):
            return None
    return np.array(solution.z, dtype=float) if solution.found and solution.z is not None else None
