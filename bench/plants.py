"""Simulated plants and plant tests. Nothing here uses the product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[np.float64]

FAMILIES = ("lag", "two-lags", "equal-lags", "spread-lags", "dead-time", "inverse", "oscillatory", "resonant")
RESONANT_NUM = np.array([0, 0, 0, 0.28261, 0.50666])
RESONANT_DEN = np.array([1, -1.41833, 1.58939, -1.31608, 0.88642])


@dataclass(frozen=True)
class Plant:
    family: str
    num: Array
    den: Array
    dt: float

    @property
    def gain(self) -> float:
        return float(self.num.sum() / self.den.sum())

    def step(self, samples: int = 6000) -> Array:
        return signal.lfilter(self.num, self.den, np.ones(samples)) / self.gain

    @property
    def settling(self) -> int:
        """Samples to come within 2%."""
        return int(np.flatnonzero(np.abs(self.step() - 1) > 0.02)[-1]) + 1

    def lag_and_delay(self) -> tuple[float, float]:
        """Seconds, by Smith's two-point method."""
        early, late = (np.argmax(self.step() >= level) * self.dt for level in (0.283, 0.632))
        lag = max(1.5 * (late - early), self.dt)
        return lag, max(late - lag, self.dt)

    def response(self, omega: Array) -> NDArray[np.complex128]:
        return signal.freqz(self.num, self.den, worN=omega)[1]


def random_plant(family: str, rng: np.random.Generator) -> Plant:
    """After Åström and Hägglund's benchmark batch, with random gain, sign, time scale and sampling."""
    gain, seconds = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 2)
    if family == "resonant":
        return Plant(family, gain * RESONANT_NUM, RESONANT_DEN, seconds)
    num, delay, ratio = [1.0], 0.0, rng.uniform(0.15, 0.6)
    if family == "oscillatory":
        den, delay = np.polymul([1, 2 * rng.uniform(0.15, 0.6), 1], [ratio, 1]), rng.uniform(0, 0.5)
    else:
        lags = {
            "lag": [1],
            "two-lags": [1, ratio],
            "equal-lags": [1] * rng.integers(3, 6),
            "spread-lags": [1, ratio, ratio**2, ratio**3],
            "dead-time": [1],
            "inverse": [1, 1, 1],
        }[family]
        den = np.poly(-1 / np.array(lags)) * np.prod(lags)
        delay = {"lag": rng.uniform(0, 0.4), "two-lags": rng.uniform(0, 1), "dead-time": rng.uniform(1, 5)}.get(
            family, 0
        )
        num = [-rng.uniform(0.2, 2), 1] if family == "inverse" else num
    dt = (max(den[-2], 1.5) + delay) / rng.uniform(12, 50)
    sampled_num, sampled_den, _ = signal.cont2discrete((num, den), dt)
    return Plant(family, gain * np.append(np.zeros(round(delay / dt)), sampled_num), sampled_den, dt * seconds)


def plant_test(plant: Plant, shape: str, noise: str, ratio: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """(u, y) with offsets. `ratio` is the response's variance over the noise's. A PRBS test starts in motion."""
    settling = plant.settling
    if shape == "step":
        u = np.repeat([0.0, 1.0], [round(settling * rng.uniform(0.2, 0.6)), round(settling * rng.uniform(1.5, 3))])
        clean = signal.lfilter(plant.num, plant.den, u)
    else:
        hold = max(1, round(plant.lag_and_delay()[0] / plant.dt * rng.uniform(0.2, 0.7)))
        rows = round(settling * rng.uniform(6, 14))
        u = np.repeat(rng.choice([-0.5, 0.5], (rows + settling) // hold + 1), hold)
        u, clean = u[settling:], signal.lfilter(plant.num, plant.den, u)[settling:]
    pole = rng.uniform(0.7, 0.95) if noise == "coloured" else 0.0
    disturbance = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(len(u) + 200))[200:]
    deviation = clean.std() / np.sqrt(ratio)
    y = clean + deviation * disturbance + abs(plant.gain) * rng.uniform(-20, 20)
    if noise == "quantised":
        quantum = deviation * rng.uniform(1, 3)
        y = quantum * np.round((y - 0.6 * deviation * disturbance) / quantum)
    return u + rng.uniform(-5, 5), y
