"""Delimited and space-aligned text."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from ..errors import LogError
from ..runtime.limits import MAX_ROWS, refuse_too_many_rows
from .clock import DATE
from .columns import normal
from .grid import COMMENT_MARKS, PREVIEW_ROWS, Row, is_comment, is_value, table_from_rows, value_columns
from .table import Table

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SEPARATORS = ["\t", ";", "|", ",", " "]  # in order of preference
_LONGEST_LINE = 100_000
# A quoted name, a date with its clock time, or a word with its bracketed unit is one cell.
_ALIGNED_CELL = re.compile(
    rf'"[^"]*"|{DATE} \d+:\S+(?: [AP]M)?|date time(?=\s)|[^\s(\[]\S*(?: [(\[][^()\[\]]*[)\]])?|\S+', re.IGNORECASE
)
_PLAIN_NUMBERS = re.compile(r"[-+\d\s.,eE]*")


def read_text(path: Path, wanted: Sequence[str]) -> Table:
    encoding = _encoding(path, wanted)
    _refuse_too_many_lines(path, encoding)
    head = list(islice(_lines(path, encoding), PREVIEW_ROWS))
    if not any(line.strip() for line in head):
        raise LogError(f"{path} is empty. Save the log again.")
    separator = max(_SEPARATORS, key=lambda separator: _share_of_values(head, separator))
    width = _usual_width(list(_rows(head, separator)))
    return table_from_rows(lambda: _rows(_lines(path, encoding), separator, width), wanted)


def _encoding(path: Path, wanted: Sequence[str]) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if 4 * abs(even - odd) > len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    if 50 * len(re.findall(rb"[\0-\x08\x0e-\x19]", head.rstrip(b"\0"))) > len(head):
        raise LogError(f"{path} is not text, .xlsx, .mat, .npy or .npz. Save it as one of those.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _legacy_encoding(head, wanted)
    return "utf-8"


def _legacy_encoding(head: bytes, wanted: Sequence[str]) -> str:
    """Only names depend on this. A few accents are too little to detect by, so the user's own spelling decides."""
    from charset_normalizer import from_bytes

    foreign = b"\n".join(line for line in head.splitlines() if not line.isascii())
    detected = [match.encoding for match in from_bytes(foreign) if not match.encoding.startswith("utf")]
    western_first = re.search(rb"[\x80-\xff]{3}", foreign) is None
    usual = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "utf-8"]
    return max(
        usual + detected if western_first else detected + usual,
        key=lambda encoding: sum(normal(name) in normal(foreign.decode(encoding, "replace")) for name in wanted),
    )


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
            yield line.strip("\n\0\x1a\ufeff")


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
        cells = split(line)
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
    rows = [row for row in _rows(head[-200:], separator) if not is_comment(row[1])][-40:]
    if len(value_columns(rows)) < 2:
        return 0.0
    cells = [cell for _, row in rows[len(rows) // 2 :] for cell in row if cell.strip()]
    return round(sum(map(is_value, cells)) / len(cells), 1)
