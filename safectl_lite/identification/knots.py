"""The impulse response as straight lines between knots, and the normal equations of that basis.

Knots crowd where the response starts and thin out along its tail, so about 60 serve thousands of taps.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.arguments import Array, Indices
from ..runtime.threads import blocks, parallel_map
from .noise import whiten

_GROWTH = 0.16  # knot spacing, as a share of the distance from the delay
_GROWTH_BEFORE = 0.3  # the same before the delay, where the knots only let it move
_ROWS_AT_ONCE = 4096


def place_knots(taps: int, delay: int, growth: float = _GROWTH) -> Indices:
    """Rising tap numbers, from 0 to the last tap."""
    delay = min(delay, taps - 1)
    knots = [delay]
    while knots[-1] < taps - 1:
        knots.append(min(taps - 1, knots[-1] + max(1, round(growth * (knots[-1] - delay)))))
    while knots[0] > 0:
        knots.insert(0, max(0, knots[0] - max(1, round(_GROWTH_BEFORE * (delay - knots[0])))))
    return np.array(knots)


def between_knots(knots: Indices, values: Array) -> Array:
    """Values at the knots (first axis) to values at every tap."""
    taps = np.arange(knots[-1] + 1)
    left = np.searchsorted(knots, taps, side="right") - 1
    right = np.minimum(left + 1, len(knots) - 1)
    share = ((taps - knots[left]) / np.maximum(knots[right] - knots[left], 1)).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - share) * values[left] + share * values[right]


def whitened_gram(
    u: Array,
    y: Array,
    knots: Indices,
    extras: Callable[[Indices], Array],
    first: int,
    filters: Array,
    starts: tuple[int, ...] = (),
) -> Array:
    """Products of the whitened rows [a row for each knot, extras(sample numbers), y], from sample `first` on.

    At each of the `starts`, the input's past is forgotten.
    """
    edges = np.concatenate([[-1], knots, [knots[-1] + 1]])
    bounds, memory = [0, *starts, len(u)], edges[-1] + 1

    def responses(start: int, stop: int) -> Array:
        parts = []
        for begin, end in pairwise(bounds):
            if (low := max(start, begin)) < (high := min(stop, end)):
                past = u[max(low - memory, begin) : high]
                parts.append(_knot_responses(np.append(np.zeros(memory + high - low - len(past)), past), edges))
        return np.hstack(parts)

    def of_blocks(group: list[slice]) -> Array:
        gram = np.zeros((1, 1))
        for block in group:
            lead = min(block.start, len(filters) - 1)
            start, stop = first + block.start - lead, first + block.stop
            rows = [responses(start, stop), extras(np.arange(start, stop))]
            white = whiten(np.vstack([*rows, y[start:stop]]), filters)[:, lead:]
            gram = gram + white @ white.T
        return gram

    spans = blocks(len(u) - first, _ROWS_AT_ONCE)
    return np.sum(parallel_map(of_blocks, [spans[group] for group in blocks(len(spans), 8)]), axis=0)


def _knot_responses(window: Array, edges: Indices) -> Array:
    """A hat function is three ramps, and the response to a ramp is a double running sum."""
    ramps = sliding_window_view(np.cumsum(np.cumsum(window)), len(window) - edges[-1] - 1)[edges[-1] - edges]
    slopes = (ramps[:-1] - ramps[1:]) / np.diff(edges)[:, None]
    return slopes[:-1] - slopes[1:]
