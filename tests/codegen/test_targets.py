import shutil

import pytest

import safectl_lite as sl
from tests.support.c_code import require
from tools.avr import emulation as avr
from tools.cortex_m import emulation as cortex_m


@pytest.mark.parametrize(("core", "real"), [("M4", "float"), ("M4", "double"), ("M0", "float"), ("M0", "integer")])
def test_controller_on_a_cortex_m(tmp_path, core, real):
    require(all(map(shutil.which, cortex_m.TOOLS)), "the Arm cross toolchain with QEMU")
    step = cortex_m.measure_controller(tmp_path, real, core)
    assert step.error <= step.allowed_error
    assert bool(step.helpers) == ((core, real) in (("M4", "double"), ("M0", "float")))
    assert 20 < step.instructions <= (70 if (core, real) == ("M4", "float") else 5000)


@pytest.mark.parametrize("real", ["float", "double"])
def test_solver_on_a_cortex_m4(tmp_path, result, real):
    require(all(map(shutil.which, cortex_m.TOOLS)), "the Arm cross toolchain with QEMU")
    solver = cortex_m.measure_solver(tmp_path, real, result)
    assert solver.error <= solver.allowed_error
    assert solver.flash <= 64 * 1024
    assert solver.ram + solver.stack <= 16 * 1024


@pytest.mark.parametrize("real", ["float", "double", "integer"])
def test_controller_on_an_atmega(tmp_path, real):
    require(all(map(shutil.which, avr.TOOLS)), "the AVR toolchain with simavr")
    step = avr.measure_controller(tmp_path, real)
    assert step.error <= step.allowed_error
    assert bool(step.helpers) == (real != "integer")
    assert step.ram < 100


def test_arduino_sketch_builds_with_its_tables_in_flash(tmp_path, result):
    require(all(map(shutil.which, avr.TOOLS)) and avr.ARDUINO.exists(), "the Arduino core")
    sl.export_controller(result, tmp_path, name="heater", limits=(0, 255))
    flash, ram = avr.sizes(avr.build_sketch(tmp_path, avr.HERE / "sketch.ino"))
    assert 1000 < flash < 8000
    assert ram < 120
