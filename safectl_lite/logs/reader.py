"""A file to a Log."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, LogError, SafectlError
from ..runtime.arguments import Array, choice, finite, non_negative, positive
from ..runtime.files import PathLike, as_path, require_readable
from . import sampling
from .cells import to_numbers
from .columns import find_column, listing, may_be_temperature, normal
from .formats import open_table
from .historian import as_tag_rows
from .log import Log
from .roles import Asked, as_list, choose
from .sampling import Rows
from .table import Column, Table, printable
from .time_column import Dialect, Times, is_stamped, read_times
from .time_units import checked_unit

ColumnKey = str | int | None
Quotes = Mapping[str, Callable[[int], str]]  # for each role, the cell in a row of the file
_SAME_DT = 0.01


def read_log(
    path: PathLike,
    *,
    input: ColumnKey = None,
    output: ColumnKey = None,
    time: ColumnKey = None,
    setpoint: ColumnKey = None,
    disturbances: ColumnKey | Sequence[str | int] = None,
    input_before: float | None = None,
    dt: float | None = None,
    time_unit: str | float | None = None,
    start: float | None = None,
    stop: float | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Log:
    """Read text, a serial capture, JSON, .xlsx, .xls, .mat, .npy or .npz. A column is a name, or a number from 1.

    `dt`, `start` and `stop` are in seconds, the last two from the earliest row. With both `dt` and a time column,
    the column gives the order and the gaps, and `dt` settles its unit. `setpoint="none"` ignores a setpoint column.
    `time_unit`, `decimal`, `day_first` and `sheet` are needed only where an error asks for them.
    """
    file = as_path(path, "path")
    require_readable(file)
    dialect = Dialect(
        dt=None if dt is None else positive(dt, "dt"),
        time_unit=None if time_unit is None else checked_unit(time_unit),
        decimal=None if decimal is None else choice(decimal, "decimal", [".", ","]),
        day_first=day_first,
    )
    span = 0.0 if start is None else non_negative(start, "start"), np.inf if stop is None else positive(stop, "stop")
    before = None if input_before is None else finite(input_before, "input_before")
    try:
        with np.errstate(all="ignore"):
            return _read(
                file, Asked(input, output, time, setpoint, as_list(disturbances)), dialect, span, sheet, before
            )
    except (SafectlError, MemoryError):
        raise
    except Exception as error:  # the format libraries raise many types on a damaged file
        raise LogError(f"{file} is damaged or cannot be read ({printable(str(error), 120)}). Save it again.") from error


def _read(
    file: Path, asked: Asked, dialect: Dialect, span: tuple[float, float], sheet: str | None, before: float | None
) -> Log:
    table = open_table(file, asked.names, sheet)
    tagged = as_tag_rows(table, lambda: None if asked.time is None else find_column(table, asked.time, "time"))
    quotes: Quotes = {}
    times: Times | None
    if tagged is not None:
        table, chosen = tagged.table, choose(tagged.table, asked._replace(time=1))
        rows, times = tagged.rows(chosen, dialect)
    else:
        chosen = choose(table, asked)
        if asked.time is None and "time" in chosen and may_be_temperature(table.names[chosen["time"]]):
            _settle_capital_t(table, chosen, dialect)
        rows, times, quotes = _column_rows(table, chosen, dialect)
    dt = dialect.dt
    if times is None:
        dt = dt or _stated_sample_time(table)
        rows = rows._replace(time=rows.time * dt)
    elif dt is not None:
        rows = _rescaled(rows, dt, times, table.warnings)
    rows = _with_values(_window(rows, *span), table, chosen, quotes, optional_setpoint=asked.setpoint is None)
    rows = sampling.without_repeats(rows, table.warnings)
    dt = dt or sampling.sample_time(rows.time)
    samples = sampling.resampled(rows, dt, table.warnings)
    held = dict(zip(chosen, samples.held, strict=False))
    log = Log(
        held["input"],
        samples.y,
        dt,
        setpoint=held.get("setpoint"),
        input_before=before,
        disturbances={role: values for role, values in held.items() if role.startswith("disturbance")},
        input_name=table.label(chosen["input"]),
        output_name=table.label(chosen["output"]),
        source=file.name,
        warnings=table.warnings,
    )
    if asked.input is None and asked.output is None:
        _require_not_swapped(log)
    log.file_rows, log.reading = samples.number, _in_words(table, chosen, times, rows, log)
    return log


def _settle_capital_t(table: Table, chosen: dict[str, int], dialect: Dialect) -> None:
    """T counts as time only if it starts from zero and rises evenly, as no temperature does."""
    index = chosen["time"]
    cells = table.extract([index])[1][0]
    table.warnings[:] = dict.fromkeys(table.warnings)
    if is_stamped(cells):
        return
    values = to_numbers({"T": cells}, dialect.decimal, [])["T"]
    steps = np.diff(values)
    step = np.median(steps) if len(steps) else 0.0
    if dialect.time_unit or (
        step and np.abs(values).min() <= 1.5 * abs(step) and np.mean(np.abs(steps / step - 1) < 0.5) > 0.9
    ):
        table.warnings.append(
            f"The column {table.label(index)} was taken as the time. If it is not, name that with --time."
        )
    elif dialect.dt is not None:
        del chosen["time"]
    else:
        raise LogError(
            f"The column {table.label(index)} could be the time or a temperature. Give --time {table.label(index)} if "
            f"it is the time, or else the sample time, --dt. {listing(table)}"
        )


def _stated_sample_time(table: Table) -> float:
    if table.dt is None:
        raise LogError(f"The sample time is unknown. Give --dt in seconds, or --time and a column. {listing(table)}")
    table.warnings.append(f"The sample time of {table.dt:g} s was taken from the file's own variable.")
    return positive(table.dt, "The file's sample time")


def _column_rows(table: Table, chosen: dict[str, int], dialect: Dialect) -> tuple[Rows, Times | None, Quotes]:
    """Oldest first and timed from zero. With no time column, the time counts rows."""
    numbers, columns = table.extract(list(chosen.values()))
    table.warnings[:] = dict.fromkeys(table.warnings)
    if len(numbers) < 2:
        raise LogError("The log has fewer than two rows of data. Give the whole plant test.")
    cells: dict[str, Any] = dict(zip(chosen, columns, strict=True))
    if "date" in cells:
        cells["time"] = [
            f"{date.strip()} {clock.strip()}" for date, clock in zip(cells.pop("date"), cells["time"], strict=True)
        ]
    labels = {
        role: f"the {role} ({table.label(chosen[role])})"
        for role in cells
        if not (role == "time" and is_stamped(cells[role]))
    }
    parsed = to_numbers({label: cells[role] for role, label in labels.items()}, dialect.decimal, table.warnings)
    values = {role: parsed[label] for role, label in labels.items()}
    quotes = {role: _quoter(numbers, column) for role, column in cells.items()}
    held = np.array([signal for role, signal in values.items() if role not in ("output", "time")])
    rows = Rows(numbers, np.arange(len(numbers), dtype=np.float64), values["output"], held)
    if "time" not in chosen:
        return sampling.without_summary_rows(rows, table.warnings), None, quotes
    times = read_times(table, chosen["time"], cells["time"], dialect, values.get("time"))
    _require_values(rows, times.seconds, quotes["time"], table.label(chosen["time"]), "Correct or delete that row.")
    rows = sampling.without_summary_rows(rows._replace(time=times.seconds), table.warnings)
    return sampling.oldest_first(rows._replace(time=rows.time - rows.time.min())), times, quotes


def _quoter(numbers: Any, column: Column) -> Callable[[int], str]:
    return lambda number: printable(str(column[int(np.argmax(numbers == number))]))


def _rescaled(rows: Rows, dt: float, times: Times, warnings: list[str]) -> Rows:
    """`dt` may settle the column's unit, but not contradict it: a wrong time scale gives wrong gains."""
    own = sampling.sample_time(sampling.without_repeats(rows, []).time)
    if abs(own / dt - 1) > _SAME_DT:
        if times.other_units is not None and not any(
            abs(own * unit / dt - 1) <= _SAME_DT for unit in times.other_units
        ):
            raise LogError(
                f"The sample times disagree: the time column steps by {own:g} s, but dt is {dt:g} s. Leave --dt out. "
                "If the controller runs at another rate than the log, give that as --loop-dt."
            )
        warnings.append(f"The time column steps by {own:g}, but each row was taken as dt = {dt:g} s, as given.")
    return rows._replace(time=rows.time * (dt / own))


