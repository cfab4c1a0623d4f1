"""How time and memory grow with the scenarios M, the taps n, the gains p and the log's rows. All data is simulated."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import safectl_lite as sl
from safectl_lite.solver_comparison.comparison import Referee, measure
from safectl_lite.solver_comparison.output import duration
from safectl_lite.solver_comparison.peers import OURS, installed_peers

from .running import in_new_process, print_table, timed

SIZES = [
    *((count, 200, 6) for count in (100, 1000, 10_000, 100_000, 1_000_000)),
    *((6138, taps, 6) for taps in (50, 500, 1000, 2000)),
    *((6138, 200, gains) for gains in (1, 3, 12, 30)),
]
_MILLION = """
import safectl_lite as sl
from safectl_lite.solver_comparison.examples import second_example
example = second_example()
model = sl.identify(example.log(8000, 0), order=200, estimator="least-squares")
sl.tune(model, example.baseline, example.reference, method={method!r})
def job():
    result = sl.tune(model, example.baseline, example.reference, method={method!r}, scenarios={count})
    assert result.verdict == "improved"
"""


def sweep_row(count: int, taps: int, gains: int) -> list[object]:
    rng = np.random.default_rng(0)
    mean = np.append(0, np.exp(-6 * np.arange(taps - 1) / taps))
    scenarios = sl.PlantModel(mean / mean.sum(), np.eye(taps) * 0.1 / mean.sum(), 2 * np.sqrt(taps)).sample(count)
    baseline = sl.Controller.fir(np.eye(gains)[0] / taps, integrator=True)
    reference, square = sl.first_order(taps / 20, dt=1), rng.standard_normal((taps, taps))
    build = timed(lambda: sl.build_problem(scenarios, baseline, reference), 0.5)
    product = timed(lambda: scenarios @ square, 0.5)
    problem, peers = sl.build_problem(scenarios, baseline, reference), installed_peers()
    referee = Referee(problem, sl.solve(problem).weights)
    ours, theirs = (
        (measure(peers[name], problem, referee, 0.5) or {})["median_s"] for name in (OURS, "slsqp-working-set")
    )
    beside = f"{theirs / ours:.1f}" if theirs else "it failed"
    return [f"{count:,}", taps, gains, duration(build), f"{build / product:.2f}", duration(ours), beside]


def million_rows() -> list[list[object]]:
    rows = []
    for method in ("scenario", "safe"):
        for count in (100_000, 1_000_000):
            seconds, megabytes = in_new_process(_MILLION.format(method=method, count=count))
            rows.append(
                [method, f"{count:,}", duration(seconds), f"{megabytes:.0f}", f"{megabytes / (count * 200 * 8e-6):.2f}"]
            )
    return rows


def reading_row(rows: int, folder: str) -> list[object]:
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([40.0, 60.0], rows // 50), 50)
    y = signal.lfilter([0, 0, 0, 0.02], [1, -0.99], u - 50) + signal.lfilter(
        [0.3], [1, -0.8], rng.standard_normal(rows)
    )
    path, small = Path(folder, f"{rows}.csv"), Path(folder, "small.csv")
    columns = np.column_stack([0.1 * np.arange(rows), u, y])
    for file, kept in ((path, rows), (small, 3000)):
        np.savetxt(file, columns[:kept], "%.4f", ",", header="t,u,y", comments="")
    warm = f"import safectl_lite as sl\nsl.identify(sl.read_log({str(small)!r}))\n"
    seconds, megabytes = in_new_process(
        f"{warm}def job(): assert abs(sl.identify(sl.read_log({str(path)!r})).gain - 2) < 0.1"
    )
    peer, peer_megabytes = in_new_process(
        f"import numpy\ndef job(): numpy.genfromtxt({str(path)!r}, delimiter=',', names=True)"
    )
    return [
        f"{rows:,}",
        duration(seconds),
        f"{seconds / peer:.1f}",
        f"{megabytes:.0f}",
        f"{megabytes / peer_megabytes:.1f}",
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        columns = ["rows", "read and identify", "over numpy.genfromtxt's time", "peak MB", "over its peak"]
        print_table(columns, [reading_row(rows, folder) for rows in (100_000, 1_000_000)])
    print_table(["method", "M", "`tune`", "peak MB", "over the M x n array's size"], million_rows())
    columns = [
        "M",
        "n",
        "p",
        "`build_problem`",
        "over an M x n by n x n product",
        "`solve`",
        "SLSQP on a working set, over it",
    ]
    print_table(columns, [sweep_row(*size) for size in SIZES])


if __name__ == "__main__":
    main()
