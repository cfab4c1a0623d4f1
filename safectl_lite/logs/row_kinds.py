"""Telling a row of samples from a comment, a message, a status or a total."""

from collections.abc import Sequence

from .cells import looks_like_number
from .clock import looks_like_stamp
from .time_units import words_of

COMMENT_MARKS = ("#", "%", "//", "!")
MISSING = {
    "nan",
    "bad",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "inf",
    "-inf",
    "ovf",
    "?",
    "-",
    "---",
    "#value!",
    "#div/0!",
}
_SUMMARY_WORDS = """total totals sum subtotal average avg mean median min minimum max maximum std stdev stddev deviation
count summe gesamt mittelwert durchschnitt somme moyenne suma promedio media totale somma totaal gemiddelde"""
_SUMMARIES = frozenset(_SUMMARY_WORDS.split())


def is_value(cell: str) -> bool:
    """A number or a time stamp."""
    return looks_like_number(cell) or looks_like_stamp(cell)


def is_text(cell: str) -> bool:
    """Neither a value, nor empty, nor a word for a missing value."""
    return bool(cell.strip()) and cell.strip().lower() not in MISSING and not is_value(cell)


def is_comment(cells: list[str]) -> bool:
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and first.strip().lower() not in MISSING


def filled_width(cells: list[str]) -> int:
    """Up to its last cell that is not empty."""
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def at(cells: list[str], columns: Sequence[int]) -> list[str]:
    return [cells[index].strip() for index in columns if index < len(cells)]


def is_status(cells: list[str], valued: Sequence[int]) -> bool:
    """Names differ from each other, while a logger writes one status, such as "Comm Fail", in every column."""
    present = at(cells, valued)
    texts = [cell for cell in present if is_text(cell)]
    return len(present) == len(valued) and len(texts) >= max(len(valued) - 1, 2) and len(set(texts)) == 1


def is_message(cells: list[str], valued: Sequence[int]) -> bool:
    """A line of text between the samples. A sample with one bad cell is not one."""
    present = at(cells, valued)
    is_whole = len(present) == len(valued) and filled_width(cells) <= max(valued[-1] + 1, len(cells) * (valued[0] > 0))
    if present and not is_text(present[0]):
        return False
    return not is_whole or (sum(map(is_text, present)) > 1 and not is_status(cells, valued)) or not any(present[1:])


def is_summary(cells: list[str]) -> bool:
    """A row of totals or averages, by its label."""
    label = next((cell for cell in cells if cell.strip()), "")
    return len(label) < 30 and not _SUMMARIES.isdisjoint(words_of(label))
