"""WPILib's data log, version 1.0, as its datalog.adoc specifies it. All numbers are little-endian.

A record is a byte that gives three lengths, then an entry's id, the payload's size, a time in µs, and the payload.
Records of entry 0 start the other entries, and give their names and types.
"""

import mmap
import struct
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import LogError
from ...runtime.limits import MAX_COLUMNS, refuse_above
from ..signals import Contents, FileLoop, FileStart, Signal, Span
from .sysid import mechanism_loops

_MAGIC, _HEADER_BYTES = b"WPILOG", 12
_NUMBERS = {"double": "<f8", "float": "<f4", "int64": "<i8", "boolean": "u1"}
_TESTS = tuple(f"{kind}-{way}".encode() for kind in ("quasistatic", "dynamic") for way in ("forward", "reverse"))
_STATE = "sysid-test-state-"
_AT_REST = 0.02  # of the highest speed


def recognises(start: FileStart) -> bool:
    """By its first six bytes."""
    return start.data.startswith(_MAGIC)


@dataclass
class _Entry:
    kind: str
    metadata: str
    times: "array[float]" = field(default_factory=lambda: array("d"))
    numbers: bytearray = field(default_factory=bytearray)
    texts: list[bytes] = field(default_factory=list)

    def signal(self, name: str) -> Signal:
        return Signal.of(name, self.times, np.frombuffer(self.numbers, _NUMBERS[self.kind]))


def read(path: Path) -> Contents:
    """Every entry that holds one number is a signal. A SysId routine's motors are loops too."""
    notes: list[str] = []
    entries: dict[str, _Entry] = {}
    by_id: dict[int, _Entry] = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for number, time, payload in _records(data, notes):
            entry = by_id.get(number)
            if number == 0 and payload[:1] == b"\0" and (started := _started(payload)):
                refuse_above(10 * MAX_COLUMNS, len(entries), "entries", "Log fewer.")
                by_id[started[0]] = entries.setdefault(started[1], _Entry(*started[2:]))
            elif entry is not None and entry.kind in _NUMBERS and len(payload) == int(_NUMBERS[entry.kind][-1]):
                entry.times.append(time)
                entry.numbers += payload
            elif entry is not None and entry.kind == "string" and len(payload) < 32:
                entry.times.append(time)
                entry.texts.append(payload)
    signals = {name: partial(entry.signal, name) for name, entry in entries.items() if entry.numbers}
    return Contents("a WPILib data log", _loops(entries), signals, notes)


def _records(data: Any, notes: list[str]) -> Iterator[tuple[int, float, bytes]]:
    if len(data) < _HEADER_BYTES:
        raise LogError("This WPILib data log is cut short inside its header. Copy it from the robot again.")
    minor, major, extra = struct.unpack_from("<BBI", data, len(_MAGIC))
    if major != 1:
        raise LogError(
            f"This WPILib data log has version {major}.{minor}, and only version 1 is known. Export it as CSV."
        )
    at, size = _HEADER_BYTES + extra, len(data)
    while at < size:
        lengths = data[at]
        id_end = at + 2 + (lengths & 3)
        size_end = id_end + 1 + (lengths >> 2 & 3)
        start = size_end + 1 + (lengths >> 4 & 7)
        end = start + int.from_bytes(data[id_end:size_end], "little")
        if end > size:
            notes.append(f"The file is cut short or damaged at byte {at:,}. What comes before that was read.")
            return
        yield (
            int.from_bytes(data[at + 1 : id_end], "little"),
            int.from_bytes(data[size_end:start], "little") / 1e6,
            data[start:end],
        )
        at = end


def _started(payload: bytes) -> tuple[int, str, str, str] | None:
    """An entry's id, name, type and metadata. None for a damaged record."""
    texts, at = [], 5
    for _ in range(3):
        end = at + 4 + int.from_bytes(payload[at : at + 4], "little")
        if end > len(payload):
            return None
        texts.append(payload[at + 4 : end].decode(errors="replace"))
        at = end
    return int.from_bytes(payload[1:5], "little"), texts[0], texts[1], texts[2]


def _loops(entries: dict[str, _Entry]) -> dict[str, Callable[[], FileLoop]]:
    """SysIdRoutine names its entries QUANTITY-MOTOR-ROUTINE. With several motors, a loop's name ends in its own."""
    motors = {}
    for state in (name for name in entries if name.startswith(_STATE)):
        ending = "-" + state.removeprefix(_STATE)
        for motor in (
            name.removeprefix("voltage-") for name in entries if name.startswith("voltage-") and name.endswith(ending)
        ):
            names = [f"{quantity}-{motor}" for quantity in ("voltage", "position", "velocity")]
            if all(name in entries and entries[name].numbers for name in names):
                signals = [entries[name].signal(name) for name in names]
                unit = entries[names[1]].metadata.lower() or "unit"
                motors[motor] = mechanism_loops(signals, _spans(entries[state], signals[2]), "", unit)
    return {
        name + f"-{motor}" * (len(motors) > 1): loop for motor, loops in motors.items() for name, loop in loops.items()
    }


def _spans(state: _Entry, velocity: Signal) -> list[Span]:
    changes = [index for index, text in enumerate(state.texts) if not index or text != state.texts[index - 1]]
    spans = []
    for index, stop in zip(changes, [*(state.times[index] for index in changes[1:]), np.inf], strict=True):
        if state.texts[index] in _TESTS:
            first = velocity.values[
                min(int(np.searchsorted(velocity.time, state.times[index])), len(velocity.time) - 1)
            ]
            before = 0.0 if abs(first) <= _AT_REST * np.abs(velocity.values).max() else None
            spans.append(Span(state.times[index], stop - 1e-6, state.texts[index].decode(), before))
    return spans
