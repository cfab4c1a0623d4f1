"""Klipper's klippy.log: a `Stats` line each second, and the configuration at each start."""

import re
from array import array
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import LogError
from ...runtime.limits import MAX_ROWS, MAX_TAGS, refuse_above, refuse_too_many_rows
from ..encoding import lines_of
from ..signals import Contents, FileLoop, FileStart, Signal, Span

_LOOP_DT = 0.3  # seconds between a thermistor's reports
_BETWEEN_STARTS = 1000.0  # seconds that are put between two runs, since the host's clock may have restarted
_AT_REST = 0.5, 3.0  # degrees that a resting heater moves in its first rows, and lies above the coldest reading
_TIME = re.compile(r"Stats (\d{1,12}(?:\.\d+)?):")
_HEATER = re.compile(r": target=(\d{1,4}) temp=(-?\d{1,4}\.\d) pwm=(\d\.\d{3})")
_SECTION = re.compile(r"\[(?:heater_generic )?([\w.-]+)\]\s*$")
_SETTING = re.compile(r"(control|pid_k[pid]|max_power|smooth_time) = (\S+)\s*$")
Settings = dict[str, str]


def recognises(start: FileStart) -> bool:
    """By its configuration's heading, or by a line of its statistics."""
    return "===== Config file =====" in start.text or bool(
        re.search(r"^Stats [\d.]+: .*(?:gcodein|sysload)=", start.text, re.M)
    )


@dataclass
class _Heater:
    """Its rows (line, time, target, temperature and pwm), and the first row and the settings of each run."""

    rows: "array[float]" = field(default_factory=lambda: array("d"))
    runs: dict[int, tuple[int, Settings]] = field(default_factory=dict)

    def columns(self) -> Any:
        return np.frombuffer(self.rows).reshape(-1, 5).T


def read(path: Path) -> Contents:
    """As a stream. The lines that are damaged are passed over."""
    heaters: dict[str, _Heater] = {}
    config: dict[str, Settings] = {}
    section: Settings | None = None
    run, offset, last = 0, 0.0, -np.inf
    for number, line in enumerate(lines_of(path), 1):
        if stamp := _TIME.match(line):
            section = None
            if float(stamp[1]) + offset <= last:
                run, offset = run + 1, last + _BETWEEN_STARTS - float(stamp[1])
            last = float(stamp[1]) + offset
            for found in _HEATER.finditer(line):
                name = line[line.rfind(" ", 0, found.start()) + 1 : found.start()][:60]
                heater = heaters.get(name) or heaters.setdefault(name, _Heater())
                heater.runs.setdefault(run, (len(heater.rows) // 5, config.get(name, {})))
                heater.rows.extend((number, last, *map(float, found.groups())))
                if len(heater.rows) > 5 * MAX_ROWS:
                    refuse_too_many_rows(len(heater.rows) // 5, "rows or more")
            refuse_above(MAX_TAGS, len(heaters), "heaters", "Check that this is a klippy.log.")
        elif line.startswith("===== Config file"):
            config, section = {}, {}
        elif line.startswith("Start printer at"):
            run += 1
        elif section is not None and line.startswith("["):
            section = config.setdefault(found[1], {}) if (found := _SECTION.match(line)) else {}  # type: ignore[assignment]
        elif section is not None and (setting := _SETTING.match(line)):
            section[setting[1]] = setting[2]
    if not heaters:
        raise LogError(f"{path.name} is a Klipper log with no heater's readings. Heat up from cold, and save it again.")
    loops = {name: partial(_loop, name, heater, config.get(name)) for name, heater in heaters.items()}
    fields = {"target": 2, "temp": 3, "pwm": 4}
    signals = {
        f"{name}.{key}": partial(_signal, f"{name}.{key}", heater, fields[key])
        for name, heater in heaters.items()
        for key in fields
    }
    return Contents("a Klipper log", loops, signals)


def _signal(name: str, heater: _Heater, column: int) -> Signal:
    """A temperature of exactly zero is no reading."""
    columns = heater.columns()
    return Signal(name, columns[1], np.where(columns[3] == 0, np.nan, columns[column]), columns[0].astype(int))


def _loop(name: str, heater: _Heater, latest: Settings | None) -> FileLoop:
    """The baseline is that of the last run. Runs under other settings are left out."""
    _, time, _, temperature, pwm = heater.columns()
    firsts, settings = zip(*heater.runs.values(), strict=True)
    spans, coldest = [], temperature[temperature != 0].min(initial=np.inf)
    for number, (first, end) in enumerate(zip(firsts, [*firsts[1:], len(time)], strict=True), 1):
        valid = first + np.flatnonzero(temperature[first:end])[:5]
        is_resting = (
            len(valid)
            and not pwm[valid[0]]
            and np.all([np.ptp(temperature[valid]), temperature[valid[0]] - coldest] < np.array(_AT_REST))
        )
        other = "" if settings[number - 1] == settings[-1] else "it ran with other settings than the last"
        spans.append(Span(time[first], time[end - 1], f"start {number}", 0.0 if is_resting else None, other))
    notes = []
    if latest is not None and latest != settings[-1]:
        notes.append(
            "The heater's settings changed after its last readings. Those under which it ran are the baseline."
        )
    if settings[-1].get("control") == "watermark":
        notes.append("This heater is under on/off control (watermark), so the file states no gains.")
    signals = (_signal(f"{name}.{key}", heater, column) for key, column in (("pwm", 4), ("temp", 3), ("target", 2)))
    return FileLoop(*signals, stated=_stated(settings[-1], name), spans=spans, notes=notes)  # type: ignore[misc, arg-type]


def _stated(settings: Settings, name: str) -> dict[str, Any]:
    try:
        numbers = {key: float(value) for key, value in settings.items() if key != "control"}
    except ValueError:
        raise LogError(
            f"The configuration of {name} in this log is damaged. Save the log again, or cut that part."
        ) from None
    stated = {
        "block": "klipper",
        "full_output": 1.0,
        "loop_dt": _LOOP_DT,
        "limits": (0.0, numbers.get("max_power", 1.0)),
    }
    stated["tf"] = round(max(numbers.get("smooth_time", 1.0) - _LOOP_DT, 0.0), 9)
    gains = {term: numbers[f"pid_{term}"] for term in ("kp", "ki", "kd") if f"pid_{term}" in numbers}
    return stated | (gains if len(gains) == 3 and settings.get("control") == "pid" else {})
