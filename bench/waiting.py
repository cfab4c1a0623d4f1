"""What a user waits for, beside release 0.2.0 and beside the least that any numba program takes."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import safectl_lite as sl
from safectl_lite.solver_comparison.comparison import machine
from safectl_lite.solver_comparison.output import duration

from .replay import KINDS, case_of
from .running import print_table

ROOT, RELEASE = Path(__file__).parents[1], "f323c83"
STEP_TEST = {"input": "Q1", "output": "T1"}, (0.431, 0.00306)
# For each public log: how it is read, a baseline, and the limits of its actuator.
LOGS = {
    "tclab_step.csv": (*STEP_TEST, (0, 100)),
    "thermal_prbs.csv": ({}, (3, 0.1), (0, 100)),
    "dcmotor_prbs.csv": ({}, (0.00018, 0.0004), (-5, 5)),
    "dryer.txt": ({"input": 1, "output": 2, "dt": 0.08}, (0.32, 1.13), (0, 10)),
    "reflow_oven.log": ({"input": 4, "output": 3}, (0.1, 0.0002), (0, 100)),
}
_FLOOR = """
import numba, numpy, scipy.linalg
@numba.njit(cache=True)
def first(values): return values[0]
first(numpy.ones(1))
"""
_TUNINGS = """
import json, sys, time
import numpy as np
import safectl_lite as sl
def seconds(file, gains, options):
    with np.load(file) as saved:
        log = sl.Log(saved["u"], saved["y"], float(saved["dt"]), setpoint=saved["r"] if saved["r"].size else None)
    baseline, began = sl.Controller.pid(*gains, dt=log.dt, c=0.0, tf=0.0), time.perf_counter()
    sl.tune(log, baseline, **options)
    return time.perf_counter() - began
print([min(seconds(*job) for _ in range(3)) for job in json.loads(sys.argv[1])])
"""


def _python(folder: Path, *arguments: object, **environment: str) -> tuple[float, str]:
    """Its seconds and its output. Byte code is kept, as it is for an installed package."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, text=True)
    return time.perf_counter() - began, done.stdout


def _jobs(logs: Path, scratch: Path) -> dict[str, list[tuple[str, list[float], dict[str, object]]]]:
    def saved(name: str, log: sl.Log) -> str:
        np.savez(scratch / name, u=log.u, y=log.y, dt=log.dt, r=[] if log.setpoint is None else log.setpoint)
        return str(scratch / f"{name}.npz")

    public = [
        (saved(name, sl.read_log(logs / name, **columns)), list(gains), {"limits": limits})
        for name, (columns, gains, limits) in LOGS.items()
    ]
    cases = [case for case in map(case_of, range(2 * len(KINDS))) if case.kind != "slow log"]
    simulated = [
        (saved(f"loop{k}", case.log), case.baseline.gains.tolist(), {"limits": case.options["limits"]})
        for k, case in enumerate(cases)
    ]
    return {
        "public plant tests, no limits": [(file, gains, {}) for file, gains, _ in public],
        "the same, with limits and so a replay": public,
        "simulated loops that saturate, with a replay": simulated,
    }


def tuning_rows(logs: Path, old: Path, scratch: Path) -> list[list[str]]:
    """The earlier release took no limits into a tuning."""
    rows = []
    for name, jobs in _jobs(logs, scratch).items():
        sides = (ROOT, jobs), (old, [(file, gains, {}) for file, gains, _ in jobs])
        turns = [[json.loads(_python(at, "-c", _TUNINGS, json.dumps(own))[1]) for at, own in sides] for _ in range(3)]
        now, before = np.min(turns, axis=0)
        spread = f"{np.median(now / before):.1f} ({min(now / before):.1f} to {max(now / before):.1f})"
        rows.append([f"`tune` in Python: {name}", duration(np.median(now)), "release 0.2.0", spread])
    return rows


def command_rows(logs: Path, old: Path, scratch: Path) -> list[list[str]]:
    columns, (kp, ki) = STEP_TEST
    words = ["-m", "safectl_lite", "tune", logs / "tclab_step.csv", "--kp", kp, "--ki", ki]
    words += [word for name, column in columns.items() for word in (f"--{name}", column)]
    (floor := scratch / "floor.py").write_text(_FLOOR)
    job = json.dumps([(str(scratch / "tclab_step.csv.npz"), [kp, ki], {})])
    first = [
        [_python(at, *words, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=scratch))[0] for at in (ROOT, old)] for _ in range(3)
    ]
    commands = [floor], words, [*words, "--out", scratch / "out"]
    least, warm, with_files = np.min([[_python(ROOT, *each)[0] for each in commands] for _ in range(9)], axis=0)
    (tuning,), (now, before) = json.loads(_python(ROOT, "-c", _TUNINGS, job)[1]), np.median(first, axis=0)
    rows = [
        ("the command's first run, with compilation", now, "release 0.2.0", before),
        ("the command, warm", warm, "the floor", least),
        ("the same, less the tuning itself", warm - tuning, "the floor", least),
        ("the command with `--out`", with_files, "the floor", least),
    ]
    return [[step, duration(ours), peer, f"{ours / theirs:.2f}"] for step, ours, peer, theirs in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=Path, default=Path("../shared/logs"), help="the folder of the public logs")
    logs = parser.parse_args().logs.absolute()
    with tempfile.TemporaryDirectory() as folder:
        (old := Path(folder, "release")).mkdir()
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x"], cwd=old, input=archive, check=True)
        rows = tuning_rows(logs, old, Path(folder)) + command_rows(logs, old, Path(folder))
    print_table(["step", "time", "beside", "ratio"], rows)
    print(machine())


if __name__ == "__main__":
    main()
