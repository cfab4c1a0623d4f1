"""A file to a Log."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, LogError, SafectlError
from ..runtime.arguments import Array, choice, non_negative, positive
from ..runtime.files import PathLike, as_path, require_readable
from . import sampling
from .arrays import read_matlab, read_numpy
from .cells import to_numbers
from .clock import looks_like_stamp, to_seconds
from .columns import find_column, listing, normal, seconds_per_unit
from .log import Log
from .table import Column, Table, printable
from .text import read_text
from .workbook import read_workbook, refuse_large_archive

Outcome = TypeVar("Outcome")
ColumnKey = str | int | None


def read_log(
    path: PathLike,
    *,
    input: ColumnKey = None,
    output: ColumnKey = None,
    time: ColumnKey = None,
    dt: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Log:
    """Read delimited or aligned text, .xlsx, .mat, .npy or .npz. A column is a name, or a number from 1.

    `dt`, `start` and `stop` are in seconds, the last two from the earliest row. With both `dt` and a time column,
    the column gives the order and the gaps, and `dt` settles its unit. `decimal`, `day_first` and `sheet` are needed
    only where an error asks for them.
    """
    file = as_path(path, "path")
    require_readable(file)
    dt = None if dt is None else positive(dt, "dt")
    decimal = None if decimal is None else choice(decimal, "decimal", [".", ","])
    wanted = [name for name in (input, output, time) if isinstance(name, str) and not name.strip().isdecimal()]
    table = _guarded(file, lambda: _open(file, wanted, sheet))
    chosen = _choose(table, input, output, time)
    if "time" not in chosen and dt is None:
        dt = _stated_sample_time(table)
    rows, cells = _guarded(file, lambda: _read_rows(table, chosen, dt, decimal, day_first))
    rows = _window(rows, start, stop)
    for role, values in (("input", rows.u), ("output", rows.y)):
        _require_values(rows, values, cells[role], table.label(chosen[role]))
    rows = sampling.without_repeats(rows, table.warnings)
    dt = dt or sampling.sample_time(rows.time)
    u, y = sampling.resampled(rows, dt, table.warnings)
    input_name, output_name = table.label(chosen["input"]), table.label(chosen["output"])
    return Log(u, y, dt, input_name=input_name, output_name=output_name, source=file.name, warnings=table.warnings)


def _guarded(file: Path, read: Callable[[], Outcome]) -> Outcome:
    try:
        return read()
    except (SafectlError, MemoryError):
        raise
    except Exception as error:  # the format libraries raise many types on a damaged file
        raise LogError(f"{file} is damaged or cannot be read ({printable(str(error), 120)}). Save it again.") from error


def _open(file: Path, wanted: list[str], sheet: str | None) -> Table:
    """The content decides the format, since exports are often misnamed."""
    with file.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(b"PK\x03\x04"):
        refuse_large_archive(file)
        with zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        if any(name.startswith("xl/") and name.endswith(".xml") for name in members):
            return read_workbook(file, wanted, sheet)
        if not any(name.endswith(".npy") for name in members):
            raise LogError(f"{file} is an archive, but not .xlsx or .npz. Unpack it, or save it as .xlsx or CSV.")
        return read_numpy(file, zipped=True)
    if start.startswith(b"\x93NUMPY"):
        return read_numpy(file, zipped=False)
    if start.startswith(b"MATLAB 5.0") or start.startswith(b"MATLAB 7") or file.suffix.lower() == ".mat":
        return read_matlab(file)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise LogError(f"{file} is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    return read_text(file, wanted)


def _choose(table: Table, input: ColumnKey, output: ColumnKey, time: ColumnKey) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for role, wanted in (("input", input), ("output", output), ("time", time)):
        index = find_column(table, wanted, role)
        if index is None and role != "time":
            raise LogError(
                f"Cannot tell which column is the plant's {role}. Give --input and --output. {listing(table)}"
            )
        if index is not None and index in chosen.values() and (wanted is not None or role != "time"):
            raise LogError(f"{table.label(index)} cannot be the {role} too. Give each its own. {listing(table)}")
        if index is not None and index not in chosen.values():
            chosen[role] = index
    dates = [index for index, name in enumerate(table.names) if normal(name) == "date" and index not in chosen.values()]
    if dates and "time" in chosen and looks_like_stamp(f"{table.examples[dates[0]]} {table.examples[chosen['time']]}"):
        chosen["date"] = dates[0]
    return chosen


def _stated_sample_time(table: Table) -> float:
    if table.dt is None:
        raise LogError(f"The sample time is unknown. Give --dt in seconds, or --time and a column. {listing(table)}")
    table.warnings.append(f"The sample time of {table.dt:g} s was taken from the file's own variable.")
    return positive(table.dt, "The file's sample time")


def _read_rows(
    table: Table, chosen: dict[str, int], dt: float | None, decimal: str | None, day_first: bool | None
) -> tuple[sampling.Rows, dict[str, Callable[[int], str]]]:
    """The rows, oldest first and timed from zero, and for each signal a way to quote the cell in a row."""
    numbers, columns = table.extract(list(chosen.values()))
    if len(numbers) < 2:
        raise LogError("The log has fewer than two rows of data. Give the whole plant test.")
    cells: dict[str, Any] = dict(zip(chosen, columns, strict=True))
    if "date" in cells:
        cells["time"] = [
            f"{date.strip()} {clock.strip()}" for date, clock in zip(cells.pop("date"), cells["time"], strict=True)
        ]
    stamped = isinstance(cells.get("time"), list) and any(map(looks_like_stamp, cells["time"][:20]))
    labels = {role: f"the {role} ({table.label(chosen[role])})" for role in cells if role != "time" or not stamped}
    values = to_numbers({label: cells[role] for role, label in labels.items()}, decimal, table.warnings)
    quotes = {role: _quoter(numbers, column) for role, column in cells.items()}
    if "time" not in chosen:
        time = np.arange(len(numbers), dtype=np.float64) * (dt or 1.0)
    elif stamped:
        time = to_seconds(cells["time"], day_first, dt is not None)
    else:
        time = _in_seconds(values[labels["time"]], table, chosen["time"], dt)
    rows = sampling.Rows(numbers, time, values[labels["input"]], values[labels["output"]])
    if "time" in chosen:
        _require_values(rows, time, quotes["time"], table.label(chosen["time"]), "Correct or delete that row.")
        rows = sampling.oldest_first(rows._replace(time=time - time.min()))
    return rows if dt is None or "time" not in chosen else _rescaled(rows, dt, stamped, table.warnings), quotes


def _quoter(numbers: Any, column: Column) -> Callable[[int], str]:
    return lambda number: printable(str(column[int(np.searchsorted(numbers, number))]))


def _in_seconds(time: Array, table: Table, index: int, dt: float | None) -> Array:
    unit, origin = seconds_per_unit(table, index), np.nan_to_num(time[0], posinf=0, neginf=0)
    if unit != 1:
        table.warnings.append(f"The times in {table.label(index)} were converted to seconds, at {unit:g} s a unit.")
    elif dt is None and origin > 1e11:
        raise LogError(f"Times such as {origin:.0f} look like milli-, micro- or nanoseconds. Give --dt in seconds.")
    elif dt is None and 30_000 < origin < 60_000 and _steps_by_whole_seconds(time):
        raise LogError(f"Times such as {origin:.6f} look like a spreadsheet's day numbers. Give --dt in seconds.")
    return (time - origin) * unit


def _steps_by_whole_seconds(days: Array) -> bool:
    step = abs(days[-1] - days[0]) / (len(days) - 1)
    return bool(
        0 < step < 0.01 and abs(step * 86400 / max(round(step * 86400), 1) - 1) < 1e-4 and step * 1e6 % 1 > 0.01
    )


def _rescaled(rows: sampling.Rows, dt: float, stamped: bool, warnings: list[str]) -> sampling.Rows:
    """`dt` may settle the column's unit, but not contradict it: a wrong time scale gives wrong gains."""
    own = sampling.sample_time(sampling.without_repeats(rows, []).time)
    units = [1 / 60] if stamped else [1e-9, 1e-6, 1e-3, 60, 3600, 86400, dt]  # the last is a column that counts rows
    if abs(own / dt - 1) > 0.01:
        if not any(abs(own * unit / dt - 1) <= 0.01 for unit in units):
            raise LogError(
                f"The sample times disagree: the time column steps by {own:g} s, but dt is {dt:g} s. Leave --dt out, "
                "and log at the controller's own rate."
            )
        warnings.append(f"The time column steps by {own:g}, but each row was taken as dt = {dt:g} s, as given.")
    return rows._replace(time=rows.time * (dt / own))


def _window(rows: sampling.Rows, start: float | None, stop: float | None) -> sampling.Rows:
    first = 0.0 if start is None else non_negative(start, "start")
    last = np.inf if stop is None else positive(stop, "stop")
    slack = 1e-3 * rows.time.max() / len(rows.time)
    inside = (rows.time >= first - slack) & (rows.time <= last + slack)
    if inside.sum() < 2:
        raise InputError(
            f"start and stop leave fewer than two rows. They are seconds from the earliest row, and the log lasts "
            f"{rows.time.max():g} s."
        )
    return rows.take(inside)


def _require_values(
    rows: sampling.Rows,
    values: Array,
    quote: Callable[[int], str],
    label: str,
    cure: str = "Delete such rows (short gaps are bridged), or leave them out with --start or --stop.",
) -> None:
    bad = np.sort(rows.number[~np.isfinite(values)])
    if len(bad):
        others = f" {len(bad) - 1} more such rows follow, up to row {bad[-1]}." if len(bad) > 1 else ""
        shown = repr(quote(bad[0])) if quote(bad[0]) else "an empty cell"
        raise LogError(f"In {label}, row {bad[0]} holds {shown}, which is not a usable value.{others} {cure}")
