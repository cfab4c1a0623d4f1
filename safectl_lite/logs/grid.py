"""Rows of text cells to a Table: telling titles, names, units and comments from data."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ..errors import LogError
from ..runtime.limits import MAX_ROWS, refuse_too_many_rows
from .cells import looks_like_number
from .clock import looks_like_stamp
from .columns import is_obvious, normal, split_unit
from .table import Column, Table

Row = tuple[int, list[str]]  # its number in the file, and its cells
COMMENT_MARKS = ("#", "%", "//", "!")
PREVIEW_ROWS = 1000
_MISSING = {"nan", "bad", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "?", "-", "---", "#value!", "#div/0!"}
_UNITS = {"s", "sec", "ms", "us", "min", "h", "%", "v", "mv", "ma", "°c", "degc", "bar", "rpm", "seconds", "minutes"}


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_stamp(cell)


def is_comment(cells: list[str]) -> bool:
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and first.strip().lower() not in _MISSING


def value_columns(preview: Sequence[Row]) -> list[int]:
    """The columns that hold values in most rows of data."""
    found = [
        [index for index, cell in enumerate(cells) if is_value(cell)]
        for _, cells in preview[:: max(1, len(preview) // 60)]
        if not is_comment(cells)
    ]
    found = [indices for indices in found if len(indices) >= 2]
    counts = Counter(index for indices in found for index in indices)
    return sorted(index for index, count in counts.items() if 2 * count > len(found))


def table_from_rows(rows: Callable[[], Iterator[Row]], wanted: Sequence[str]) -> Table:
    """`rows` streams the rows that are not blank. `wanted` holds the user's column names, to tell the header by."""
    preview = list(islice(rows(), PREVIEW_ROWS))
    valued = value_columns(preview)
    if len(valued) < 2:
        raise LogError("Found no table of numbers. A log needs an input column and an output column, a row a sample.")
    warnings: list[str] = []
    start = _first_data_row(preview, valued, warnings)
    if _is_numbered_header(preview[start : start + 20]):
        warnings.append(f"Row {preview[start][0]} numbers the columns from 0, so it was not read as data.")
        start += 1
    first_cells = preview[start][1]
    names, units = _header([cells for _, cells in preview[:start]], valued, first_cells, wanted)
    width = max(len(names), *(_filled_width(cells) for _, cells in preview[start : start + 3]))
    if names and _filled_width(names) <= valued[-1]:
        names = _widened(names, preview[start:], valued)
    table = Table([*map(str.strip, names), *[""] * (width - len(names))], lambda _: ((), []), units, warnings=warnings)
    table.examples = {index: cell.strip() for index, cell in enumerate(first_cells[:width])}
    table.extract = lambda indices: _extract(islice(rows(), start, None), indices, table)
    return table


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _first_data_row(preview: Sequence[Row], valued: list[int], warnings: list[str]) -> int:
    def is_data(cells: list[str]) -> bool:
        present = [cells[index].strip() for index in valued if index < len(cells)]
        values, missing = sum(map(is_value, present)), sum(cell.lower() in _MISSING or not cell for cell in present)
        named = values + missing < len(present)
        return not is_comment(cells) and values > 0 and 2 * (values + (0 if named else missing)) > len(valued)

    start = None
    for position, (_, cells) in enumerate(preview):
        if is_data(cells):
            start = position if start is None else start
            if position - start >= 20:
                break
        elif _is_text_row(cells, valued) and not is_comment(cells) and any(is_data(c) for _, c in preview[position:]):
            if start is not None:  # numbers above a row of names describe the file
                names_row = preview[position][0]
                warnings.append(f"Row {names_row} holds names, so the numbers above it were not read as data.")
            start = None
    if start is None:
        raise LogError("Found no rows of data. A log needs an input column and an output column, a row a sample.")
    return start


def _is_text_row(cells: list[str], valued: list[int]) -> bool:
    present = [cells[index].strip() for index in valued if index < len(cells)]
    # Names differ from each other, while a logger writes one status, such as "Comm Fail", in every column.
    named = {cell for cell in present if cell and not is_value(cell) and cell.lower() not in _MISSING}
    return len(named) >= 2 and not any(map(is_value, present[:1]))


