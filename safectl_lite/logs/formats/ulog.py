"""PX4's ULog, through pyulog."""

import contextlib
import io
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import LogError
from ..signals import Contents, FileLoop, FileStart, FirmwareGain, Signal, Span, library

_MAGIC = b"ULog\x01\x12\x35"
_AXES = ("roll", "pitch", "yaw")
_ARMED = 2  # of vehicle_status.arming_state


def recognises(start: FileStart) -> bool:
    """By its first seven bytes."""
    return start.data.startswith(_MAGIC)


def read(path: Path) -> Contents:
    """Each topic's field is a signal, as topic.field, and each axis' rate loop is a loop."""
    pyulog, printed = library("pyulog", "px4", path, "a PX4 log"), io.StringIO()
    with contextlib.redirect_stdout(printed), path.open("rb") as file:
        log = pyulog.ULog(file)
    notes = ["Parts of the file are damaged, and were passed over."] if log.file_corruption else []
    notes += ["The file is of a newer ULog version than pyulog knows, and was read as far as possible."] * (
        "version" in printed.getvalue()
    )
    signals = {
        (name := f"{topic.name}{f'_{topic.multi_id}' if topic.multi_id else ''}.{field}"): partial(
            _signal, name, topic.data, field
        )
        for topic in log.data_list
        for field in topic.data
        if field != "timestamp"
    }
    if not signals:
        raise LogError(f"{path.name} is a PX4 log with no data, so it is cut short or damaged. Download it again.")
    return Contents("a PX4 log", {axis: partial(_loop, log, signals, axis) for axis in _AXES}, signals, notes)


def _signal(name: str, data: Any, field: str) -> Signal:
    return Signal.of(name, data["timestamp"] / 1e6, data[field])


def _loop(log: Any, signals: Any, axis: str) -> FileLoop:
    def first_of(*names: str) -> Signal | None:
        return next((signals[name]() for name in names if name in signals), None)

    index = _AXES.index(axis)
    torque = first_of(f"vehicle_torque_setpoint.xyz[{index}]", f"actuator_controls_0.control[{index}]")
    rate = first_of(f"vehicle_angular_velocity.xyz[{index}]", f"vehicle_attitude.{axis}speed")
    if torque is None or rate is None:
        raise LogError(
            "This PX4 log lacks the rate loop's torque or its rate. Set SDLOG_PROFILE to high rate, and fly again."
        )
    prefix = f"MC_{axis.upper()}RATE_"
    changes = [(time / 1e6, name, value) for time, name, value in log.changed_parameters if name.startswith(prefix)]
    parameters = log.initial_parameters | {name: value for _, name, value in changes}
    stated: dict[str, Any] = {"limits": (-1.0, 1.0)}
    overall = float(parameters.get(f"{prefix}K", 1.0))
    terms = {f"{prefix}{letter}": f"k{letter.lower()}" for letter in "PID" if f"{prefix}{letter}" in parameters}
    if len(terms) == 3:
        stated |= {term: overall * float(f"{parameters[name]:.7g}") for name, term in terms.items()} | {
            "c": 0.0,
            "tf": 0.0,
        }
        stated |= {"kv": float(parameters[f"{prefix}FF"])} if parameters.get(f"{prefix}FF") else {}
    if parameters.get("IMU_GYRO_RATEMAX", 0) > 0:
        stated["loop_dt"] = 1 / parameters["IMU_GYRO_RATEMAX"]
    spans = _in_flight(first_of("vehicle_status.arming_state"), first_of("vehicle_land_detected.landed"), changes)
    gains = [FirmwareGain(name, term, overall) for name, term in terms.items()]
    return FileLoop(torque, rate, first_of(f"vehicle_rates_setpoint.{axis}"), stated, spans, firmware_gains=gains)


def _in_flight(arming: Signal | None, landed: Signal | None, changes: list[Any]) -> list[Span] | None:
    """On the ground the torque is logged, but turns nothing."""
    if arming is None:
        return None
    changed = max((time for time, _, _ in changes), default=-np.inf)
    times = np.unique([*arming.time, *(() if landed is None else landed.time), *([changed] if changes else [])])
    reasons = np.where(times < changed, "other gains ran then", "")
    reasons = reasons if landed is None else np.where(landed.at(times) == 1, "the craft was on the ground", reasons)
    reasons = np.where(arming.at(times) != _ARMED, "the craft was not armed", reasons)
    starts = np.flatnonzero(np.append(True, reasons[1:] != reasons[:-1]))
    stops = np.append(times[starts[1:]] - 1e-6, np.inf)
    return [Span(times[start], stop, unusable=str(reasons[start])) for start, stop in zip(starts, stops, strict=True)]
