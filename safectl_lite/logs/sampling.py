"""Time-stamped rows to uniform samples."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import LogError
from ..runtime.arguments import Array
from ..runtime.digits import significant
from ..runtime.limits import refuse_too_many_rows
from .signals import Span

LONGEST_GAP = 10  # missing samples that are always bridged
_SHORT_BESIDE_THE_PLANT = 0.2  # of the time in which the output, at its quickest, covers a share of its range:
_THAT_SHARE = 0.3
_A_GAP = 1.6  # samples between two rows
_RESTART = 0.25  # a clock that falls back to this share of its reading has started again
_BETWEEN_RUNS = 1000  # samples that are put there
_A_LEAP = 3  # times the largest of the last steps, by which a row of means differs from a loop that ends at its mean
_MOST_MISSING = 1.6  # samples for each row, unless every gap is short beside the plant


class Rows(NamedTuple):
    number: Any  # in the file
    time: Array
    y: Array
    held: Array  # a row for each signal that keeps its value until the next: the input first

    @property
    def u(self) -> Array:
        return self.held[0]

    def take(self, chosen: Any) -> "Rows":
        return Rows(*(values[..., chosen] for values in self))


def without_summary_rows(rows: Rows, warnings: list[str]) -> Rows:
    """Last rows with no label that hold the sums or the means of the input and the output above them."""
    for count in (1, 2):
        data, last = rows.take(slice(-count)), rows.take(slice(-count, None))
        if len(data.y) >= 10 and np.ptp(data.y) > 0 and np.ptp(data.u) > 0:
            tolerance = 2e-3 * np.array([data.u.std(), data.y.std()])
            means, values = np.array([data.u.mean(), data.y.mean()]), np.array([last.u, last.y]).T
            is_sum = (np.abs(values / len(data.y) - means) < tolerance / 10).all(axis=1) & (
                np.abs(means) > 20 * tolerance
            ).any()
            is_mean = (np.abs(values - means) < tolerance).all(axis=1) & _leaps(data, last)
            if np.all(is_sum | is_mean) and last.u[0] not in data.u:
                warnings.append(f"Row {last.number[0]} holds the sums or means of the rows above it, and was left out.")
                return data
    return rows


def _leaps(data: Rows, last: Rows) -> Any:
    """Whether those rows do not go on from the ones above them."""
    recent = data.take(slice(-10, None))
    pairs = ((recent.u, last.u), (recent.y, last.y))
    return np.any([np.abs(new - old[-1]) > _A_LEAP * np.abs(np.diff(old)).max() for old, new in pairs], axis=0)


def in_order(rows: Rows, warnings: list[str]) -> tuple[Rows, list[Span] | None]:
    """Oldest first. Where the clock starts again, as after a reset, each run is a span and follows the one before."""
    steps = np.diff(rows.time)
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows.take(slice(None, None, -1)), -steps[::-1]
    restarts = np.flatnonzero(steps < 0) + 1
    edges = [0, *restarts, len(rows.time)]
    lengths = np.diff(edges)
    if not len(restarts) or lengths.min() < 3 or np.any(rows.time[restarts] > rows.time[restarts - 1] * _RESTART):
        return rows, None
    time, pause = rows.time.copy(), _BETWEEN_RUNS * np.median(steps[steps > 0])
    for start in restarts:
        time[start:] += time[start - 1] + pause - time[start]
    warnings.append(f"The clock starts again {len(restarts)} time(s), first at row {rows.number[restarts[0]]}.")
    return rows._replace(time=time), [Span(time[start], time[stop - 1]) for start, stop in pairwise(edges)]


def without_repeats(rows: Rows, warnings: list[str]) -> Rows:
    """Rows whose times strictly rise."""
    steps = np.diff(rows.time)
    if (steps < 0).any():
        at = np.argmax(steps < 0)
        raise LogError(
            f"Time runs backwards by {-steps[at]:.6g} s between rows {rows.number[at]} and {rows.number[at + 1]}. "
            "Sort the rows by time, correct a clock change, or keep one test in the file."
        )
    repeated = steps == 0
    if repeated.all():
        raise LogError("The time column never changes. Name another with --time.")
    if not repeated.any():
        return rows
    differs = repeated & ((np.diff(rows.u) != 0) | (np.diff(rows.y) != 0))
    if repeated.mean() > 0.15 and differs.sum() > 0.02 * repeated.sum() + 2:
        warnings.append("The time stamps are coarser than the sampling, so the rows between them were spread evenly.")
        return rows._replace(time=_spread(rows.time))
    if repeated[0] and rows.u[0] != rows.u[1]:  # a row logged just before the first move is all that shows that move
        rows = rows._replace(time=np.concatenate([[rows.time[0] - np.median(steps[~repeated])], rows.time[1:]]))
        repeated[0] = False
        warnings.append("The first two rows share a time stamp; the first was taken as the sample before the move.")
    if repeated.any():
        first = rows.number[np.argmax(repeated) + 1]
        warnings.append(
            f"{repeated.sum()} repeated time stamp(s), first at row {first}: the last row of each was kept."
        )
    return rows.take(np.append(~repeated, True))


def _spread(time: Array) -> Array:
    ticks = np.flatnonzero(np.diff(time)) + 1
    if len(ticks) < 2:
        raise LogError("The time stamps are too coarse to give a sample time. Remove that column and give --dt.")
    index = np.arange(len(time))
    dt = (time[ticks[-1]] - time[ticks[0]]) / (ticks[-1] - ticks[0])
    line = time[ticks[0]] + (index - ticks[0]) * dt
    departure = time[ticks] - line[ticks]
    if np.abs(departure).max() > 1.01 * dt:
        return line + np.interp(index, ticks, departure)
    return time[0] + index * _simplest(dt, dt / len(time) if np.abs(departure).max() > 1e-6 * dt else 0.0)


def sample_time(time: Array) -> float:
    """The usual step between rows, with gaps left out."""
    steps = np.diff(time)
    usual = steps[steps <= 2.01 * np.median(steps)].mean()
    is_pause = steps > (LONGEST_GAP + 1.5) * usual  # after which a logger need not keep its rhythm
    steps, time = steps[~is_pause], np.append(0.0, np.cumsum(steps[~is_pause])) if is_pause.any() else time
    counts = np.where(steps > _A_GAP * usual, np.round(steps / usual), 1)
    index = np.concatenate([[0], np.cumsum(counts)])
    dt = (time[-1] - time[0]) / index[-1]
    jitter = np.abs(time - time[0] - index * dt).max()
    return _simplest(dt, 2 * min(jitter, dt / 2) * (1 + is_pause.sum()) / index[-1])


def _simplest(value: float, doubt: float) -> float:
    """With the fewest digits that the stamps allow, so that their origin and rounding do not show in dt."""
    rounded = (significant(value, digits) for digits in range(1, 18))
    return next(short for short in rounded if abs(short - value) <= doubt + 1e-11 * value)


def long_gaps(rows: Rows, dt: float) -> Any:
    """The rows after which a gap is neither a few samples long, nor short beside the plant."""
    steps = np.diff(rows.time) / dt
    if not len(steps) or steps.max() <= LONGEST_GAP + 1.5:
        return np.zeros(0, dtype=int)
    # A pause must not count as time in which the plant did not move.
    position = np.append(0.0, np.cumsum(np.minimum(steps, len(steps) / 10 + LONGEST_GAP)))
    is_pause = steps > len(steps) / 10 + LONGEST_GAP
    return np.flatnonzero(
        is_pause | (steps > max(LONGEST_GAP + 1.5, _SHORT_BESIDE_THE_PLANT * _quickest_move(position, rows.y)))
    )


def resampled(stretches: list[Rows], dt: float, warnings: list[str]) -> list[Rows]:
    """Every dt: the input is held, as the plant saw it, and the output is interpolated."""
    refuse_too_many_rows(round(sum(np.ptp(rows.time) for rows in stretches) / dt), "samples")
    found = [_every(dt, rows) for rows in stretches]
    steps = np.concatenate([np.diff(rows.time) / dt for rows in stretches])
    if (gaps := steps > _A_GAP).any():
        first = np.concatenate([rows.number[:-1] for rows in stretches])[np.argmax(gaps)]
        warnings.append(
            f"{gaps.sum()} short gap(s) of up to {steps.max() * dt:.3g} s, from row {first} on: resampled every {dt:g} "
            "s."
        )
    elif any(new is not old for new, old in zip(found, stretches, strict=True)):
        warnings.append(f"The time stamps jitter by up to {np.abs(steps - 1).max():.0%}: resampled every {dt:g} s.")
    return found


def _every(dt: float, rows: Rows) -> Rows:
    position = (rows.time - rows.time[0]) / dt
    if round(position[-1]) + 1 == len(position) and np.abs(position - np.arange(len(position))).max() < 0.005:
        return rows
    is_sparse = position[-1] > _MOST_MISSING * len(position)
    if is_sparse and np.diff(position).max() > _SHORT_BESIDE_THE_PLANT * _quickest_move(position, rows.y):
        raise LogError("Over a third of the samples are missing. Export raw values at a fixed rate, uncompressed.")
    grid = np.arange(round(position[-1]) + 1)
    held = np.searchsorted(position, grid + 0.5, side="right") - 1
    return Rows(rows.number[held], rows.time[0] + grid * dt, np.interp(grid, position, rows.y), rows.held[:, held])


def _quickest_move(position: Array, y: Array) -> float:
    """In samples. Medians of five rows keep a wild one from counting as a move."""
    whole = len(y) // 5 * 5
    if whole < 20:
        return 0.0
    position, y = position[2:whole:5], np.median(y[:whole].reshape(-1, 5), axis=1)
    span = 1.0
    while span < position[-1] and np.abs(
        np.interp(position + 1.3 * span, position, y) - y
    ).max() < _THAT_SHARE * np.ptp(y):
        span *= 1.3
    return span
