"""Each step's time beside a peer's in the same run. `safectl-lite bench` compares the solvers."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import linalg, signal, stats

import safectl_lite as sl
from safectl_lite.solver_comparison.comparison import machine
from safectl_lite.solver_comparison.examples import second_example
from safectl_lite.solver_comparison.output import duration
from safectl_lite.solver_comparison.peers import by_cvxpy
from safectl_lite.tuning.check import compare
from safectl_lite.tuning.task import Task

from .plants import Array
from .running import print_table, timed

EXAMPLE, COUNT = second_example(), 6138
LOG, REFERENCE = EXAMPLE.log(300, 0), EXAMPLE.reference


def quadratics_by_filtering(scenarios: Array) -> tuple[Array, Array, Array]:
    impulse = signal.unit_impulse(600)
    target = signal.lfilter(REFERENCE.num, REFERENCE.den, impulse)
    shaped = np.array([signal.lfilter(term.num, term.den, impulse - target) for term in EXAMPLE.baseline.basis])
    responses = [signal.lfilter(plant, [1], shaped) for plant in scenarios]
    H, f = np.array([a @ a.T for a in responses]), np.array([-2 * a @ target for a in responses])
    rho = EXAMPLE.baseline.rho
    return H, f, -(H @ rho @ rho + f @ rho)


def with_scipy_and_cvxpy() -> Array:
    taps = EXAMPLE.taps
    regressors, y = linalg.toeplitz(LOG.u[taps - 1 :], LOG.u[taps - 1 :: -1]), LOG.y[taps - 1 :]
    mean, squares, *_ = linalg.lstsq(regressors, y)
    factor = np.linalg.cholesky(squares / (len(y) - taps) * np.linalg.inv(regressors.T @ regressors))
    z = np.random.default_rng(0).standard_normal((COUNT + 300, taps))
    z = z[(z**2).sum(axis=1) <= taps * stats.f.ppf(0.99, taps, len(y) - taps)][:COUNT]
    return by_cvxpy(*quadratics_by_filtering(mean + z @ factor.T))[0]


def with_ours() -> Array:
    model = sl.identify(LOG, order=EXAMPLE.taps, estimator="least-squares")
    return sl.solve(sl.build_problem(model.sample(COUNT), EXAMPLE.baseline, REFERENCE)).rho


def command_time(*arguments: str, repeats: int = 5, **environment: str) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step-log", type=Path, default=Path("../shared/logs/tclab_step.csv"), help="tclab_step.csv")
    step_log = parser.parse_args().step_log
    if not step_log.is_file():
        parser.error(f"{step_log} is missing; docs/contributing.md says where the public logs come from")
    model = sl.identify(LOG, order=EXAMPLE.taps, estimator="least-squares")
    scenarios, square = model.sample(COUNT), np.random.default_rng(0).standard_normal((200, 200))
    product = ("one 6138x200 by 200x200 product", timed(lambda: scenarios @ square, 2))
    build = timed(lambda: sl.build_problem(scenarios, EXAMPLE.baseline, REFERENCE), 2)
    task, rho = Task(model, EXAMPLE.baseline, REFERENCE), with_ours()
    log, baseline = sl.read_log(step_log, input="Q1", output="T1"), sl.Controller.pid(0.431, 0.00306, dt=1)
    identified = sl.identify(log)
    plain = ("SciPy and CVXPY", timed(with_scipy_and_cvxpy))
    rows = [
        ("`build_problem`", build, *product),
        (
            "`build_problem`",
            build,
            "filtering each scenario with SciPy",
            timed(lambda: quadratics_by_filtering(scenarios)),
        ),
        ('log to controller, least squares and "scenario"', timed(with_ours, 2), *plain),
        ("the check of that controller", timed(lambda: compare(task, rho, 0.01, 0.05)), *product),
        ("default `tune` on the step log, warm", timed(lambda: sl.tune(log, baseline), 3), *product),
        ("retuning its model", timed(lambda: sl.tune(identified, baseline), 3), *product),
    ]
    problem = sl.build_problem(scenarios, EXAMPLE.baseline, REFERENCE)
    with mock.patch("safectl_lite.qcqp.solver.find_backend", lambda _: lambda *_: None):
        finish_alone = timed(lambda: sl.solve(problem))
    rows.append(
        ("`solve` with no QP, by its Newton finish alone", finish_alone, "`solve`", timed(lambda: sl.solve(problem)))
    )
    imports = ("importing scipy.linalg, numba and osqp", command_time("-c", "import scipy.linalg, numba, osqp"))
    command = [
        "-m",
        "safectl_lite",
        "tune",
        str(step_log),
        "--input",
        "Q1",
        "--output",
        "T1",
        "--kp",
        "0.431",
        "--ki",
        "0.00306",
    ]
    with tempfile.TemporaryDirectory() as folder:
        rows += [
            (
                "the command, first run, with compilation",
                command_time(*command, repeats=1, NUMBA_CACHE_DIR=folder),
                *imports,
            ),
            ("the command, second run", command_time(*command, NUMBA_CACHE_DIR=folder), *imports),
            ("the same with `--out`", command_time(*command, "--out", folder, NUMBA_CACHE_DIR=folder), *imports),
            ("`--help`", command_time("-m", "safectl_lite", "--help"), *imports),
        ]
    table = [
        (
            step,
            duration(ours),
            peer,
            duration(theirs),
            f"{ours / theirs:.2g}" if ours > theirs / 10 else f"1/{theirs / ours:.0f}",
        )
        for step, ours, peer, theirs in rows
    ]
    print_table(["step", "time", "beside", "its time", "ratio"], table)
    print(machine())


if __name__ == "__main__":
    main()