def _is_numbered_header(rows: Sequence[Row]) -> bool:
    """0,1,2 above rows of decimals: what pandas writes for columns that have no names."""
    cells = [cell.strip() for cell in rows[0][1] if cell.strip()]
    if len(rows) < 3 or cells != [str(number) for number in range(len(cells))]:
        return False
    return all(not cell.strip().isdecimal() for _, later in rows[1:] for cell in later[-len(cells) :])


def _header(
    above: list[list[str]], valued: list[int], first_cells: list[str], wanted: Sequence[str]
) -> tuple[list[str], dict[int, str]]:
    candidates = []
    for position, cells in enumerate(above):
        commented = is_comment(cells) and cells[0].strip() not in ("#", "%")
        if is_comment(cells) and (commented or len(cells) > len(first_cells)):
            cells = [cells[0].lstrip("#%/! "), *cells[1:]] if commented else cells[1:]
            if _filled_width(cells) != _filled_width(first_cells):
                continue
            commented = True
        filled = [cell for cell in cells if cell.strip()]
        if len(filled) >= 2 and not all(map(is_value, filled)):
            known = {form for cell in filled for form in (normal(cell), split_unit(cell)[0])}
            rank = (
                sum(normal(name) in known for name in wanted),
                not _is_unit_row(filled),
                not commented,
                sum(
                    index < len(cells) and bool(cells[index].strip()) and not is_value(cells[index]) for index in valued
                ),
                sum(map(is_obvious, filled)),
            )
            candidates.append((rank, position, cells))
    if not candidates:
        return [], {}
    rank, position, names = max(candidates)
    units = next((cells for cells in above[position + 1 :] if not is_comment(cells)), [])
    if not rank[0] and (not rank[1] or (not rank[4] and rank[3] < len(valued) - 1 and position < len(above) - 1)):
        return [], {} if rank[1] else dict(enumerate(names))
    return names, dict(enumerate(units))


def _is_unit_row(filled: list[str]) -> bool:
    return 2 * sum(normal(cell) in _UNITS or cell.strip()[0] in "([" for cell in filled) > len(filled)


def _widened(names: list[str], data: Sequence[Row], valued: list[int]) -> list[str]:
    """A header that is too short is fine over an unnamed row counter, as R writes, or with blanks of its own."""
    counter = [cells[0].strip() for _, cells in data[:5]]
    if len(names) > valued[-1]:
        return names
    if len(names) == valued[-1] and any(counter == [str(k + first) for k in range(len(counter))] for first in (0, 1)):
        return ["", *names]
    raise LogError(
        f"The header has {len(names)} names, but row {data[0][0]} has {len(data[0][1])} cells. If commas are both the "
        "decimal mark and the separator, save the file with semicolons; otherwise give each column one name."
    )


def _extract(rows: Iterator[Row], indices: Sequence[int], table: Table) -> tuple[Any, list[Column]]:
    numbers, width, last = array("q"), len(table.names), max(indices)
    columns: list[list[str]] = [[] for _ in indices]
    pairs = list(zip(columns, indices, strict=True))
    for number, cells in rows:
        if cells[0].lstrip().startswith(COMMENT_MARKS) and is_comment(cells):
            continue
        if len(cells) > width and any(map(is_value, cells[width:])):
            raise LogError(
                f"Row {number} has {_filled_width(cells)} cells where the rows above it have {width}. "
                "Look there for a decimal comma or a lost line end."
            )
        if len(cells) <= last:
            cells = cells + [""] * last
        numbers.append(number)
        for column, index in pairs:
            column.append(cells[index])
        if len(numbers) > MAX_ROWS:
            refuse_too_many_rows(len(numbers), "rows or more")
    _drop_footer(numbers, columns, table)
    return np.array(numbers), list(columns)


def _drop_footer(numbers: Any, columns: list[list[str]], table: Table) -> None:
    """Closing remarks, and a last row that the logger did not finish."""
    dropped: list[int] = []
    while len(numbers) > 1 and len(dropped) < 10:
        cells = [column[-1].strip() for column in columns]
        unfinished = not dropped and "" in cells
        if not unfinished and any(is_value(cell) or cell.lower() in _MISSING for cell in cells):
            break
        dropped.append(numbers.pop())
        for column in columns:
            column.pop()
    if dropped:
        table.warnings.append(f"The end of the file, from row {dropped[-1]}, holds no whole sample and was left out.")
