"""The terms that explain the output besides the logged input: drift, offset and initial transient."""

import math
from dataclasses import dataclass

import numpy as np

from ....runtime.arguments import Array, Indices
from ...prepared import random_walk, walk_stretches

_MOST_DECAYS, _DECAY_RATIO = 8, 2.5  # the transient's exponentials, and each one's time constant over the next
_TRANSIENT_VARIANCE = 9  # before any data; the output's is 1
_FADED = 30  # time constants


@dataclass(frozen=True)
class Background:
    """A ramp, the stretches of a random walk, the offset, and then the transient's terms, fitted from row `first`."""

    rows: int
    first: int = 0
    time_constants: tuple[float, ...] = ()
    tails: tuple[Array, ...] = ()  # further signals; each stays at its last value

    def __call__(self, samples: Indices) -> Array:
        """The regressors at these sample numbers."""
        return np.vstack(
            [samples / self.rows, random_walk(samples, self.rows), np.ones(len(samples)), *self._transient(samples)]
        )

    def _transient(self, samples: Indices) -> list[Array]:
        since = np.maximum(samples - self.first, 0)
        terms = [np.exp(-np.minimum(since / constant, _FADED)) for constant in self.time_constants]
        return terms + [tail[np.minimum(samples, len(tail) - 1)] for tail in self.tails]

    def ridge(self, variance: float) -> Array:
        """No prior on the offset; the transient may be a few times the output's spread, which is 1."""
        return np.array([0.0] + [variance / _TRANSIENT_VARIANCE] * (len(self.time_constants) + len(self.tails)))

    def drift(self, weights: Array) -> Array:
        corners = np.linspace(0, 1, walk_stretches(self.rows) + 1)
        return np.interp(np.arange(self.rows) / self.rows, corners, weights[0] * corners + np.cumsum([0, *weights[1:]]))

    def start_up(self, weights: Array) -> Array:
        """The offset and the transient."""
        total = np.full(self.rows, weights[0])
        lasting = max([self.first + _FADED * max(self.time_constants, default=0), *map(len, self.tails)])
        for weight, term in zip(weights[1:], self._transient(np.arange(min(self.rows, int(lasting)))), strict=True):
            total[: len(term)] += weight * term
        return total


def with_transient(
    rows: int, delay: int, slowest: float, extras: tuple[Array, ...], response: Array | None = None
) -> Background:
    """Inputs from before the log leave shifted tails of the response. Rows inside the delay could hold anything."""
    count = max(1, min(_MOST_DECAYS, round(math.log(max(slowest, 1.0), _DECAY_RATIO)) + 1))
    tails = []
    if response is not None:
        remaining = np.append(response, np.zeros(4))
        tails = [np.cumsum(remaining[::-1])[::-1][1:], remaining[1:], remaining[2:], remaining[3:]]
    constants = tuple(slowest / _DECAY_RATIO**k for k in range(count))
    scaled = (tail / np.abs(tail).max() for tail in tails if tail.any())
    return Background(rows, min(delay, rows // 4), constants, (*scaled, *extras))
