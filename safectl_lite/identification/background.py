"""The terms that explain the output besides the logged input: drift, offset and initial transient."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.arguments import Array


@dataclass(frozen=True)
class Background:
    """A ramp, the stretches of a random walk, the offset, and then the transient's terms, fitted from row `first`."""

    rows: int
    first: int = 0
    time_constants: tuple[float, ...] = ()
    tails: tuple[Array, ...] = ()  # each stays at its last value

    @property
    def stretches(self) -> int:
        return max(2, min(16, self.rows // 12))

    def __call__(self, samples: Any) -> Array:
        progress = samples / self.rows
        walk = np.clip(progress * self.stretches - np.arange(self.stretches)[:, None], 0, 1)
        return np.vstack([progress, walk, np.ones(len(samples)), *self._transient(samples)])

    def _transient(self, samples: Any) -> list[Array]:
        since = np.maximum(samples - self.first, 0)
        terms = [np.exp(-np.minimum(since / constant, 40.0)) for constant in self.time_constants]
        return terms + [tail[np.minimum(samples, len(tail) - 1)] for tail in self.tails]

    def ridge(self, variance: float) -> Array:
        """No prior on the offset; the transient may be a few times the output's spread, which is 1."""
        return np.array([0.0] + [variance / 9] * (len(self.time_constants) + len(self.tails)))

    def drift(self, weights: Array) -> Array:
        corners = np.linspace(0, 1, self.stretches + 1)
        return np.interp(np.arange(self.rows) / self.rows, corners, weights[0] * corners + np.cumsum([0, *weights[1:]]))

    def start_up(self, weights: Array) -> Array:
        """The offset and the transient."""
        total = np.full(self.rows, weights[0])
        lasting = max([self.first + 30 * max(self.time_constants, default=0), *map(len, self.tails)])
        for weight, term in zip(weights[1:], self._transient(np.arange(min(self.rows, int(lasting)))), strict=True):
            total[: len(term)] += weight * term
        return total


def with_transient(rows: int, delay: int, slowest: float, response: Array | None = None) -> Background:
    """Inputs from before the log leave shifted tails of the response. Rows inside the delay could hold anything."""
    count = max(1, min(8, round(math.log(max(slowest, 1.0), 2.5)) + 1))
    tails = []
    if response is not None:
        remaining = np.append(response, np.zeros(4))
        tails = [np.cumsum(remaining[::-1])[::-1][1:], remaining[1:], remaining[2:], remaining[3:]]
    constants = tuple(slowest / 2.5**k for k in range(count))
    return Background(rows, min(delay, rows // 4), constants, tuple(t / np.abs(t).max() for t in tails if t.any()))
