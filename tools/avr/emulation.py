"""The exported controller on a simulated ATmega328P, and in an Arduino sketch."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..trial import Measurement, call, export_pid

HERE = Path(__file__).parent
TOOLS = ("avr-gcc", "avr-g++", "simavr")
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
_FLAGS = ["-mmcu=atmega328p", "-Os", "-DF_CPU=16000000L", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
_CPP_FLAGS = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-DDECIMAL_DIG=9"]
_CORE_C = ("wiring", "wiring_analog", "wiring_digital", "hooks")
_SERIAL = ("HardwareSerial", "HardwareSerial0", "Print", "abi")
_STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror"]


def sizes(image: Path) -> tuple[int, int]:
    """Flash and static RAM."""
    text, data, bss = map(int, call("avr-size", image).splitlines()[1].split()[:3])
    return text + data, data + bss


def measure_controller(folder: Path, real: str) -> Measurement:
    expected, tolerance = export_pid(folder, real, 100)
    image, kept = folder / "image.elf", [f"-Wl,-u,loop_{name}" for name in ("init", "select")]
    call(
        "avr-gcc", *_FLAGS, *_STRICT, "-nostartfiles", "-Wl,-e,loop_step", *kept, folder / "loop.c", "-lm", "-o", image
    )
    (flash, ram), helpers = sizes(image), re.findall(r"\b__\w*(?:sf|fp_)\w*", call("avr-nm", image))
    call(
        "avr-gcc", *_FLAGS, "-std=gnu99", "-I", folder, folder / "loop.c", HERE / "run_controller.c", "-lm", "-o", image
    )
    got = defaultdict(list)
    for label, value in re.findall(r"([a-z]+) (-?\d+);", call("simavr", "-m", "atmega328p", "-f", 16_000_000, image)):
        got[label.removeprefix("m")].append(int(value))  # simavr colours each line, with a code that ends in m
    error = np.abs(np.array(got["thousandths"]) / 1000 - expected).max() / np.abs(expected).max()
    figures = flash, ram + got["state"][0], None, float(np.mean(got["cycles"])), tuple(helpers)
    return Measurement(f"ATmega328P, PID step, {real}", *figures, error, max(tolerance, 1e-5))


def build_sketch(folder: Path, sketch: Path) -> Path:
    """As the Arduino IDE does: every source in the folder and the sketch, against the core."""
    core, image = ARDUINO / "cores" / "arduino", folder / "sketch.elf"
    flags = [*_FLAGS, "-DARDUINO=10800", "-I", core, "-I", ARDUINO / "variants" / "standard", "-I", folder]
    for source in (*folder.glob("*.c"), *(core / f"{name}.c" for name in _CORE_C)):
        call("avr-gcc", *flags, "-std=gnu11", "-c", source, "-o", folder / f"{source.stem}.o")
    parts = ("main", *(_SERIAL if "Serial" in sketch.read_text("utf-8") else ()))
    sources = [
        "-include",
        "Arduino.h",
        "-x",
        "c++",
        sketch,
        *(core / f"{name}.cpp" for name in parts),
        "-x",
        "none",
    ]
    call("avr-g++", *flags, *_CPP_FLAGS, *sources, *folder.glob("*.o"), "-lm", "-o", image)
    return image
