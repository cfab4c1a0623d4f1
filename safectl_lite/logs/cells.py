"""Cells to numbers, whatever the decimal mark and the digit grouping."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ..errors import LogError
from ..runtime.arguments import Array
from .table import Column

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d+)?")
_ORDINARY = re.compile(r" ?-?[0-9]{1,30}(?:\.[0-9]{1,30})?")
_SPACED_GROUPS = re.compile(r"[-+]?\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?:[.,]\d+)?")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_SWITCH = {"true": "1", "false": "0", "on": "1", "off": "0"}


def _plain(cell: str) -> str:
    cell = cell.strip().strip("\"'").replace("−", "-").removesuffix("%").strip()
    if _SPACED_GROUPS.fullmatch(cell):
        return re.sub(r"[^-+\d.,]", "", cell)
    return _SWITCH.get(cell.lower(), cell)


def looks_like_number(cell: str) -> bool:
    """With either decimal mark."""
    if _ORDINARY.fullmatch(cell):  # as most cells are, and ten times as quick to tell
        return True
    if len(cell) > 64 or not _NUMBER.fullmatch(cell := _plain(cell)):
        return False
    return any(not math.isnan(_number(cell, mark)) for mark in _OTHER)


def to_numbers(
    columns: Mapping[str, Column], decimal: str | None, warnings: list[str], shown: str | None = None
) -> dict[str, Array]:
    """Each labelled column as floats, with NaN for a cell that is not a number. Other columns have `shown` that
    mark.
    """
    texts = {label: column for label, column in columns.items() if isinstance(column, list)}
    numbers = {label: column for label, column in columns.items() if not isinstance(column, list)}
    if decimal == "." or (
        decimal is None and not any(_may_have_grouping_dots(cells, shown) for cells in texts.values())
    ):
        try:
            return numbers | {label: np.fromiter(map(float, cells), float) for label, cells in texts.items()}
        except ValueError:
            pass
    plain = {label: list(map(_plain, cells)) for label, cells in texts.items()}
    proven = {label: proven_mark(cells) for label, cells in plain.items()}
    for label, cells in plain.items():
        elsewhere = {*proven.values(), shown} - {None}
        mark = decimal or proven[label] or _likely_mark(label, cells, elsewhere, warnings)
        numbers[label] = np.fromiter((_number(cell, mark) for cell in cells), float)
    return numbers


def _may_have_grouping_dots(cells: list[str], shown: str | None) -> bool:
    """As 998 and 1.024 have: every dot is followed by three digits, and whole numbers near 1000 or commas are about."""
    dotted = (cell.strip() for cell in cells if "." in cell)
    if not _MAYBE_GROUPED.fullmatch(next(dotted, "")) or not all(map(_MAYBE_GROUPED.fullmatch, dotted)):
        return False
    return shown == "," or (shown is None and _jumps_a_thousandfold(cells))


def _jumps_a_thousandfold(cells: list[str]) -> bool:
    return any(
        re.fullmatch(r"-?[5-9]\d\d -?[1-3]\.\d{3}", " ".join(sorted(map(str.strip, pair), key=len)))
        for pair in pairwise(cells)
    )


def _number(cell: str, mark: str) -> float:
    if _OTHER[mark] in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return math.nan
        cell = cell.replace(_OTHER[mark], "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def proven_mark(cells: list[str]) -> str | None:
    """The decimal mark that most of the first cells which can be read in one way only call for."""
    votes: list[str] = []
    for cell in cells:
        if ("," in cell or "." in cell) and not _MAYBE_GROUPED.fullmatch(cell):
            votes += [mark for mark in _OTHER if not math.isnan(_number(cell, mark))]
            if len(votes) > 100:
                break
    return max(_OTHER, key=votes.count) if votes else None


def _likely_mark(label: str, cells: list[str], elsewhere: set[str | None], warnings: list[str]) -> str:
    """For a column whose marked cells all look like 1,234 or 1.234."""
    example = next((cell for cell in cells if _MAYBE_GROUPED.fullmatch(cell)), None)
    if example is None:
        return "."
    mark = example[-4]
    if mark == "." and elsewhere == {","} and _jumps_a_thousandfold(cells):
        warnings.append(f"Cells such as {example} in {label} were read as thousands. If not, give --decimal .")
        return ","
    if elsewhere == {mark} or (mark == "." and not elsewhere and not _jumps_a_thousandfold(cells)):
        return mark
    if mark == "," and not elsewhere and not any(cell.lstrip("+-").isdecimal() for cell in cells):
        warnings.append(f"Cells such as {example} in {label} were read with a decimal comma. If not, give --decimal .")
        return mark
    raise LogError(
        f"In {label}, the {mark!r} in {example} could be a decimal mark or separate thousands. "
        "Name the decimal mark with --decimal . or --decimal , (decimal= in Python)."
    )
