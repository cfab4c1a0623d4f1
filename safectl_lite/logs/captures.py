"""Serial captures: a monitor's time prefix, and lines of name:value pairs or of JSON."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ..runtime.limits import MAX_COLUMNS, refuse_above
from .clock import DATE
from .grid import Row
from .json_tables import flattened

MONITOR_TIME = "monitor time"
_AGAIN = "\0"
_CLOCK = rf"(?:{DATE}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d{{1,6}})?"
# Arduino's and PlatformIO's monitors, terminals that put the time in brackets, and ESP-IDF's log lines.
_PREFIX = re.compile(
    rf"\s*(?:({_CLOCK}) ?-?> ?|\[({_CLOCK})\] ?|(?:\x1b\[[\d;]*m)?[IDWEV] \((\d+)\) [\w.-]+: )", re.IGNORECASE
)
_SPACED_UNIT = r"ms|us|µs|msec|millis|s|sec|seconds|min|h|%|°?[CFK]|deg|m?V|m?A|rpm|Hz|bar"
_PAIR = re.compile(
    r"(?<![^\W\d])([^\W\d][^:=,;|\t]{0,60}?)[ \t]{0,20}[:=][ \t]{0,20}"
    r"([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?(?![\d:])|(?i:nan|-?inf|ovf|true|false)\b)"
    rf"(?:([^\W\d]{{1,8}}|%|°\w)(?![\w:=])| ({_SPACED_UNIT})(?![\w]| ?[:=]))?"
)

Fields = dict[str, str]


def has_prefix(head: Sequence[str]) -> bool:
    """Whether most lines start with a monitor's time."""
    lines = [line for line in head[len(head) // 2 :] if line.strip()]
    return 2 * sum(_PREFIX.match(line) is not None for line in lines) > len(lines)


def split_prefix(line: str) -> tuple[str, str]:
    """The time, as a clock, and the rest of the line."""
    found = _PREFIX.match(line)
    if found is None:
        return "", line
    if found[3] is None:
        return found[1] or found[2], line[found.end() :]
    seconds, milliseconds = divmod(int(found[3][:18]), 1000)
    clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{milliseconds:03}"
    return clock, line[found.end() :].removesuffix("\x1b[0m")


def _pairs(line: str) -> Fields:
    """A unit after the value joins the name."""
    found = _PAIR.findall(line) if ":" in line or "=" in line else []
    return _apart(
        [(f"{name} ({glued or spaced})" if glued or spaced else name, value) for name, value, glued, spaced in found]
    )


def _apart(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """A name that repeats in a row is two columns of that name, between which the user must choose."""
    fields: dict[str, Any] = {}
    for name, value in pairs:
        while name in fields:
            name += _AGAIN
        fields[name] = value
    return fields


def _record(line: str) -> Fields:
    try:
        record = json.loads(line.strip().rstrip(","), object_pairs_hook=_apart)
    except (ValueError, RecursionError):
        return {}
    return {name: _as_cell(value) for name, value in flattened(record).items()} if isinstance(record, dict) else {}


def _as_cell(value: Any) -> str:
    """An exponent cannot be mistaken for grouped thousands."""
    return "" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value)


class NamedFields:
    """Lines that name each of their values. A sample is one line, or several if each holds only a part of it."""

    def __init__(self, parse: Callable[[str], Fields], records: Sequence[Fields]) -> None:
        self.parse = parse
        counts = Counter(name for record in records for name in record)
        refuse_above(MAX_COLUMNS, len(counts), "names", "Print only the signals that are needed.")
        self.names = [name for name, count in counts.items() if 4 * count > max(counts.values())]
        self.one_line_each = 2 * sum(len(record.keys() & self.names) == len(self.names) for record in records) > len(
            records
        )

    @classmethod
    def found_in(cls, head: Sequence[str]) -> "NamedFields | None":
        lines = [line for line in head[len(head) // 4 :] if line.strip()]
        for parse in (_record, _pairs):
            records = [record for line in lines if (record := parse(line))]
            if 2 * len(records) > len(lines) and len((fields := cls(parse, records)).names) >= 2:
                order = [name for line in head if len(record := parse(line)) for name in record if name in fields.names]
                fields.names = list(dict.fromkeys(order))
                return fields
        return None

    def rows(self, lines: Iterable[tuple[int, str, str]]) -> Iterator[tuple[Row, str]]:
        """From (number, monitor's time, line): a header, then each sample with its time. Other lines stay as text."""
        yield (0, [name.replace(_AGAIN, "") for name in self.names]), ""
        held: Fields = {}
        first, first_time, known = 0, "", set(self.names)
        for number, time, line in lines:
            fields = self.parse(line)
            named = fields.keys() & known
            if held and (named & held.keys()):
                yield (first, [held.get(name, "") for name in self.names]), first_time
                held = {}
            if not named or (self.one_line_each and 2 * len(named) <= len(known)):
                yield from [((number, ["message"]), "")] * bool(line.strip())
            elif self.one_line_each:
                yield (number, [fields.get(name, "") for name in self.names]), time
            else:
                first, first_time = (first, first_time) if held else (number, time)
                held |= {name: fields[name] for name in named}
        if held:
            yield (first, [held.get(name, "") for name in self.names]), first_time
