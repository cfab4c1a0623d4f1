"""The autoregressive noise model."""

import math

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel

MAX_ORDER = 24


def whitening_filters(reflections: list[float]) -> Array:
    """Row k whitens a sample that has only k before it, to the variance of the last row's innovations.

    So no row of the log is lost to the filter, which matters when a single row precedes the step.
    """
    filters = np.zeros((len(reflections) + 1,) * 2)
    filters[:, 0] = 1.0
    for order, reflection in enumerate(reflections, 1):
        filters[order, : order + 1] = filters[order - 1, : order + 1] + reflection * filters[order - 1, order::-1]
    for order, reflection in enumerate(reflections, 1):
        filters[:order] *= math.sqrt(1 - reflection**2)
    return filters


def fit_noise(series: Array) -> Array:
    """Burg's method on several equally likely versions of one residual, with the order by a lenient criterion."""
    rows = series.shape[1]
    reflections = _burg(series.copy(), min(MAX_ORDER, rows // 10))
    scores = rows * np.cumsum(np.log1p(-(reflections**2))) + 3.0 * np.arange(1, len(reflections) + 1)
    return whitening_filters(list(reflections[: np.argmin(np.append(0.0, scores))]))


@kernel
def _burg(forward: Array, order: int) -> Array:
    backward, reflections = forward.copy(), np.zeros(order)
    for k in range(order):
        cross, energy = 0.0, 1e-300
        for version in range(len(forward)):
            ahead, behind = forward[version][k + 1 :], backward[version]
            for t in range(len(ahead)):
                cross += ahead[t] * behind[t]
                energy += ahead[t] * ahead[t] + behind[t] * behind[t]
        reflection = reflections[k] = min(max(-2 * cross / energy, -0.99999), 0.99999)
        for version in range(len(forward)):
            ahead, behind = forward[version][k + 1 :], backward[version]
            for t in range(len(ahead)):
                ahead[t], behind[t] = ahead[t] + reflection * behind[t], behind[t] + reflection * ahead[t]
    return reflections


@kernel
def whiten(signals: Array, filters: Array) -> Array:
    """Along each row."""
    order, white = len(filters) - 1, np.zeros(signals.shape)
    for row in range(len(signals)):
        source, target = signals[row], white[row]
        for t in range(min(order, len(source))):
            for lag in range(t + 1):
                target[t] += filters[t, lag] * source[t - lag]
        steady = target[order:]
        for lag in range(order + 1):
            weight, delayed = filters[order, lag], source[order - lag :]
            for t in range(len(steady)):
                steady[t] += weight * delayed[t]
    return white
