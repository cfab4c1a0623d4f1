"""The problem's coefficients, and its solver, as C."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..qcqp.frame import whitening_frame
from ..qcqp.problem import Problem
from ..qcqp.quadratics import mean_column
from ..qcqp.storage import as_json, as_npz
from ..runtime.files import MARK, PathLike, as_path, write_files
from ..runtime.limits import MAX_EXPORTED_COEFFICIENTS, refuse_above
from .osqp_source import QP_ITERATIONS, joined_osqp, osqp_licence, osqp_version
from .rendering import Literals, render, require_c_name


def export_problem(
    problem: Problem, folder: PathLike, *, name: str, real: str = "float", solver: bool = False
) -> list[Path]:
    """Write NAME_problem.c, .h, .npz and .json, and return their paths.

    `solver` adds NAME_solver.c and .h, OSQP's code with its licence, and an example with a Makefile.
    """
    return write_files(problem_files(problem, as_path(folder, "folder"), name, real, solver))


def problem_files(problem: Problem, folder: Path, name: str, real: str, solver: bool) -> dict[Path, str | bytes]:
    if not isinstance(problem, Problem):
        raise InputError(f"export_problem needs a Problem, such as result.problem(), not {type(problem).__name__}.")
    name, literal = require_c_name(name), Literals(real)
    refuse_above(MAX_EXPORTED_COEFFICIENTS, problem._table.size, "coefficients to export", "Use fewer scenarios.")
    literal.require_no_underflow([problem.H.diagonal(axis1=1, axis2=2).max(axis=0), np.abs(problem.f).max(axis=0)])
    values = {
        "problem": problem,
        "packed": len(problem._table) - 1 - problem.parameters,
        "columns": problem._table.T,
        "largest": "FLT_MAX" if real == "float" else "DBL_MAX",
    }
    files: dict[str, str | bytes] = {
        **{f"{name}_problem.{end}": render(f"problem.{end}", name, literal, **values) for end in "hc"},
        f"{name}_problem.npz": as_npz(problem),
        f"{name}_problem.json": as_json(problem),
    }
    if solver:
        files |= _solver_files(problem, name, literal, values)
    return {folder / file: content for file, content in files.items()}


def _solver_files(problem: Problem, name: str, literal: Literals, values: dict[str, Any]) -> dict[str, str]:
    frame = whitening_frame(problem, mean_column(problem._table))
    size, single = frame.axes.shape[1], literal.real == "float"
    if frame.flat or not size:
        raise InputError("The C solver needs a cost that curves along every gain that matters. Remove the other gains.")
    epsilon, slots = float(np.finfo(literal.kind).eps), 2 * size + 5
    values = values | {
        "origin": frame.origin,
        "axes": frame.axes,
        "slots": slots,
        "variables": size + 1,
        "steps": 60 + 10 * size,
        "qp_iterations": QP_ITERATIONS,
        "epsilon": epsilon,
        "tolerance": 3e-5 if single else 3e-8,
        # What rounding the coefficients alone does to a regret.
        "noise": epsilon * np.abs(frame.origin) @ np.abs(problem.H).mean(axis=0) @ np.abs(frame.origin) / 8,
        "sqrt": "sqrtf" if single else "sqrt",
        "fabs": "fabsf" if single else "fabs",
        "baseline": np.zeros(problem.parameters) if problem.baseline is None else problem.baseline,
        "version": osqp_version(),
        "joined": joined_osqp(name, size + 1, slots, single),
    }
    templates = {f"{name}_{part}.{end}": f"{part}.{end}" for part in ("solver", "osqp") for end in "hc"}
    templates |= {f"{name}_example/main.c": "example.c", f"{name}_example/Makefile": "Makefile"}
    files = {file: render(template, name, literal, **values) for file, template in templates.items()}
    return files | {f"{name}_osqp_license.txt": f"# {MARK}. The licence of {name}_osqp.c:\n\n{osqp_licence()}"}
