"""The output's limits, and what to do when the sensor fails."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.arguments import finite, whole
from .rendering import Literals

Limits = tuple[float | None, float | None]
_USUAL_BAD_SAMPLES = 5
_MOST_BAD_SAMPLES = 30_000  # fits an int of 16 bits


class SensorGuard(NamedTuple):
    sensor_range: Limits
    safe_output: float | None
    bad_samples: int


def checked_limits(limits: Any, name: str = "limits") -> Limits | None:
    """(low, high), with None for an open side."""
    if limits is None:
        return None
    if isinstance(limits, str) or not isinstance(limits, Sequence | np.ndarray) or len(limits) != 2:
        raise InputError(f"{name} must be (lowest, highest), not {limits!r}.")
    low, high = (
        None if limit is None or limit == side * math.inf else finite(limit, f"Each of {name}")
        for limit, side in zip(limits, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"In {name}, the lower one, {low:g}, must be below the upper one, {high:g}.")
    return low, high


def rounded_inward(limits: Limits, literal: Literals) -> Limits:
    """So that the output never passes the limit as the user gave it."""

    def rounded(limit: float | None, side: int) -> float | None:
        if limit is None:
            return None
        near = literal.kind(literal(limit).rstrip("f"))
        return float(np.nextafter(near, literal.kind(-side * math.inf)) if side * float(near) > side * limit else near)

    low, high = rounded(limits[0], -1), rounded(limits[1], 1)
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"The limits {limits[0]!r} and {limits[1]!r} round to the same C {literal.real}, which leaves the output "
            "no room. Export as double, or count the output from its operating point."
        )
    return low, high


def checked_guard(sensor_range: Any, safe_output: Any, bad_samples: Any) -> SensorGuard:
    """What the C does about a sensor that fails."""
    if bad_samples is not None and safe_output is None:
        raise InputError("bad_samples counts the samples before the safe output is applied, so give safe_output too.")
    count = _USUAL_BAD_SAMPLES if bad_samples is None else whole(bad_samples, "bad_samples")
    if count > _MOST_BAD_SAMPLES:
        raise InputError(f"bad_samples is {count:,}, above the limit of {_MOST_BAD_SAMPLES:,}. Give fewer.")
    safe = None if safe_output is None else finite(safe_output, "safe_output")
    return SensorGuard(checked_limits(sensor_range, "sensor_range") or (None, None), safe, count)


def narrowed(sensor_range: Limits, plausible: Any) -> Limits:
    """The readings that count as good."""
    low, high = checked_limits(plausible, "plausible") or (None, None)
    low = max((end for end in (low, sensor_range[0]) if end is not None), default=None)
    high = min((end for end in (high, sensor_range[1]) if end is not None), default=None)
    if low is not None and high is not None and low >= high:
        raise InputError("No reading is both plausible and within the sensor's range. Give both in the log's units.")
    return low, high
