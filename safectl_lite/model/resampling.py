"""A model's ellipsoid at another sample time, by interpolating its step response."""

import math

import numpy as np

from ..runtime.arguments import Array
from ..runtime.limits import MAX_TAPS, refuse_above

# A move of the input, and the start of the response, can each lie anywhere between two rows of a slow log. The
# standard deviation of the delay, in samples of the log, is such that three of them span one sample.
_DELAY_DOUBT = 0.35
# Under feedback a derivative's kick can fall between two rows, or fill one. Set with bench/running_loop.py.
_DELAY_DOUBT_UNDER_FEEDBACK = 0.6
_SHAPE_DOUBT = 0.5  # of the response at twice the log's Nyquist frequency is twice this share of its size


def resampled_ellipsoid(
    mean: Array, factor: Array, ratio: float, integrating: bool, closed_loop: bool
) -> tuple[Array, Array]:
    """For `ratio` new samples in each old one. A quicker rate adds two directions for what the log could not see.

    The fit takes each row's input as held until the next. A quicker controller moved it all the while, on average half
    a row sooner, so the model of a `closed_loop` log lacks that much delay.
    """
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    sums = 2 if integrating else 1
    steps = np.pad(np.column_stack([mean, factor]), ((0, 3 + math.ceil(2 / ratio)), (0, 0)))
    for _ in range(sums):
        steps = np.cumsum(steps, axis=0)
    refuse_above(MAX_TAPS, len(steps) * ratio, "taps at that sample time", "Run the controller more slowly.")
    rows, times = np.arange(len(steps)), np.arange(math.floor((len(steps) - 1) * ratio) + 1) / ratio
    if closed_loop and ratio > 1:
        times = np.maximum(times - (1 - 1 / ratio) / 2, 0)
    mean_step = PchipInterpolator(rows, steps[:, 0])  # monotone, so it does not ring before the delay has passed
    columns = [mean_step(times), make_interp_spline(rows, steps[:, 1:], k=1)(times)]
    if ratio > 1:
        now, half, whole = (np.where(times >= lag, mean_step(np.maximum(times - lag, 0)), 0.0) for lag in (0, 0.5, 1))
        doubt = _DELAY_DOUBT_UNDER_FEEDBACK if closed_loop else _DELAY_DOUBT
        columns += [doubt * (whole - now), _SHAPE_DOUBT * (half - (now + whole) / 2)]
    responses = np.column_stack(columns)
    for _ in range(sums):
        responses = np.diff(responses, axis=0, prepend=0)
    return responses[:, 0], responses[:, 1:]
