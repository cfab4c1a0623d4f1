"""Running, timing and tabulating a study."""

import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from tqdm import tqdm


def run_cases(function: Callable[[Any], Any], cases: Sequence[Any], label: str) -> list[Any]:
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # the workers already fill the cores
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(tqdm(pool.map(function, cases), label, len(cases), mininterval=1.0, disable=None))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def timed(call: Callable[[], Any], seconds: float = 1.0) -> float:
    """The median time of a warm call. The pause lets BLAS's threads, which spin after a call, go to sleep."""
    time.sleep(0.25)
    times: list[float] = []
    while sum(times) < seconds or (len(times) < 4 and sum(times) < 10 * seconds):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:] or times)


def in_new_process(code: str) -> tuple[float, float]:
    """Runs `code`, which defines job(). Gives that call's seconds, and the largest process's peak memory in MB."""
    ending = """
import resource, sys, time
start = time.perf_counter()
job()
peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
peak *= (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak / 1e6)
"""
    # On Linux a child inherits its parent's peak, so a small process stands between the two.
    relay = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
    command = [sys.executable, "-c", relay, sys.executable, "-c", code + ending]
    seconds, megabytes = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    return float(seconds), float(megabytes)
