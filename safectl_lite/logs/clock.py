"""Dates and clock times to seconds."""

import datetime
import math
import re

import numpy as np

from ..errors import LogError
from ..runtime.arguments import Array

_DAY = 86400.0
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)"
    rf"|\d\d?[- /]{_MONTH}[- /]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
)
_STAMP = re.compile(
    rf"(?:(?:[a-z]{{3,9}},? )??(?P<date>{DATE}|\d+ days?))?(?:(?:^|[T_]|,?\s+)"
    r"(?P<first>\d+):(?P<second>[0-5]?\d)(?::(?P<third>[0-6]?\d))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?|[a-z]{3,4})?)?",
    re.IGNORECASE,
)


def looks_like_stamp(cell: str) -> bool:
    return 0 < len(cell.strip()) < 64 and _STAMP.fullmatch(cell.strip()) is not None


def to_seconds(cells: list[str], day_first: bool | None, unit_is_known: bool) -> Array:
    """Seconds from an arbitrary origin, with NaN for a cell that is not a time stamp."""
    clocks, days = np.full(len(cells), math.nan), np.zeros(len(cells), dtype=int)
    dates: dict[str | None, int] = {}
    example = None
    for row, cell in enumerate(cells):
        if (cell := cell.strip()) and (stamp := _STAMP.fullmatch(cell)):
            clocks[row], days[row], example = _clock(stamp), dates.setdefault(stamp["date"], len(dates)), stamp
    if example is None:
        return clocks
    if set(dates) != {None}:
        return _with_dates(clocks, days, list(dates), day_first)
    short = example["third"] is None
    if short and example["fraction"] is None and not example["half"] and not unit_is_known:
        raise LogError(f"The time {example[0]} could be hours:minutes or minutes:seconds. Give the sample time, --dt.")
    valid = np.isfinite(clocks)
    period = 3600.0 if short and example["fraction"] else _DAY
    if clocks[valid].max() < period:
        clocks[valid] = np.unwrap(clocks[valid], period=period)
    return clocks


def _clock(stamp: re.Match[str]) -> float:
    if stamp["first"] is None:
        return 0.0
    first, second, fraction = int(stamp["first"]), int(stamp["second"]), float(f"0.{stamp['fraction'] or 0}")
    if stamp["third"] is None and stamp["fraction"]:
        return 60 * first + second + fraction
    if stamp["half"]:
        first = first % 12 + (12 if stamp["half"].lower() == "p" else 0)
    zone = int(stamp["sign"] + "1") * (60 * int(stamp["hours"]) + int(stamp["minutes"] or 0)) if stamp["sign"] else 0
    return 3600 * first + 60 * (second - zone) + int(stamp["third"] or 0) + fraction


def _with_dates(clocks: Array, days: Array, dates: list[str | None], day_first: bool | None) -> Array:
    readings = []
    for order in (True, False) if day_first is None else (day_first,):
        numbers = np.array([_day_number(date, order) for date in dates])
        readings.append((numbers - np.nan_to_num(numbers[0]))[days] * _DAY + clocks)
    readings.sort(key=lambda seconds: np.isnan(seconds).sum())
    if np.isnan(readings[0]).sum() < np.isnan(readings[-1]).sum() or np.array_equal(
        readings[0], readings[-1], equal_nan=True
    ):
        return readings[0]
    even = [seconds for seconds in readings if _is_unbroken(seconds)]
    if len(even) != 1:
        raise LogError(
            f"Dates such as {dates[0]} and {dates[-1]} could have the day or the month first, and the data does not "
            "settle it. Give --date-order day-first or month-first (day_first= in Python), or save ISO dates."
        )
    return even[0]


def _is_unbroken(seconds: Array) -> bool:
    """Read in the wrong order, a log that passes midnight jumps by a month."""
    steps = np.abs(np.diff(seconds[np.isfinite(seconds)]))
    return bool(steps.max() <= max(3 * np.median(steps), _DAY))


def _day_number(date: str | None, day_first: bool) -> float:
    from dateutil import parser

    if date is None:
        return math.nan
    if "day" in date.lower():
        return float(date.split()[0])
    numeric = re.fullmatch(r"(\d\d?)[-/.]\d\d?[-/.]\d+", date)
    try:
        day = parser.parse(date, dayfirst=bool(numeric) and day_first, default=datetime.datetime(2000, 1, 1))
    except (ValueError, OverflowError):
        return math.nan
    # dateutil swaps day and month in silence where the order asked for is impossible.
    return math.nan if numeric and int(numeric[1]) != (day.day if day_first else day.month) else float(day.toordinal())
