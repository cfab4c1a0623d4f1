"""The textbook route: fit one lag and a delay to the log, then apply a PI rule. Nothing here uses the product."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from .engineer import Pid, peak_sensitivity
from .plants import Array, Plant

RULES = ("SIMC", "AMIGO", "lambda")


class FirstOrder(NamedTuple):
    gain: float
    lag: float
    delay: float  # with half a sample for the hold


def fit_first_order(u: Array, y: Array, dt: float) -> FirstOrder:
    """By output error, with an offset, and an initial transient where the test has many moves."""
    time, moves = np.arange(len(u)), np.count_nonzero(np.diff(u))

    def solved(logarithms: Array) -> tuple[Array, Array]:
        lag, delay = np.exp(logarithms)
        pole = np.exp(-1 / lag)
        response = signal.lfilter([0, 1 - pole], [1, -pole], np.interp(time - delay, time, u - u[0]))
        rows = np.array([response, np.ones(len(u)), pole**time * (moves > 4)]).T
        weights = np.linalg.lstsq(rows, y, rcond=None)[0]
        return y - rows @ weights, weights

    grid = np.log(np.geomspace(1, len(u) / 3, 9))
    start = min((np.array([lag, delay]) for lag in grid for delay in grid), key=lambda at: np.sum(solved(at)[0] ** 2))
    best = optimize.least_squares(lambda at: solved(at)[0], start, bounds=(-2, np.log(5 * len(u)))).x
    return FirstOrder(solved(best)[1][0], np.exp(best[0]) * dt, (np.exp(best[1]) + 0.5) * dt)


def by_rule(rule: str, model: FirstOrder, slowness: float = 1.0) -> Pid:
    """`slowness` scales the rule's own knob: the closed-loop time constant, or for AMIGO the inverse of the gain."""
    gain, lag, delay = model
    if rule == "AMIGO":
        kp = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / gain / slowness
        integral_time = 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2)
    else:
        span = delay + slowness * (delay if rule == "SIMC" else max(lag, 3 * delay))
        kp, integral_time = lag / (gain * span), min(lag, 4 * span) if rule == "SIMC" else lag
    return Pid(np.array([kp, kp / integral_time]))


def at_peak(rule: str, model: FirstOrder, plant: Plant, peak: float) -> Pid:
    """With its knob set so that the true loop has that peak sensitivity, which no user could do."""
    low, high = 1e-3, 1e3
    for _ in range(24):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if peak_sensitivity(plant, by_rule(rule, model, middle)) > peak else (low, middle)
    return by_rule(rule, model, high)
