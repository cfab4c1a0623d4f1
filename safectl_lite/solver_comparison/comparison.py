"""Timing each solver, and checking every answer from outside."""

import os
import platform
import time
import warnings
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import InputError
from ..qcqp.problem import Problem
from ..qcqp.solution import Solution
from ..qcqp.solver import solve
from ..qcqp.storage import load_problem
from ..runtime.arguments import Array, choice, positive
from ..runtime.threads import thread_count
from .examples import STANDARD
from .peers import OURS, Answer, Peer, installed_peers, limits_of

TOLERANCE = 1e-6  # of the optimum's size
_MAX_REPEATS = 300


class Referee:
    """Plain NumPy. Any weights on the simplex, with multipliers that are not negative, bound the optimum from below.

    So whose they are does not matter.
    """

    def __init__(self, problem: Problem, proof: Solution) -> None:
        self.H, self.f, self.c = problem.H, problem.f, problem.c
        self.A, self.b = limits_of(problem)
        weights, multipliers = np.maximum(proof.weights, 0), np.maximum(proof.multipliers, 0)
        weights /= weights.sum()
        H, f = np.tensordot(weights, self.H, 1), weights @ self.f + multipliers @ self.A
        units = 1 / np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1.0))
        lowest = units * np.linalg.lstsq(H * units * units[:, None], -f * units / 2, rcond=1e-13)[0]
        self.bound = float(weights @ self.values(lowest) + multipliers @ (self.A @ lowest - self.b))
        self.terms = np.abs(self.A) @ (np.abs(lowest) + units * np.abs(lowest / units).max()) + np.abs(self.b) + 1e-300
        self.size = max(abs(self.bound), 1e-2 * np.abs(self.c).mean()) or 1.0

    def values(self, rho: Array) -> Array:
        return self.H @ rho @ rho + self.f @ rho + self.c

    def excess(self, rho: Array) -> float:
        """Over the bound, or past a limit, whichever is more."""
        if rho.shape != self.f.shape[1:]:
            return 1e300
        excess = np.append(
            (self.A @ rho - self.b) / self.terms, (self.values(rho).max() - self.bound) / self.size
        ).max()
        return float(excess) if np.isfinite(excess) else 1e300


def machine() -> dict[str, Any]:
    """What the times were taken on."""
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text("utf-8").splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    wanted = {"safectl_lite", "numpy", "scipy", "numba", "osqp", "ecos", "clarabel", "cvxpy", "daqp", "piqp"}
    return {
        "processor": names[0] if names else platform.processor() or platform.machine(),
        "cores": thread_count(),
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "versions": {name: found.version for name in sorted(wanted) for found in metadata.distributions(name=name)},
    }


def compare_solvers(names: Sequence[str], only: Sequence[str] | None, seconds: float) -> dict[str, Any]:
    """Time each solver on each problem, and check its answers."""
    peers, seconds = installed_peers(), positive(seconds, "--seconds")
    chosen = dict.fromkeys([OURS, *(choice(name, "Each of --peers", peers) for name in only or peers)])
    problems = {name: _problem(name) for name in names or STANDARD}
    rows = []
    with tqdm(total=len(problems) * len(chosen), unit="solver", leave=False, disable=None) as bar:
        for name, problem in problems.items():
            solution = solve(problem)
            if solution.status != "optimal":
                raise InputError(
                    f"{name} has no proven optimum (it is {solution.status}), so no answer can be checked."
                )
            referee = Referee(problem, solution)
            for peer in chosen:
                bar.set_description(f"{name}: {peer}")
                if (measured := measure(peers[peer], problem, referee, seconds)) is not None:
                    rows.append(
                        {"problem": name, "M": problem.count, "p": problem.parameters, "solver": peer, **measured}
                    )
                bar.update()
    return {"machine": machine(), "tolerance": TOLERANCE, "results": rows}


def _problem(name: str) -> Problem:
    if name in STANDARD:
        return STANDARD[name]()
    if not os.path.exists(name):
        raise InputError(f"{name} is neither a file nor a standard problem ({', '.join(STANDARD)}).")
    return load_problem(name)


def measure(peer: Peer, problem: Problem, referee: Referee, seconds: float) -> dict[str, Any] | None:
    """Only confirmed solves are timed. A first call that only warmed up is left out."""
    runs: list[tuple[float, float, bool]] = []
    error = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            call = peer(problem)
            if call is None:
                return None
            timed = _repeat(call, seconds)
        runs = [(elapsed, referee.excess(np.asarray(rho)), bool(claimed)) for elapsed, (rho, claimed) in timed]
    except Exception as failure:  # a peer's failure is a result
        error = repr(failure)
    times = [elapsed for elapsed, excess, _ in runs if excess <= TOLERANCE]
    quartiles = np.quantile(times, [0.25, 0.5, 0.75]).tolist() if times else [None] * 3
    return {
        **dict(zip(("lower_quartile_s", "median_s", "upper_quartile_s"), quartiles, strict=True)),
        "runs": len(runs) or 1,
        "failures": (len(runs) or 1) - len(times),
        "false_claims": sum(claimed and excess > TOLERANCE for _, excess, claimed in runs),
        "worst_excess": max((excess for _, excess, _ in runs), default=None),
        "error": error,
    }


def _repeat(call: Callable[[], Answer], seconds: float) -> list[tuple[float, Answer]]:
    runs: list[tuple[float, Answer]] = []
    spent = 0.0
    while len(runs) < _MAX_REPEATS and (spent < seconds or (len(runs) < 4 and spent < 5 * seconds)):
        start = time.perf_counter()
        answer = call()
        runs.append((time.perf_counter() - start, answer))
        spent += runs[-1][0]
    return runs[1:] or runs
