"""The problem's coefficients, and its solver, as C."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..qcqp.frame import whitening_frame
from ..qcqp.problem import Problem, least_gain_of, table_of
from ..qcqp.quadratics import mean_column
from ..qcqp.solver import solve
from ..qcqp.storage import as_json, as_npz
from ..runtime.files import MARK, PathLike, as_path, write_files
from ..runtime.limits import MAX_EXPORTED_COEFFICIENTS, refuse_above
from .osqp_source import QP_ITERATIONS, joined_osqp, osqp_licence, osqp_version
from .pruning import without_idle_scenarios
from .rendering import Literals, render, require_c_name


def export_problem(
    problem: Any, folder: PathLike, *, name: str, real: str = "float", solver: bool = False
) -> list[Path]:
    """Write a Problem, or that of a Result, as NAME_problem.c, .h, .npz and .json, and return their paths.

    `solver` adds NAME_solver.c and .h, OSQP's code with its licence and notice, and an example with a Makefile.
    """
    return write_files(problem_files(problem, as_path(folder, "folder"), name, real, solver))


def problem_files(source: Any, folder: Path, name: str, real: str, solver: bool) -> dict[Path, str | bytes]:
    """The coefficients as C, .npz and JSON, and the solver if it is asked for."""
    name, literal = require_c_name(name), Literals(real)
    if hasattr(source, "verdict") and not all(point.model.trusted for point in source.points):
        raise InputError(f"No problem is exported, since firmware would get gains from it. {source.reason}")
    whole = source.problem() if hasattr(source, "verdict") else source
    if not isinstance(whole, Problem):
        raise InputError(f"export_problem needs a Problem or a Result, not {type(whole).__name__}.")
    refuse_above(MAX_EXPORTED_COEFFICIENTS, table_of(whole).size, "coefficients to export", "Use fewer scenarios.")
    is_goal = least_gain_of(whole) > 0
    problem = without_idle_scenarios(whole) if is_goal else whole
    literal.require_no_underflow([problem.H.diagonal(axis1=1, axis2=2).max(axis=0), np.abs(problem.f).max(axis=0)])
    values = {
        "problem": problem,
        "packed": len(table_of(problem)) - 1 - problem.parameters,
        "columns": table_of(problem).T,
        "largest": "FLT_MAX" if real == "float" else "DBL_MAX",
        "is_goal": is_goal,
        **_limit_values(problem, literal),
    }
    files: dict[str, str | bytes] = {
        **{f"{name}_problem.{end}": render(f"problem.{end}", name, literal, **values) for end in "hc"},
        f"{name}_problem.npz": as_npz(whole),
        f"{name}_problem.json": as_json(whole),
    }
    if solver:
        files |= _solver_files(problem, name, literal, values)
    return {folder / file: content for file, content in files.items()}


def _limit_values(problem: Problem, literal: Literals) -> dict[str, Any]:
    """Each row is scaled by the size of its terms near the optimum, so that one tolerance serves them all."""
    if problem.A is None or problem.b is None:
        return {"limited": False, "own_bounds": []}
    refuse_above(MAX_EXPORTED_COEFFICIENTS, problem.A.size, "coefficients of limits to export", "Use fewer.")
    typical = np.maximum(
        np.abs(solve(problem).rho), 0.0 if problem.baseline is None else 1e-3 * np.abs(problem.baseline)
    )
    sizes = np.abs(problem.A) @ typical + np.abs(problem.b)
    sizes = np.where(sizes > 0, sizes, np.abs(problem.A).max(axis=1) + 1e-300)
    tightest: dict[tuple[int, str], float] = {}
    for row, bound in zip(problem.A, problem.b, strict=True):
        if np.count_nonzero(row) == 1:
            j = int(np.abs(row).argmax())
            key, value = (j, ">" if row[j] > 0 else "<"), bound / row[j] + 0.0
            tightest[key] = (min if row[j] > 0 else max)(tightest.get(key, value), value)
    return {
        "limited": True,
        "normals": problem.A / sizes[:, None],
        "bounds": problem.b / sizes,
        "rounding": 3e-6 if literal.real == "float" or least_gain_of(problem) else 1e-8,
        "own_bounds": [(*key, value) for key, value in tightest.items()],
    }


def _solver_files(problem: Problem, name: str, literal: Literals, values: dict[str, Any]) -> dict[str, str]:
    frame = whitening_frame(problem, mean_column(table_of(problem)))
    size, single = frame.axes.shape[1], literal.real == "float"
    if frame.flat or not size:
        raise InputError("The C solver needs a cost that curves along every gain that matters. Remove the other gains.")
    epsilon, cost_slots = float(np.finfo(literal.kind).eps), 2 * size + 5
    slots = cost_slots + (2 * size + 3 if values["limited"] else 0)
    values = values | {
        "origin": frame.origin,
        "axes": frame.axes,
        "slots": slots,
        "cost_slots": cost_slots,
        "least_gain": least_gain_of(problem),
        "variables": size + 1,
        "steps": 60 + 10 * size,
        "qp_iterations": QP_ITERATIONS,
        "epsilon": epsilon,
        "tolerance": 3e-5 if single else 1e-5 if values["is_goal"] else 3e-8,  # a goal's quadratics are local
        # What rounding the coefficients alone does to a regret, and what is far too small to be worth a change.
        "noise": epsilon * np.abs(frame.origin) @ np.abs(problem.H).mean(axis=0) @ np.abs(frame.origin) / 8
        + 1e-3 * least_gain_of(problem),
        "sqrt": "sqrtf" if single else "sqrt",
        "fabs": "fabsf" if single else "fabs",
        "baseline": np.zeros(problem.parameters) if problem.baseline is None else problem.baseline,
        "version": osqp_version(),
        "joined": joined_osqp(name, size + 1, slots, single),
    }
    templates = {f"{name}_{part}.{end}": f"{part}.{end}" for part in ("solver", "osqp") for end in "hc"}
    templates |= {f"{name}_example/main.c": "example.c", f"{name}_example/Makefile": "Makefile"}
    templates[f"{name}_osqp_notice.txt"] = "osqp_notice.txt"
    files = {file: render(template, name, literal, **values) for file, template in templates.items()}
    return files | {f"{name}_osqp_license.txt": f"# {MARK}. The licence of {name}_osqp.c:\n\n{osqp_licence()}"}