def _window(rows: Rows, first: float, last: float) -> Rows:
    slack = 1e-3 * rows.time.max() / len(rows.time)
    inside = (rows.time >= first - slack) & (rows.time <= last + slack)
    if inside.sum() < 2:
        raise InputError(
            f"start and stop leave fewer than two rows. They are seconds from the earliest row, and the log lasts "
            f"{rows.time.max():g} s."
        )
    return rows if inside.all() else rows.take(inside)


def _with_values(rows: Rows, table: Table, chosen: dict[str, int], quotes: Quotes, *, optional_setpoint: bool) -> Rows:
    """A setpoint that was only found by its name is given up if it has holes, as in a spell in manual."""
    if optional_setpoint and "setpoint" in chosen and not np.isfinite(rows.held[1]).all():
        table.warnings.append(
            f"The column {table.label(chosen.pop('setpoint'))} is not all numbers, so it was not used as the setpoint."
        )
        rows = rows._replace(held=np.delete(rows.held, 1, axis=0))
    for role, values in zip(chosen, (*rows.held, rows.y), strict=False):
        if role in quotes:
            cure = "Delete such rows (short gaps are bridged), or leave them out with --start or --stop."
            _require_values(rows, values, quotes[role], table.label(chosen[role]), cure)
    return rows


def _require_values(rows: Rows, values: Array, quote: Callable[[int], str], label: str, cure: str) -> None:
    bad = np.sort(rows.number[~np.isfinite(values)])
    if len(bad):
        others = f" {len(bad) - 1} more such rows follow, up to row {bad[-1]}." if len(bad) > 1 else ""
        shown = repr(quote(bad[0])) if quote(bad[0]) else "an empty cell"
        raise LogError(f"In {label}, row {bad[0]} holds {shown}, which is not a usable value.{others} {cure}")


def _require_not_swapped(log: Log) -> None:
    """Arduino's PID library calls the measurement Input, and the plant's input Output."""
    if log.setpoint is not None and normal(log.input_name) == "input":
        of_input, of_output = (np.median(np.abs(signal - log.setpoint)) for signal in (log.u, log.y))
        if of_input < of_output / 2 and not np.array_equal(log.u, log.setpoint):
            raise LogError(
                f"The column {log.input_name} follows the setpoint, so these names look like the controller's and not "
                f"the plant's. If so, give --input {log.output_name} --output {log.input_name}; if not, the reverse."
            )


def _in_words(table: Table, chosen: Mapping[str, int], times: Times | None, rows: Rows, log: Log) -> str:
    columns = [
        f'{role.split()[0]} "{table.label(index)}"' for role, index in chosen.items() if role not in ("time", "date")
    ]
    columns.append("no time column" if times is None else f'time "{table.label(chosen["time"])}"{times.how}')
    span = f"rows {rows.number.min()} to {rows.number.max()}"
    return f"{', '.join(columns)}; {span}, as {len(log):,} samples every {log.dt:g} s"
