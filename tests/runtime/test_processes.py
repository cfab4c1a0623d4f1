"""What only a new process can show: thread counts, and the kernel cache."""

import os
import subprocess
import sys

import pytest

from safectl_lite.cli import first_run
from safectl_lite.qcqp import certificate, finish
from safectl_lite.runtime.jit import awaited
from safectl_lite.runtime.threads import parallel_map
from safectl_lite.simulation.kernel import run_loops


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_result_is_the_same_bytes_whatever_the_thread_count(log_file):
    words = ["-m", "safectl_lite", "tune", log_file, "--kp", 0.1, "--ki", 0.02, "--scenarios", 3000, "--json"]
    one, three = (python(*words, NUMBA_NUM_THREADS=count, OPENBLAS_NUM_THREADS=count).stdout for count in "13")
    assert one == three
    assert '"improved"' in one


_FILTER = """
import numpy as np
from safectl_lite.runtime.jit import announcing_compilation
from safectl_lite.lti.polynomials import run_filter
with announcing_compilation(lambda: print("compiling")):
    print(run_filter(np.ones(1), np.array([1, -0.5]), np.ones(2))[-1])
"""


def test_compilation_is_announced_once_and_then_cached(tmp_path):
    runs = [python("-c", _FILTER, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split() for _ in range(2)]
    assert runs == [["compiling", "1.5"], ["1.5"]]


def test_kernels_work_where_no_cache_can_be_written():
    read_only = "import tempfile\ndef refuse(*a, **k): raise PermissionError\ntempfile.TemporaryFile = refuse\n"
    assert python("-c", read_only + _FILTER).stdout.split() == ["compiling", "1.5"]


def test_parallel_map_keeps_order_and_passes_errors_on():
    assert parallel_map(lambda k: parallel_map(abs, [-k, k]), range(50)) == [[k, k] for k in range(50)]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda k: 1 / k, range(-20, 20))


def test_kernels_run_as_plain_python_too():
    code = "import safectl_lite as sl; print(sl.solve(sl.build_problem([[0, 1, 0.5], [0, 0.9, 0.5]], sl.Controller.pid("
    code += "0.1, 0.1, dt=1), sl.first_order(1, dt=1))).beta)"
    plain, compiled = (float(python("-c", code, NUMBA_DISABLE_JIT=flag).stdout) for flag in "10")
    assert plain == pytest.approx(compiled, rel=1e-9)


def test_first_runs_helper_compiles_what_a_tuning_calls(result):
    helper = first_run._helper(list(first_run._CALLS))
    for module in first_run._CALLS:
        awaited.pop(module)(module)
    assert (helper.communicate()[0], helper.returncode) == ("", 0)
    first_run.help_with(" ".join(first_run._CALLS))
    kernels = finish.finish, finish.adopt_multipliers, certificate.lower_bound, run_loops
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 4
