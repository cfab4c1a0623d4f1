"""Compiling generated C, and calling it from Python."""

import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest

import safectl_lite as sl

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Werror"]
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
REALS = {"float": ctypes.c_float, "double": ctypes.c_double, "integer": ctypes.c_int32}


def require(found, what):
    """Skip where a tool or the logs are absent, except in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not available")


def run(*command, **options):
    require(shutil.which(command[0]), command[0])
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def library(folder, optimisation="-O1"):
    """Every .c file in the folder, under the strict flags."""
    built = folder / "lib.so"
    run("gcc", "-std=c99", optimisation, *STRICT, "-shared", "-fPIC", *folder.glob("*.c"), "-lm", "-o", built)
    return ctypes.CDLL(str(built))


class CController:
    def __init__(self, folder, real="float", name="loop"):
        self.library, self.name, self.real = library(folder), name, REALS[real]
        self.state = ctypes.create_string_buffer(4096)
        self.library[f"{name}_init"](self.state, *[self.real(0)] * 3)
        self._step = self.library[f"{name}_step"]
        self._step.restype = self.real

    def init(self, u, r, y):
        self.library[f"{self.name}_init"](self.state, *map(self.real, (u, r, y)))

    def select(self, gains):
        self.library[f"{self.name}_select"](self.state, gains)

    def call(self, function, *values):
        return self.library[f"{self.name}_{function}"](self.state, *map(self.real, values))

    def set_gains(self, rho):
        return self.library[f"{self.name}_set_gains"](self.state, (self.real * len(rho))(*rho))

    def step(self, r, y):
        return self._step(self.state, self.real(r), self.real(y))


def compiled(folder, controller, real="float", **options):
    sl.export_controller(controller, folder, name="loop", real=real, **options)
    return CController(folder, real)


class CSolver:
    """Unoptimised, since OSQP is slow to compile. The tests on the Cortex-M4 run it optimised."""

    def __init__(self, folder, real, name="loop"):
        self.library, self.name, self.real = library(folder, "-O0"), name, REALS[real]

    def worst_regret(self, rho):
        function = self.library[f"{self.name}_worst_regret"]
        function.restype = self.real
        return function((self.real * len(rho))(*rho))

    def solve(self, baseline):
        """(status, rho, worst regret), solved in place."""
        gains, regret = (self.real * len(baseline))(*baseline), self.real()
        status = self.library[f"{self.name}_solve"](gains, gains, ctypes.byref(regret))
        return status, np.array(gains, dtype=float), regret.value
