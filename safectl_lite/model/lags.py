"""Lags behind a delay, as an impulse response behind a hold."""

from collections.abc import Sequence

import numpy as np

from ..runtime.arguments import Array

_DIED_OUT = 60  # time constants, after which a term is below rounding
_APART = 1e-3  # equal lags are moved apart by this share, for the partial fractions


def lag_response(lags: Sequence[float], delay: float, dt: float, taps: int) -> Array:
    """Of exp(−delay·s)/Π(lag·s + 1), whose step response is 1 − Σᵢ exp(−t/Tᵢ)·Πⱼ Tᵢ/(Tᵢ − Tⱼ). Times are in seconds."""
    times = np.sort([lag for lag in lags if lag > 0])
    for k in range(1, len(times)):
        times[k] = max(times[k], times[k - 1] * (1 + _APART * len(times) ** 2 / 4))
    since = np.maximum(np.arange(taps) * dt - delay, 0.0)
    if not len(times):  # a delay that ends between two samples shares its tap among both
        return np.diff(np.minimum(since / dt, 1.0), prepend=0.0)
    step = np.ones(taps)
    for lag in times:
        alive = slice(np.searchsorted(since, _DIED_OUT * lag))
        step[alive] -= np.exp(-since[alive] / lag) * np.prod(lag / (lag - times[times != lag]))
    return np.diff(np.where(since > 0, step, 0.0), prepend=0.0)


def nearest_lags(response: Array, dt: float) -> tuple[tuple[float, ...], float]:
    """Up to two lags and a delay, by least squares on the step response."""
    from scipy.optimize import least_squares

    step = np.cumsum(response) / (response.sum() or 1.0)
    mean_time = max(float(np.abs(1 - step).sum()) * dt, dt)

    def misses(shares: Array) -> Array:
        *lags, delay = shares * mean_time
        return np.cumsum(lag_response(lags, delay, dt, len(step))) - step

    fits = [least_squares(misses, start, bounds=(0, np.inf)) for start in ([0.8, 0.1, 0.1], [0.3, 0.1, 0.6])]
    *lags, delay = (min(fits, key=lambda fit: fit.cost).x * mean_time).tolist()
    return tuple(sorted((lag for lag in lags if lag > dt / 4), reverse=True)), delay + sum(
        lag for lag in lags if lag <= dt / 4
    )
