"""Finding the input, output and time columns."""

import numbers
import re
import unicodedata
from typing import Any

from ..errors import LogError
from .clock import looks_like_stamp
from .table import Table, printable

# In each role, a name in an earlier group wins.
_OBVIOUS = {
    "input": [{"u", "op", "cv", "mv", "co"}, {"input"}],
    "output": [{"y", "pv"}, {"output"}],
    "time": [{"time", "timestamp", "time stamp", "datetime", "date time", "date_time", "date/time"}, {"t"}],
}
_SECONDS_IN = {
    **dict.fromkeys(["ns"], 1e-9),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_WITH_UNIT = re.compile(rf"(.*?)\s*[(\[]([^()\[\]]*)[)\]]|(.*?)(?: in |\s*[_ /]\s*)({'|'.join(_SECONDS_IN)})")


def normal(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip().strip("\"'\ufeff").split())


def split_unit(name: str) -> tuple[str, str]:
    """("time", "ms") from "Time (ms)" or "time_ms"."""
    found = _WITH_UNIT.fullmatch(normal(name)[:200])
    return (found[1] or found[3] or "", (found[2] or found[4] or "").strip()) if found else (normal(name), "")


def is_obvious(name: str) -> bool:
    return any(_stem(name, role) in group for role, groups in _OBVIOUS.items() for group in groups)


def seconds_per_unit(table: Table, index: int) -> float:
    name = table.names[index]
    for unit in (split_unit(name)[1], normal(table.units.get(index, "")).strip("()[] "), normal(name)):
        if unit in _SECONDS_IN:
            return _SECONDS_IN[unit]
    return 1.0


def find_column(table: Table, wanted: Any, role: str) -> int | None:
    """The column that the user named, or else the one obvious column for the role, or else None."""
    if wanted is None:
        return _obvious_column(table, role)
    if isinstance(wanted, str):
        for key in (str.strip, normal, lambda name: split_unit(name)[0]):
            target = wanted.strip() if key is str.strip else normal(wanted)
            matches = [index for index, name in enumerate(table.names) if name and key(name) == target]
            if len(matches) > 1:
                raise LogError(f"Several columns are called {wanted!r}. Give the {role}'s number. {listing(table)}")
            if matches and not wanted.strip().isdecimal():
                return matches[0]
            if matches and not 1 <= int(wanted) <= len(table.names):
                return matches[0]
        wanted = int(wanted) if wanted.strip().isdecimal() and len(wanted) < 10 else wanted
    if isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool) and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    raise LogError(f"There is no column {wanted!r} for the {role}. Give a name, or a number from 1. {listing(table)}")


def _stem(name: str, role: str) -> str:
    """Without its unit, and without the tag in a name such as TIC101.PV."""
    stem = split_unit(name)[0]
    tagged = re.fullmatch(r".+[._:/ -](op|cv|mv|co|pv)", stem)
    return tagged[1] if tagged and role != "time" else stem


def _obvious_column(table: Table, role: str) -> int | None:
    for group in _OBVIOUS[role]:
        matches = [index for index, name in enumerate(table.names) if _stem(name, role) in group]
        if len(matches) > 1 and role == "time":  # T is often a temperature beside t
            matches = [index for index in matches if table.names[index].startswith("t")] or matches
        if matches:
            return matches[0] if len(matches) == 1 else None
    if role != "time":
        return None
    stamps = [index for index, cell in table.examples.items() if looks_like_stamp(cell)]
    return stamps[0] if len(stamps) == 1 else None


def listing(table: Table) -> str:
    entries = [
        f"{index + 1}: {printable(name)}" if name else f"{index + 1}: (no name; {printable(table.examples[index], 24)})"
        for index, name in enumerate(table.names)
        if name or table.examples.get(index)
    ]
    return f"The columns are {', '.join(entries[:40])}{', ...' if len(entries) > 40 else ''}."
