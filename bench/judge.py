"""Costs on the true plant, by time-domain simulation and polynomial roots. Nothing here uses the product."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal

from .plants import Array, Plant

Law = tuple[Array, Array]  # numerator and denominator, in rising powers of q⁻¹


class Costs(NamedTuple):
    """Over the reference's own: ‖W‖², and its squared step error. Infinite for an unstable loop."""

    impulse: float
    step: float


def _add(first: Array, second: Array) -> Array:
    return np.polynomial.polynomial.polyadd(first, second)


def pid_law(gains: Array, dt: float, tf: float) -> Law:
    lag = np.array([tf + dt, -tf] if len(gains) == 3 else [1.0])
    num = np.convolve([gains[0] + gains[1] * dt, -gains[0]], lag)
    return _add(num, gains[2] * np.array([1, -2, 1])) if len(gains) == 3 else num, np.convolve([1, -1], lag)


def true_costs(plant: Plant, law: Law, reference: Law, samples: int = 20_000, *, by_roots: bool = True) -> Costs:
    forward = np.convolve(plant.num, law[0])
    closed = _add(np.convolve(plant.den, law[1]), forward)
    if by_roots and np.abs(np.roots(closed)).max() >= 1:
        return Costs(np.inf, np.inf)
    step = np.ones(samples)
    with np.errstate(all="ignore"):
        target = signal.lfilter(*reference, step)
        error = target - signal.lfilter(forward, closed, step)
        impulse = np.sum(np.diff(error, prepend=0) ** 2) / np.sum(np.diff(target, prepend=0) ** 2)
        return Costs(*np.nan_to_num([impulse, error @ error / np.sum((1 - target) ** 2)], nan=np.inf, posinf=np.inf))


def costs_on(plant: Plant, controller: Any, reference: Any) -> Array:
    """For any two objects with `num` and `den`."""
    return np.array(true_costs(plant, (controller.num, controller.den), (reference.num, reference.den)))


def best_gains(plant: Plant, law: Callable[[Array], Law], reference: Law, start: Array) -> Array:
    """The gains with the least impulse cost, by Nelder-Mead from a stable start."""
    samples = 8 * plant.settling

    def cost(scale: Array) -> float:
        if scale[1] <= 0:  # a negative integral gain diverges too slowly to show
            return 1e9
        return min(true_costs(plant, law(scale * start), reference, samples, by_roots=False).impulse, 1e9)

    scale = np.ones(len(start))
    for _ in range(2):
        simplex = scale + np.vstack([np.zeros(len(start)), 0.3 * np.eye(len(start))])
        options = {"xatol": 1e-3, "fatol": 1e-7, "initial_simplex": simplex}
        scale = optimize.minimize(cost, scale, method="Nelder-Mead", options=options).x
    return scale * start
