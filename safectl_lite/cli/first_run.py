"""A shorter first run. numba compiles on one core, so other processes compile the later kernels into its cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..lti.controller import Controller
from ..model.plant_model import PlantModel
from ..qcqp import certificate, finish, working_set
from ..runtime.jit import announcing_compilation, awaited
from ..runtime.threads import thread_count
from ..simulation import kernel
from ..simulation.simulator import Simulator
from ..simulation.small_signal import step_responses


def _call_the_finish() -> None:
    members, point = working_set.empty_working_set(1, False), np.zeros(1)
    finish.finish(members, point, 1.0)
    finish.adopt_multipliers(members, members.weights.copy())


def _call_the_certificate() -> None:
    members, point = working_set.empty_working_set(1, False), np.zeros(1)
    certificate.lower_bound(members, np.ones((3, 1)), np.ones(3), point, point, np.ones((1, 1)), 1.0)


def _call_the_simulator() -> None:
    step_responses(Simulator(PlantModel([0.0, 1.0], [[0.0], [0.1]], 1.0)), Controller.pid(0.1, 0.1, dt=1), 4)


# The modules that are slowest to compile, in the order in which a tuning needs them.
_CALLS = {
    certificate.__name__: _call_the_certificate,
    finish.__name__: _call_the_finish,
    kernel.__name__: _call_the_simulator,
}
_HELPER = f"""
import gc, sys
gc.disable()
sys.path[:] = sys.argv[2:]
from {__name__} import help_with
help_with(sys.argv[1])
"""


def help_with(modules: str) -> None:
    """In a helper: compile each of them, and then print a line."""
    for module in modules.split():
        _CALLS[module]()
        print(module, flush=True)


@contextmanager
def compiling_on_all_cores() -> Iterator[None]:
    """Nothing happens until a kernel is missing from the cache. If a helper fails, its kernels are compiled here."""
    helpers: list[subprocess.Popen[str]] = []

    def start() -> None:
        print("Compiling the numerical kernels. This takes up to a minute, and is cached.", file=sys.stderr)
        count = min(thread_count() - 1, len(_CALLS))
        with suppress(OSError):
            helpers.extend(_helper(list(_CALLS)[first::count]) for first in range(count))

    try:
        with announcing_compilation(start):
            yield
    finally:
        awaited.clear()
        for helper in helpers:  # numba writes its cache atomically
            helper.kill()
            helper.communicate()


def _helper(modules: list[str]) -> "subprocess.Popen[str]":
    command, quiet = [sys.executable, "-c", _HELPER, " ".join(modules), *sys.path], subprocess.DEVNULL
    helper, pending = subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, text=True), modules

    def wait_for(module: str) -> None:
        while module in pending and helper.stdout is not None:
            helper.stdout.readline()  # which is empty at once if the helper has ended
            pending.pop(0)

    awaited.update(dict.fromkeys(modules, wait_for))
    return helper
