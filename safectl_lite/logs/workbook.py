"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import LogError
from ..runtime.limits import MAX_FILE_BYTES, refuse_above
from .grid import PREVIEW_ROWS, Row, table_from_rows, value_columns
from .table import Table, printable


def refuse_large_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    refuse_above(MAX_FILE_BYTES, size, "bytes when unpacked", "Keep only the part that is needed.")


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(BytesIO(path.read_bytes()), read_only=True, data_only=True)
    sheets = book.worksheets
    titles = ", ".join(repr(printable(page.title)) for page in sheets)
    if sheet is not None:
        sheets = [page for page in sheets if page.title.strip().casefold() == str(sheet).strip().casefold()]
        if not sheets:
            raise LogError(f"There is no sheet {sheet!r}. The sheets are {titles}.")
    elif len(sheets) > 1:
        previews = [(page, list(islice(_rows(page), PREVIEW_ROWS))) for page in sheets]
        sheets = [page for page, rows in previews if len(rows) >= 10 and len(value_columns(rows)) >= 2] or sheets[:1]
        if len(sheets) > 1:
            raise LogError(f"Several sheets hold data. Choose one with --sheet (sheet= in Python): {titles}.")
    return table_from_rows(partial(_rows, sheets[0]), wanted)


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some writers state a wrong size
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        cells = list(map(_text, values))
        if any(cell.strip() for cell in cells):
            yield number, cells


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, float):
        return f"{value:.17e}"  # an exponent cannot be mistaken for grouped thousands
    return "" if value is None else str(value)
