"""The output folder, built as it is."""

import ctypes
import json
import shutil

import numpy as np
import pytest

import safectl_lite as sl
from tests.support.c_code import CController, require, run
from tools.avr import emulation as avr
from tools.cortex_m import emulation as cortex_m

FLAGS = {
    "float": [],
    "retune": ["--retune"],
    "integer": [
        "--real",
        "integer",
        "--sensor-range",
        "0",
        "200",
        "--sensor-counts",
        "4000",
        "--actuator-counts",
        "1000",
    ],
}


@pytest.fixture
def project(command, result, tmp_path):
    def export(kind):
        result.save(tmp_path / "result.json")
        status, _, errors = command(
            "export", tmp_path / "result.json", "--name", "loop", "--limits", 0, 100, *FLAGS[kind]
        )
        assert status == 0, errors
        return tmp_path

    return export


def test_cmake_builds_it_and_the_self_test_sees_a_changed_law(project):
    folder = project("retune")
    run("cmake", "-S", folder, "-B", folder / "build")
    run("cmake", "--build", folder / "build")
    assert run(str(folder / "build" / "loop_self_test")) == "passed\n"
    source = (folder / "loop.c").read_text()
    (folder / "loop.c").write_text(source.replace("r - y", "r - y + 0.05f"))
    assert CController(folder).library.loop_self_test() == 0


def test_platformio_manifest_lists_every_source(project):
    folder = project("retune")
    listed = json.loads((folder / "library.json").read_text())["build"]["srcFilter"]
    assert listed == ["-<*>", *(f"+<{file.name}>" for file in sorted(folder.glob("*.c")))]


@pytest.mark.parametrize(("core", "kind"), [("M4", "retune"), ("M0", "retune"), ("M0", "integer")])
def test_self_test_passes_on_a_cortex_m(project, core, kind):
    require(all(map(shutil.which, cortex_m.TOOLS)), "the Arm cross toolchain with QEMU")
    assert cortex_m.passes_its_self_test(core, project(kind))


@pytest.mark.parametrize("kind", ["float", "integer"])
def test_example_fits_an_arduino_uno(project, kind):
    require(all(map(shutil.which, avr.TOOLS)) and avr.ARDUINO.exists(), "the Arduino core")
    folder = project(kind)
    flash, ram = avr.sizes(avr.build_sketch(folder, folder / "examples" / "loop_loop" / "loop_loop.ino"))
    assert (3000 < flash < 16_000, ram < 700) == (True, True)


@pytest.mark.parametrize("kind", ["float", "integer"])
def test_loggers_lines_are_read_with_no_flags(project, kind):
    folder = project(kind)
    code, logger, line = CController(folder, kind), ctypes.create_string_buffer(64), ctypes.create_string_buffer(128)
    u, y = np.random.default_rng(0).integers(100, 900, (2, 121))
    code.library.loop_log_init(logger, 4)
    with (folder / "capture.txt").open("wb") as file:
        for sample in zip([800] * len(u), y.tolist(), u.tolist(), strict=True):
            length = code.library.loop_log(logger, *map(code.real, sample), line)
            file.write(line.raw[:length])
    log, (per_u, per_y) = sl.read_log(folder / "capture.txt"), (0.1, 0.05) if kind == "integer" else (1, 1)
    assert (log.dt, set(log.setpoint)) == (2, {800 * per_y})
    assert log.y == pytest.approx(per_y * y[:120:4])
    assert log.u == pytest.approx(per_u * u[:120].reshape(-1, 4).mean(axis=1), abs=0.051)


def test_users_own_build_file_stays(project, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text("mine")
    assert (project("float") / "CMakeLists.txt").read_text() == "mine"
