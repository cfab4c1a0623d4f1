"""Finding and replacing isolated wild samples of the output."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.arguments import Array


def _running_median(signal: Array) -> Array:
    return np.sort(sliding_window_view(np.pad(signal, 3, mode="reflect"), 7), axis=1)[:, 3]


def resolution(y: Array) -> float:
    """The sensor's quantum, or zero if the readings lie on no grid."""
    steps = np.diff(np.unique(y))
    if not len(steps):
        return 0.0
    multiples = steps / steps.min()
    return float(steps.min()) if np.mean(np.abs(multiples - np.round(multiples)) < 0.15) > 0.8 else 0.0


def wild_values(y: Array) -> tuple[Any, Array]:
    """Error codes such as -9999, which would ruin the first fit. Gives their rows, and y without them."""
    smooth = _running_median(y)
    reach = max(np.ptp(smooth), 4 * np.quantile(np.abs(y - smooth), 0.9))
    wild = (np.abs(y - smooth) > 4 * reach) & (reach > 0)
    return np.flatnonzero(wild), np.where(wild, smooth, y)


def spikes_in_residual(y: Array, residual: Array, first: int) -> tuple[Any, Array]:
    """A spike must stand out in the output too, so that a misfit edge is not taken for one."""
    departure = residual - _running_median(residual)
    noise = np.quantile(np.abs(np.diff(residual)), 0.8) / 1.81  # the deviation of white noise with those differences
    by_chance = max(6.0, 3 + np.sqrt(2 * np.log(len(y))))  # deviations; a long log has larger ordinary peaks
    threshold = max(by_chance * noise, 2.5 * resolution(y), 0.03 * np.ptp(y))
    spikes = (np.abs(departure) > threshold) & (np.abs(y - _running_median(y)) > threshold / 2)
    spikes[: first + 3] = False  # the transient can explain anything there
    return np.flatnonzero(spikes), np.where(spikes, y - departure, y)
