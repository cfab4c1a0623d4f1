"""The compiled retuner, on simulated plants that are not the lab's."""

import ctypes
import shutil
from dataclasses import replace

import numpy as np
import pytest

import safectl_lite as sl
from bench import retuner
from bench.engineer import error_ratio, figures, harm
from tests.support.c_code import compiled, require
from tools.cortex_m import emulation as cortex_m
from tools.measure_firmware import tuned_oven

LARGE_ERROR, SATURATED, SENSOR_FAILED, SENSOR_FROZEN, SETPOINT_MOVED, UNEXPLAINED, GAINS_CHANGED = range(5, 12)


@pytest.fixture(scope="module")
def lab():
    require(shutil.which("gcc"), "gcc")
    return retuner.lab_of(0)


def retuned(lab, gain, fault=""):
    plant = replace(lab.plant, gain=gain * lab.plant.gain)
    run = retuner.retuned(lab, plant, 10, np.random.default_rng(2), fault)
    return run, *(figures(plant.local(plant.steady_output(50)), pid) for pid in (lab.pid, run.pid))


def test_slow_loop_is_quickened_and_a_fragile_one_mended(lab):
    run, old, new = retuned(lab, 0.4)
    assert (run.status, harm(old, new), error_ratio(old, new) < 0.6, run.duration < 400) == ("improved", "", 1, 1)
    run, old, new = retuned(lab, 2.2)
    assert (run.status, new.peak < 2 < old.peak) == ("improved", True)


@pytest.mark.parametrize(
    ("fault", "reasons"),
    [
        ("saturation", [SATURATED]),
        ("frozen sensor", [SENSOR_FROZEN]),
        ("NaN readings", [SENSOR_FAILED]),
        ("reversed plant", [LARGE_ERROR, UNEXPLAINED]),
    ],
)
def test_fault_ends_it_with_the_gains_unchanged(lab, fault, reasons):
    run, _, _ = retuned(lab, 0.4, fault)
    assert (run.status in ("aborted", "rolled back"), run.reason in reasons) == (True, True)
    assert run.pid.gains == pytest.approx(lab.pid.gains, rel=1e-6)


class Device:
    """The exported C around the tests' own plant, with half its gain."""

    def __init__(self, folder, result):
        self.code = compiled(folder, result, limits=(-50, 50), retune=True)
        self.retuner, self.inputs, self.y, self.gain = ctypes.create_string_buffer(4096), [0.0] * 3, 0.0, 1.25
        self.code.library.loop_retune_step.restype = ctypes.c_float

    def call(self, name, *numbers):
        return self.code.library[f"loop_retune_{name}"](self.retuner, self.code.state, *map(ctypes.c_float, numbers))

    def gains(self):
        self.code.library.loop_get_gains(self.code.state, rho := (ctypes.c_float * 3)())
        return list(rho)

    def run(self, setpoint=0.0, until=lambda: False):
        """Gives the status at the end, and the reason."""
        step = self.code.library.loop_retune_step
        for noise in np.random.default_rng(0).normal(0, 0.003, 30_000):
            self.inputs.append(step(self.retuner, self.code.state, *map(ctypes.c_float, (setpoint, self.y + noise))))
            self.y += -np.expm1(-1 / 15) * (self.gain * self.inputs[-4] - self.y)
            if (status := max(self.call("poll") for _ in range(3))) or until():
                return retuner.STATUSES[status], self.call("reason")
        return "busy", 0


@pytest.fixture
def device(tmp_path, result):
    return Device(tmp_path, result)


def test_zeroed_retuner_is_a_plain_step_and_bad_arguments_start_nothing(device):
    assert [device.call("start", *numbers) for numbers in ((0, 1), (np.nan, 1), (1, -1))] == [0, 0, 0]
    assert device.run(setpoint=1.0)[0] == "kept"
    device.code.init(0, 0, 0)
    assert device.inputs[-1] == pytest.approx(device.code.step(1, 0), rel=1e-3)


@pytest.mark.parametrize(("max_error", "setpoint", "reason"), [(0.02, 0, LARGE_ERROR), (5, 2, SETPOINT_MOVED)])
def test_guards(device, max_error, setpoint, reason):
    before = device.gains()
    assert (device.call("start", 0.5, max_error), device.call("start", 0.5, max_error)) == (1, 0)
    device.run(until=lambda: len(device.inputs) > 4)
    assert (device.run(setpoint), device.gains()) == (("aborted", reason), before)


def test_gains_go_back_when_the_loop_contradicts_them(device):
    before = device.gains()
    device.call("start", 0.5, 5)
    assert device.run(until=lambda: device.gains() != before)[0] == "busy"
    device.gain *= 2.5
    assert (device.run()[0], device.gains()) == ("rolled back", before)


def test_stored_gains_come_back_unless_they_are_damaged(device):
    before, stored, code = device.gains(), ctypes.create_string_buffer(16), device.code
    device.call("start", 0.5, 5)
    assert device.run()[0] == "improved"
    code.library.loop_retune_save(code.state, stored)
    after, record = device.gains(), stored.raw
    code.init(0, 0, 0)
    for damaged in (bytes(16), b"\xff" * 16, bytes([record[0] ^ 1]) + record[1:]):
        assert (code.library.loop_retune_restore(code.state, damaged), device.gains()) == (0, before)
    assert (code.library.loop_retune_restore(code.state, record), device.gains()) == (1, after)


def test_it_needs_a_model_and_floating_point(tmp_path, result):
    with pytest.raises(sl.SafectlError, match="Export a Result"):
        sl.export_controller(result.controller, tmp_path, name="loop", retune=True)
    assert not list(tmp_path.iterdir())


def test_it_fits_a_cortex_m4(tmp_path):
    require(all(map(shutil.which, cortex_m.TOOLS)), "the Arm cross toolchain with QEMU")
    step, poll = cortex_m.measure_retuner(tmp_path, tuned_oven())
    assert (step.error, step.flash <= 24 * 1024, step.ram + step.stack <= 4096) == (0, True, True)
    assert (step.instructions <= 400, poll.instructions <= 200_000) == (True, True)
