"""From a causal signal's spectrum on the grid to its sums over spans of time, as one matrix product.

With E the spectrum of e, the running sum is

    F(t) = e[0] + … + e[t − 1] = (1/π)·∫ Re E(ω)·sin((t − ½)·ω)/sin(ω/2) dω   over [0, π].

Filon's method integrates the sine exactly against each panel's Legendre series, so late times need no finer grid.
A bin is F(t₂) − F(t₁). The IAE is Σ|bins|, exactly so where e keeps its sign within each bin. The work depends on the
shape of the response, and not on how many samples it lasts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..runtime.arguments import Array
from .quadrature import ORDER, TO_LEGENDRE, Grid

_GROWTH = 1.07  # of each bin's end over its start; a peak is then blunted by under 3% of its height
_HORIZON = 25  # time constants of the slowest pole that the grid resolves
_LOST_AREA = 1e-3  # of the IAE: a bin that hides more is split
_LOST_PEAK = 3e-3  # of the setpoint step: likewise
_MAX_BINS = 700
_POINTS, _POINT_WEIGHTS = legendre.leggauss(32)
_AT_POINTS = legendre.legvander(_POINTS, ORDER - 1)
_HALF_POINTS = _POINTS[16:]
_BESSEL_WEIGHTS = (_AT_POINTS * _POINT_WEIGHTS[:, None])[16:] * (-1.0) ** (np.arange(ORDER) // 2)


class TimeBins(NamedTuple):
    """`spectrum @ matrix` gives the bins, where the spectrum is Re E on the grid. The last bin runs to infinity."""

    matrix: Array
    widths: Array  # in samples


def time_bins(grid: Grid, setpoint_errors: Array, load_errors: Array) -> TimeBins:
    """Bins that widen with time, and are split where these probes' spectra show ringing or a sharp peak."""
    horizon = max(_HORIZON / grid.panels[0, 1], 16)
    edges = np.unique(np.round(_GROWTH ** np.arange(math.ceil(math.log(horizon, _GROWTH)))))
    sums, probes = _running_sums(grid, edges), np.vstack([setpoint_errors, load_errors])
    areas = np.abs(np.diff(probes @ sums, prepend=0)).sum(axis=1, keepdims=True)
    unchecked = np.ones(len(edges), dtype=bool)  # the bins that start at these edges
    while len(edges) < _MAX_BINS and len(wide := np.flatnonzero(unchecked[:-1] & (np.diff(edges) > 2))):
        widths = edges[wide + 1] - edges[wide]
        middles = edges[wide] + (widths - 1) / 2
        before, after = np.split(_running_sums(grid, np.append(middles, middles + 1)), 2, axis=1)
        means = probes @ (sums[:, wide + 1] - sums[:, wide]) / widths
        misses = np.abs(probes @ (after - before) - means)
        overshoots = means[: len(setpoint_errors)] < misses[: len(setpoint_errors)]
        rough = (misses * widths > _LOST_AREA * areas).any(axis=0)
        rough |= (overshoots & (misses[: len(setpoint_errors)] > _LOST_PEAK)).any(axis=0)
        if not rough.any():
            break
        splits, unchecked = np.round(middles[rough] + 0.5), np.zeros(len(edges), dtype=bool)
        unchecked[wide[rough]] = True
        edges, unchecked = np.insert(edges, wide[rough] + 1, splits), np.insert(unchecked, wide[rough] + 1, True)
        sums = np.insert(sums, wide[rough] + 1, _running_sums(grid, splits), axis=1)
    whole = np.eye(len(grid.omega), 1)  # the spectrum at ω = 0 is the sum over all time
    return TimeBins(np.diff(sums, prepend=0, append=whole), np.diff(edges, prepend=0, append=np.inf))


def _running_sums(grid: Grid, times: Array) -> Array:
    """The weights that give F at each of the `times`, a column for each."""
    rates, (low, high) = times - 0.5, grid.panels[1:].T
    centres, halves = (high + low)[:, None] / 2, (high - low)[:, None] / 2
    # ∫ Pₙ(x)·sin(φ + κx) dx over [−1, 1] is 2·jₙ(κ)·sin(φ + nπ/2).
    sine, cosine = np.sin(centres * rates), np.cos(centres * rates)
    phases = np.stack([sine, cosine, -sine, -cosine] * (ORDER // 4), axis=1)
    moments = 2 * halves[:, None] * phases * _spherical_bessel(halves * rates)
    weights = np.zeros((len(grid.omega), len(times)))
    upper = slice(1 + ORDER, -1)
    weights[upper] = (TO_LEGENDRE @ moments).reshape(-1, len(times)) / np.sin(grid.omega[upper, None] / 2)
    # 1/sin(ω/2) is not smooth on the first panel, but there the sine turns slowly enough for plain quadrature.
    half = grid.panels[0, 1] / 2
    omega = half * (1 + _POINTS[:, None])
    kernel = np.sin(omega * rates) / np.sin(omega / 2) * (half * _POINT_WEIGHTS[:, None])
    weights[1 : 1 + ORDER] = TO_LEGENDRE @ (_AT_POINTS.T @ kernel)
    return weights / math.pi


def _spherical_bessel(arguments: Array) -> Array:
    """jₙ for each n below ORDER, along a new second axis. Ten times as quick as SciPy's, for all orders at once."""
    large = np.maximum(arguments, ORDER)  # the upward recurrence is stable from here on
    orders = [np.sin(large) / large]
    orders.append((orders[0] - np.cos(large)) / large)
    for n in range(1, ORDER - 1):
        orders.append((2 * n + 1) / large * orders[n] - orders[n - 1])
    values, small = np.stack(orders, axis=2), arguments < ORDER
    turns = arguments[small, None] * _HALF_POINTS
    values[small, 0::2] = np.cos(turns) @ _BESSEL_WEIGHTS[:, 0::2]
    values[small, 1::2] = np.sin(turns) @ _BESSEL_WEIGHTS[:, 1::2]
    return values.transpose(0, 2, 1)
