"""Exports with one row for each tag and time. The tags become columns, on the output's own time stamps."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from ..errors import LogError
from ..runtime.arguments import Array
from ..runtime.limits import MAX_TAGS, refuse_above
from .alignment import aligned
from .cells import looks_like_number, to_numbers
from .clock import looks_like_stamp
from .columns import normal, obvious_time
from .sampling import Rows
from .signals import Signal
from .table import Column, Table
from .time_column import Dialect, Times, is_stamped, read_times
from .time_units import words_of

_TAG_WORDS = {
    "tag",
    "tagname",
    "point",
    "name",
    "signal",
    "variable",
    "item",
    "channel",
    "topic",
    "field",
    "metric",
    "path",
}
_VALUE_WORDS = {"value", "val", "wert", "messwert", "valeur", "valor", "valore", "waarde", "reading"}
_QUALITY_WORDS = {"quality", "qual", "status", "q", "qualitat", "qualite", "questionable"}
_OPC_GOOD = range(192, 220)


@dataclass
class TagRows:
    """`table` has the time as its first column, and then one for each tag."""

    table: Table
    numbers: Any
    tags: Any  # each row's column in `table`
    times: Column
    values: Column
    is_good: Any  # by its quality

    def rows(self, chosen: Mapping[str, int], dialect: Dialect) -> tuple[Rows, Times]:
        """The chosen tags, side by side."""
        signals, times = self._signals(chosen, dialect)
        output = signals.pop("output")
        held = [output._replace(values=np.zeros(len(output.time)))] * ("input" not in signals) + list(signals.values())
        return aligned(output, held, False, self.table.warnings), times

    def _parse(self, wanted: Any, dialect: Dialect) -> None:
        """In place, since the cells as text take several times the memory of their numbers."""
        cells = list(compress(self.values, wanted)) if isinstance(self.values, list) else self.values[wanted]
        self.values = np.full(len(self.tags), np.nan)
        self.values[wanted] = to_numbers({"the values": cells}, dialect.decimal, self.table.warnings)["the values"]
        if not is_stamped(self.times):
            label = f"the time ({self.table.label(0)})"
            self.times = to_numbers({label: self.times}, dialect.decimal, self.table.warnings)[label]

    def _signals(self, chosen: Mapping[str, int], dialect: Dialect) -> tuple[dict[str, Signal], Times]:
        wanted = np.isin(self.tags, list(chosen.values()))
        self._parse(wanted, dialect)
        times, values = read_times(self.table, 0, self.times, dialect), np.asarray(self.values)
        good = np.isfinite(values) & np.isfinite(times.seconds) & self.is_good
        if len(bad := np.flatnonzero(wanted & ~good)):
            self.table.warnings.append(
                f"{len(bad)} row(s) with a bad quality or no value, from row {self.numbers[bad[0]]} on, were left out."
            )
        series = {role: self._series(index, times.seconds, good) for role, index in chosen.items() if role != "time"}
        for rows in series.values() if times.period else ():  # in a file sorted by tag, each tag wraps anew
            turns = round((times.seconds[rows[0]] - times.seconds[series["output"][0]]) / times.period)
            times.seconds[rows] -= turns * times.period
        signals = {
            role: Signal(self.table.label(chosen[role]), times.seconds[rows], values[rows], self.numbers[rows])
            for role, rows in series.items()
        }
        return signals, times

    def _series(self, column: int, seconds: Array, good: Any) -> Any:
        rows = np.flatnonzero((self.tags == column) & good)
        if not len(rows):
            raise LogError(f"The tag {self.table.label(column)} has no good value. Check its quality in the export.")
        return rows[np.argsort(seconds[rows], kind="stable")]


def as_tag_rows(table: Table, time: Callable[[], int | None]) -> TagRows | None:
    """None for a table with a column for each signal. `time` finds the column that the user named, if any."""
    words = [set(words_of(name)) for name in table.names]
    numeric = [index for index, cell in table.examples.items() if looks_like_number(cell)]
    texts = [
        index for index, cell in table.examples.items() if cell and index not in numeric and not looks_like_stamp(cell)
    ]
    quality = next((index for index, found in enumerate(words) if found & _QUALITY_WORDS), None)
    texts = sorted((index for index in texts if index != quality), key=lambda index: not words[index] & _TAG_WORDS)
    if not texts:
        return None
    clock = time() if time() is not None else obvious_time(table)
    values = [index for index, found in enumerate(words) if found & _VALUE_WORDS and len(found) <= 2 and index != clock]
    unnamed = [index for index in numeric if index not in (clock, quality)]
    is_named = len(values) == 1 and bool(words[texts[0]] & _TAG_WORDS)
    if clock is None or not (is_named or len(unnamed) == 1):
        return None
    others = [index for index in texts[1:] if normal(table.examples[index]).startswith("good")]
    quality = others[0] if quality is None and others else quality
    wanted = [texts[0], clock, values[0] if is_named else unnamed[0], *([] if quality is None else [quality])]
    numbers, (names, times, cells, *rest) = table.extract(wanted)
    columns: dict[str, int] = {}
    tags = np.fromiter(
        (columns.setdefault(str(name).strip(), len(columns) + 1) for name in names), np.int32, len(names)
    )
    if len(columns) < 2 or (not is_named and any(map(looks_like_number, columns))):  # a signal with a bad first cell
        return None
    refuse_above(MAX_TAGS, len(columns), "tags", "Export only the loop's own.")
    pivoted = Table(
        [table.names[clock] or "time", *columns],
        table.extract,
        {0: table.units.get(clock, "")},
        warnings=table.warnings,
    )
    pivoted.examples = dict.fromkeys(range(len(pivoted.names)), "")
    return TagRows(pivoted, numbers, tags, times, cells, _is_good(rest[0] if rest else None, len(tags)))


def _is_good(quality: Column | None, rows: int) -> Any:
    """Historians disagree on whether 0 is good, so a code that says nothing itself is good if it is the usual one."""
    if quality is None:
        return np.ones(rows, dtype=bool)
    code_of = cache(lambda cell: cell.strip().casefold() if isinstance(cell, str) else f"{cell:g}")
    counts = Counter(map(code_of, quality))
    good = {
        code
        for code in counts
        if code.startswith(("good", "ok", "gut")) or (code.isdecimal() and len(code) == 3 and int(code) in _OPC_GOOD)
    }
    usual = counts.most_common(1)[0][0]
    good |= {usual} if not usual.startswith(("bad", "uncertain")) and not (good and usual) else set()
    return np.fromiter((code_of(cell) in good for cell in quality), bool, rows)
