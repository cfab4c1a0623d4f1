"""FRC SysId's JSON: four open-loop tests, with rows of seconds, volts, rotations and rotations a second."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import LogError
from ...runtime.arguments import Array
from ...runtime.limits import MAX_JSON_BYTES, refuse_above
from ..encoding import encoding_of
from ..signals import Contents, FileLoop, FileStart, MechanismSignals, Signal, Span

_TESTS = ("slow-forward", "slow-backward", "fast-forward", "fast-backward")
_DRIVETRAIN_COLUMNS = 9
_BETWEEN_TESTS = 1000.0  # seconds that are put there, since tests from two sessions may overlap in time


def recognises(start: FileStart) -> bool:
    """By the name of one of its tests."""
    return start.text.lstrip().startswith("{") and any(f'"{name}"' in start.text for name in _TESTS)


def read(path: Path) -> Contents:
    """Positions and speeds are converted to the file's `units`."""
    refuse_above(MAX_JSON_BYTES, path.stat().st_size, "bytes of JSON", "Run shorter tests.")
    try:
        document = json.loads(path.read_text(encoding_of(path), errors="replace"))
    except ValueError as error:
        raise LogError(f"{path.name} is SysId's JSON, but is damaged or cut short ({error}). Save it again.") from None
    kind, scale = str(document.get("test", "")).lower(), float(document.get("unitsPerRotation", 1.0))
    tests, spans, notes, end = [], [], [], 0.0
    for name in (name for name in _TESTS if len(document.get(name, ())) > 1):
        columns = np.array(_columns(np.array(document[name], dtype=float), "angular" in kind, scale))
        is_whole = np.isfinite(columns).all(axis=0)
        if not is_whole.all():
            notes.append(f"{np.sum(~is_whole)} row(s) of {name} hold something other than numbers, and were left out.")
        if is_whole.sum() < 2:
            continue
        time, volts, position, velocity = columns[:, is_whole]
        time = time - time[0] + end
        tests.append([time, volts, position, velocity])
        spans.append(Span(time[0], time[-1], name, 0.0 if velocity[0] == 0 else None))
        end = time[-1] + _BETWEEN_TESTS
    if not tests:
        raise LogError(f"{path.name} is SysId's JSON, but holds no test. Run the four tests, and save it again.")
    time, *values = np.hstack(tests)
    unit = "radians" if "angular" in kind else str(document.get("units", "rotations")).lower()
    signals = [
        Signal.of(name, time, column) for name, column in zip(("voltage", "position", "velocity"), values, strict=True)
    ]
    loops = mechanism_loops(signals, spans, kind if kind in ("arm", "elevator") else "simple", unit)
    return Contents("a SysId log", loops, {signal.name: partial(Signal, *signal) for signal in signals}, notes)


def _columns(rows: Array, is_angular: bool, scale: float) -> list[Array]:
    """A drivetrain's two sides are averaged."""
    if rows.ndim != 2 or rows.shape[1] not in (4, _DRIVETRAIN_COLUMNS):
        raise LogError(
            "A SysId test has rows of neither 4 nor 9 numbers, so it is of an unknown version. Export it as CSV."
        )
    if rows.shape[1] < _DRIVETRAIN_COLUMNS:
        return [rows[:, 0], rows[:, 1], scale * rows[:, 2], scale * rows[:, 3]]
    if is_angular:
        return [rows[:, 0], (rows[:, 2] - rows[:, 1]) / 2, rows[:, 7], rows[:, 8]]
    return [rows[:, 0], rows[:, 1:3].mean(axis=1), scale * rows[:, 3:5].mean(axis=1), scale * rows[:, 5:7].mean(axis=1)]


def mechanism_loops(
    signals: Sequence[Signal], spans: Sequence[Span], kind: str, unit: str
) -> dict[str, Callable[[], FileLoop]]:
    """The speed's and the position's, from the voltage, the position and the velocity."""
    voltage, position, velocity = signals
    mechanism = MechanismSignals(kind, unit, position, velocity)
    outputs = {
        "velocity": velocity._replace(name=f"velocity ({unit}/s)"),
        "position": position._replace(name=f"position ({unit})"),
    }
    return {
        name: partial(
            FileLoop, voltage, output, stated={"integrating": name == "position"}, spans=spans, mechanism=mechanism
        )
        for name, output in outputs.items()
    }
