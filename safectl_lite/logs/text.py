"""Text files: their lines as rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import LogError
from ..runtime.limits import MAX_ROWS, refuse_too_many_rows
from .captures import MONITOR_TIME, NamedFields, has_prefix, split_prefix
from .clock import DATE
from .encoding import encoding_of
from .grid import PREVIEW_ROWS, Row, table_from_rows, value_columns
from .json_tables import is_document, read_json_table
from .row_kinds import COMMENT_MARKS, is_comment, is_value
from .table import Column, Table

_SEPARATORS = ["\t", ";", "|", ",", " "]  # in order of preference
_LONGEST_LINE = 100_000
# A quoted name, a date with its clock time, or a word with its bracketed unit is one cell.
_ALIGNED_CELL = re.compile(
    rf'"[^"]*"|{DATE} \d+:\S+(?: [AP]M)?|date time(?=\s)|[^\s(\[]\S*(?: [(\[][^()\[\]]*[)\]])?|\S+', re.IGNORECASE
)
_WRAPPED_NUMBERS = re.compile(r"[\[(]?[-+\d\s.,;|eE]*[\])]?[;,]?")
_BOOT_NOISE = re.compile(r"^[\0-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f\x7f\ufeff\ufffdÿþ€]+")
_MOSTLY_VALUES = 0.6  # of a row's cells
_PLAIN_NUMBERS = re.compile(r"[-+\d\s.,eE]*")


def read_text(path: Path, wanted: Sequence[str]) -> Table:
    """A delimited table, a serial capture or JSON, in whatever encoding it has."""
    encoding = encoding_of(path, wanted)
    with path.open(encoding=encoding, errors="replace") as file:
        if is_document(file.read(1 << 16)):
            return read_json_table(path, encoding)
    _refuse_too_many_lines(path, encoding)
    head = list(islice(_lines(path, encoding), PREVIEW_ROWS))
    if not any(line.strip() for line in head):
        raise LogError(f"{path} is empty. Save the log again.")
    prefixed = has_prefix(head)
    head = [split_prefix(line)[1] for line in head] if prefixed else head
    shares = {separator: _share_of_values(head, separator) for separator in _SEPARATORS}
    separator = max(shares, key=shares.__getitem__)
    named = NamedFields.found_in(head) if shares[separator] < _MOSTLY_VALUES else None
    width = len(named.names) if named else _usual_width(list(_rows(head, separator)))
    if named is None and not prefixed:
        return table_from_rows(
            lambda: _rows(_lines(path, encoding), separator, width), wanted, comma_separated=separator == ","
        )

    def timed_rows() -> Iterator[tuple[Row, str]]:
        lines = (
            (number, *(split_prefix(line) if prefixed else ("", line)))
            for number, line in enumerate(_lines(path, encoding), 1)
        )
        if named is not None:
            return named.rows(lines)
        split = _splitter(separator, width)
        return (
            ((number, cells), time) for number, time, line in lines if any(cells := split(_unwrapped(line, separator)))
        )

    table = table_from_rows(lambda: (row for row, _ in timed_rows()), wanted)
    return _with_monitor_time(table, timed_rows) if prefixed else table


def _with_monitor_time(table: Table, timed_rows: Callable[[], Iterator[tuple[Row, str]]]) -> Table:
    """As a last column, so that the others keep the numbers that they have without the prefix."""
    own, place = table.extract, len(table.names)

    def extract(indices: Sequence[int]) -> tuple[Any, list[Column]]:
        numbers, columns = own([index for index in indices if index != place] or [0])
        if place in indices:
            times = {number: time for (number, _), time in timed_rows()}
            columns.insert(list(indices).index(place), [times[number] for number in numbers])
        return numbers, columns[: len(indices)]

    table.names.append(MONITOR_TIME)
    table.extract, table.time_hint, table.examples[place] = (
        extract,
        place,
        next(time for _, time in timed_rows() if time),
    )
    return table


def _refuse_too_many_lines(path: Path, encoding: str) -> None:
    if path.stat().st_size > 2 * MAX_ROWS:
        with path.open(encoding=encoding, errors="replace") as file:
            count = 0
            while count <= MAX_ROWS + PREVIEW_ROWS and (chunk := file.read(1 << 22)):
                count += chunk.replace("\n\n", "\n").count("\n")
        if count > MAX_ROWS + PREVIEW_ROWS:
            refuse_too_many_rows(count, "rows or more")


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise LogError(f"A line is over {_LONGEST_LINE:,} characters long. Save the log with a row a sample.")
            yield (line if " " <= line[0] <= "~" else _BOOT_NOISE.sub("", line)).strip("\n\0\x1a")


def _unwrapped(line: str, separator: str) -> str:
    """Without the brackets and the closing mark that MATLAB, C and Python put around a row of numbers."""
    bare = line.strip()
    if bare[-1:] not in ("]", ";", ",", ")") and bare[:1] != "[" or not _WRAPPED_NUMBERS.fullmatch(bare):
        return line
    return line if bare[-1] == separator and bare[0] not in "[(" else bare.lstrip("[( ").rstrip("]);, ")


def _rows(lines: Iterable[str], separator: str, width: int = 0) -> Iterator[Row]:
    split = _splitter(separator, width)
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if line.count('"') % 2 and f'{separator}"' in separator + line and not line.startswith(COMMENT_MARKS):
            for _, more in islice(numbered, 20):  # a quoted cell with a line break in it
                line += " " + more
                if '"' in more:
                    break
            else:
                if width:
                    raise LogError(f"Row {number} opens a quotation mark that is not closed. Close or remove it.")
        cells = split(_unwrapped(line, separator))
        if cells and (cells[0].strip() or any(cell.strip() for cell in cells)):
            yield number, cells


def _splitter(separator: str, width: int) -> Callable[[str], list[str]]:
    def delimited(line: str) -> list[str]:
        if '"' not in line:
            return line.split(separator)
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return line.split(separator)

    def aligned(line: str) -> list[str]:
        if _PLAIN_NUMBERS.fullmatch(line):
            return line.split()
        cells = _ALIGNED_CELL.findall(line)
        for other in (re.split(r"\s{2,}|\t", line.strip()), line.split()):
            if len(cells) != width == len(other) and not is_comment(other):
                cells = other
        return [cell.strip('"') for cell in cells]

    return aligned if separator == " " else delimited


def _usual_width(rows: Sequence[Row]) -> int:
    return Counter(len(cells) for _, cells in rows[len(rows) // 2 :]).most_common(1)[0][0] if rows else 0


def _share_of_values(head: Sequence[str], separator: str) -> float:
    """Of the cells in the last few rows that hold any, when split at `separator`."""
    lines = head[-200:]
    if separator != " " and not any(separator in line for line in lines):
        return 0.0
    backwards = reversed(list(_rows(lines, separator)))
    with_values = (row for row in backwards if not is_comment(row[1]) and any(map(is_value, row[1][:50])))
    rows = list(islice(with_values, 40))[::-1]
    if len(value_columns(rows)) < 2:
        return 0.0
    cells = [cell for _, row in rows[len(rows) // 2 :] for cell in row if cell.strip()]
    return round(sum(map(is_value, cells)) / len(cells), 1)
