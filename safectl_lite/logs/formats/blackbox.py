"""The CSV that blackbox_decode makes of a Betaflight or INAV flight, and the NAME.headers.csv beside it."""

import csv
import math
import re
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import LogError
from ..cells import to_numbers
from ..columns import without_unit
from ..encoding import lines_of
from ..signals import Contents, FileLoop, FileStart, FirmwareGain, Signal
from ..table import Table
from ..text import read_text

AXES = ("roll", "pitch", "yaw")
_TERMS = ("kp", "ki", "kd")
# Our gain for each unit of P, I and D. Betaflight's are PTERM_SCALE and its kin, in pid.h.
_SCALES = {"betaflight": (0.032029, 0.244381, 0.000529), "inav": (1 / 31, 1 / 4, 1 / 1905)}
_MOST_HEADERS = 1000


def recognises(start: FileStart) -> bool:
    """By its header's names."""
    return all(name in start.text[:5000].lower() for name in ("loopiteration", "axisp[0]", "gyroadc[0]"))


def read(path: Path) -> Contents:
    """Each axis' rate loop."""
    table, headers = read_text(path, ["loopIteration", "axisP[0]"]), _headers(path)
    loops = {name: partial(_loop, table, headers, axis) for axis, name in enumerate(AXES)}
    return Contents("a blackbox log", loops, notes=table.warnings, is_also_a_table=True)


def _headers(path: Path) -> dict[str, str]:
    beside = path.with_name(f"{path.stem}.headers.csv")
    if not beside.is_file():
        return {}
    return {
        row[0].strip(): row[1].strip() for row in csv.reader(islice(lines_of(beside), _MOST_HEADERS)) if len(row) > 1
    }


def _number(headers: dict[str, str], *names: str) -> float | None:
    found = (re.match(r"\d{1,9}", headers.get(name, "")) for name in names)
    return next((float(match[0]) for match in found if match and float(match[0])), None)


def _loop(table: Table, headers: dict[str, str], axis: int) -> FileLoop:
    places = {without_unit(name): index for index, name in enumerate(table.names)}
    if "time" not in places:
        raise LogError("This blackbox log has no time column. Decode it again with blackbox_decode's defaults.")
    names = [
        "time",
        *(f"{name}[{axis}]" for name in ("gyroadc", "axisp", "axisi", "axisd", "axisf", "setpoint", "axisrate")),
    ]
    present = [name for name in names if name in places]
    rows, cells = table.extract([places[name] for name in present])
    values = {
        name.split("[")[0]: column
        for name, column in to_numbers(dict(zip(present, cells, strict=True)), None, table.warnings).items()
    }
    unit = re.search(r"\((\w+)\)", table.names[places["time"]])
    time = values["time"] * {"us": 1e-6, "ms": 1e-3, "s": 1.0}.get(unit[1] if unit else "us", 1e-6)
    stated, gains, notes = _stated(headers, axis)
    output = sum(values[name] for name in ("axisp", "axisi", "axisd", "axisf") if name in values)
    output = np.clip(output, *stated["limits"]) if "limits" in stated else output  # the sum is logged unclipped
    setpoint = values.get("setpoint", values.get("axisrate"))
    if setpoint is None and stated.get("kp"):
        setpoint = values["gyroadc"] + values["axisp"] / stated["kp"]
        notes.append("The log has no setpoint, so it was worked out from the P term.")
    return FileLoop(
        Signal.of(f"{AXES[axis]} PID sum", time, output, rows),
        Signal.of(f"gyroADC[{axis}]", time, values["gyroadc"], rows),
        None if setpoint is None else Signal.of(f"{AXES[axis]} setpoint", time, setpoint, rows),
        stated,
        notes=notes,
        firmware_gains=gains,
    )


def _stated(headers: dict[str, str], axis: int) -> tuple[dict[str, Any], list[FirmwareGain], list[str]]:
    """Only Betaflight's scaling has been confirmed in its source."""
    revision = headers.get("Firmware revision", "").lower()
    firmware = next((name for name in _SCALES if name in revision), None)
    numbers = re.findall(r"\d{1,6}", headers.get(f"{AXES[axis]}PID", ""))[:3]
    labels = [f"{term[1]}_{AXES[axis]}" for term in _TERMS]
    if firmware is None or len(numbers) < 3:
        note = "No gains are stated. Decode with --save-headers, and keep NAME.headers.csv beside the log."
        return {}, [FirmwareGain(label, term, None) for label, term in zip(labels, _TERMS, strict=True)], [note]
    stated: dict[str, Any] = {
        term: float(number) * scale for term, number, scale in zip(_TERMS, numbers, _SCALES[firmware], strict=True)
    }
    cutoff = _number(headers, "dterm_lpf1_static_hz", "dterm_lowpass_hz", "dterm_lpf_hz")
    stated |= {"c": 0.0, "tf": 1 / (2 * math.pi * cutoff) if cutoff else 0.0}
    if period := _number(headers, "looptime"):
        stated["loop_dt"] = period * (_number(headers, "pid_process_denom") or 1) / 1e6
    if limit := _number(headers, "pidsum_limit_yaw" if AXES[axis] == "yaw" else "pidsum_limit"):
        stated["limits"] = -limit, limit
    scales = _SCALES[firmware] if firmware == "betaflight" else [None] * 3
    note = "The firmware's notch filters, throttle scaling and feedforward are not part of the law that is tuned."
    return stated, list(map(FirmwareGain, labels, _TERMS, scales)), [note]
