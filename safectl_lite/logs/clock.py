"""Dates and clock times to seconds."""

import datetime
import math
import re

import numpy as np

from ..errors import LogError
from ..runtime.arguments import Array
from .time_units import DAY

_HOUR = 3600.0
# Hours ahead of UTC. Only the difference between the names in one file matters, so CST may be any of its meanings.
_ZONES = {
    **dict.fromkeys(["z", "utc", "gmt", "wet", "wez"], 0),
    **dict.fromkeys(["cet", "mez", "met", "bst", "ist", "west", "wesz"], 1),
    **dict.fromkeys(["cest", "cedt", "mesz", "mest", "eet", "oez"], 2),
    **dict.fromkeys(["eest", "oesz"], 3),
    **{"aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "nzst": 12, "nzdt": 13, "nst": -3.5, "ndt": -2.5},
    **{"ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8},
}
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_FIRST_DAY = datetime.date(2000, 1, 1).toordinal()  # counting from here keeps microseconds within a double
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)"
    rf"|\d\d?[- /]{_MONTH}[- /]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
)
_STAMP = re.compile(
    rf"(?:(?:[a-z]{{3,9}},? )??(?P<date>{DATE}|\d+ days?))?(?:(?:^|[T_]|,?\s+)"
    r"(?P<first>\d+):(?P<second>[0-5]?\d)(?::(?P<third>[0-6]?\d))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?"
    r"(?: ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: ?\(?[a-z]{3,4}\)?)?)?)?",
    re.IGNORECASE,
)


def looks_like_stamp(cell: str) -> bool:
    """Whether it is a date or a time of day."""
    return 0 < len(cell.strip()) < 64 and _STAMP.fullmatch(cell.strip()) is not None


def to_seconds(
    cells: list[str], day_first: bool | None, unit: float | None, dt_is_known: bool, warnings: list[str]
) -> Array:
    """Seconds from an arbitrary origin, with NaN for a cell that is not a time stamp.

    `unit` settles a clock with two fields: it is hours:minutes unless that is a minute or less.
    """
    clocks, days, zones = (
        np.full(len(cells), math.nan),
        np.zeros(len(cells), dtype=int),
        np.zeros(len(cells), dtype=int),
    )
    dates: dict[str | None, int] = {}
    names: dict[str | None, int] = {}
    example = None
    for row, cell in enumerate(cells):
        if (cell := cell.strip()) and len(cell) < 64 and (stamp := _STAMP.fullmatch(cell)):
            clocks[row], days[row], example = _clock(stamp), dates.setdefault(stamp["date"], len(dates)), stamp
            zones[row] = names.setdefault("utc" if stamp["sign"] else stamp["zone"], len(names))
    if example is None:
        return clocks
    clocks -= _zone_offsets(list(names))[zones]
    if set(dates) != {None}:
        seconds = _with_dates(clocks, days, list(dates), day_first)
        return _across_clock_changes(seconds, warnings) if list(names) == [None] else seconds
    short = example["third"] is None
    in_minutes = short and example["fraction"] is None and not example["half"]
    if in_minutes and unit is None and not dt_is_known:
        raise LogError(
            f"The time {example[0]} could be hours:minutes or minutes:seconds. Give --time-unit h or min, for its "
            "first field, or the sample time, --dt."
        )
    valid, period = np.isfinite(clocks), _HOUR if short and example["fraction"] else DAY
    if in_minutes and unit is not None and unit <= 60:
        clocks, period = clocks / 60, _HOUR
    if np.ptp(clocks[valid]) < period + _HOUR * (len(names) > 1):
        clocks[valid] = np.unwrap(clocks[valid], period=period)
    return clocks


def _zone_offsets(names: list[str | None]) -> Array:
    known = [(name or "").lower() for name in names]
    if len(set(known)) == 1:
        return np.zeros(len(names))
    if unknown := [name for name in known if name not in _ZONES]:
        raise LogError(
            f"The time zone changes within the log, and {unknown[0].upper() or 'a missing one'} is not known. Export "
            "the times in UTC, or with offsets such as +01:00."
        )
    return _HOUR * np.array([_ZONES[name] for name in known])


def _across_clock_changes(seconds: Array, warnings: list[str]) -> Array:
    """Local times that jump by exactly an hour, in the small hours of a Sunday in spring or autumn."""
    steps = np.diff(seconds)
    moving = steps[np.isfinite(steps) & (steps != 0)]
    if not len(moving) or abs(usual := np.median(moving)) > _HOUR / 2:
        return seconds
    for at in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) < abs(usual) / 2)[:100]:
        day, clock = divmod(max(seconds[at], seconds[at + 1]), DAY)
        date = datetime.date.fromordinal(max(int(day) + _FIRST_DAY, 1))
        if date.isoweekday() == 7 and date.month in _CLOCK_CHANGE_MONTHS and clock <= 4.5 * _HOUR:
            seconds[at + 1 :] -= _HOUR * np.sign(steps[at] - usual)
            warnings.append(f"The local time jumps by an hour on {date}, which was taken for the clock change.")
    return seconds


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
        readings.append((numbers - _FIRST_DAY)[days] * DAY + clocks)
    readings.sort(key=lambda seconds: np.isnan(seconds).sum())
    if np.isnan(readings[0]).sum() < np.isnan(readings[-1]).sum() or np.allclose(
        np.diff(readings[0]), np.diff(readings[-1]), rtol=0, atol=1, equal_nan=True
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
    steps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    return bool(len(steps) > 0 and steps.max() <= max(3 * np.median(steps), DAY))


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
