"""Simulated plants and plant tests. Nothing here uses the product."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[np.float64]

FAMILIES = ("lag", "two-lags", "equal-lags", "spread-lags", "dead-time", "inverse", "oscillatory", "resonant")
HARD_FAMILIES = ("quick", "lead", "bump", "separated lags", "light damping", "oversampled")
RESONANT_NUM = np.array([0, 0, 0, 0.28261, 0.50666])
RESONANT_DEN = np.array([1, -1.41833, 1.58939, -1.31608, 0.88642])


@dataclass(frozen=True)
class Plant:
    family: str
    num: Array
    den: Array
    dt: float
    integrating: bool = False  # then num/den is followed by 1/(1 − q⁻¹), and the properties describe the slope

    @property
    def whole_den(self) -> Array:
        return np.convolve(self.den, [1, -1]) if self.integrating else self.den

    @property
    def gain(self) -> float:
        return float(self.num.sum() / self.den.sum())

    def step(self, samples: int = 6000) -> Array:
        return signal.lfilter(self.num, self.den, np.ones(samples)) / self.gain

    @cached_property
    def long_step(self) -> Array:
        slowest = max(np.abs(np.roots(self.den)), default=0.0)
        return self.step(len(self.num) + max(6000, round(8 / (1 - slowest))))

    @property
    def settling(self) -> int:
        """Samples to come within 2%."""
        return int(np.flatnonzero(np.abs(self.long_step - 1) > 0.02)[-1]) + 1

    def lag_and_delay(self) -> tuple[float, float]:
        """Seconds, by Smith's two-point method."""
        early, late = (np.argmax(self.long_step >= level) * self.dt for level in (0.283, 0.632))
        lag = max(1.5 * (late - early), self.dt)
        return lag, max(late - lag, self.dt)

    def response(self, omega: Array) -> NDArray[np.complex128]:
        return signal.freqz(self.num, self.whole_den, worN=omega)[1]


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


def _sampled(family: str, num: Any, den: Any, delay: int, rng: np.random.Generator) -> Plant:
    """From a unit-gain transfer function in s, with times in samples."""
    sampled_num, sampled_den, _ = signal.cont2discrete((num, den), 1)
    gain, seconds = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 2)
    return Plant(family, gain * np.append(np.zeros(delay), sampled_num), sampled_den, seconds, family == "integrating")


def special_plant(family: str, rng: np.random.Generator) -> Plant:
    """One of HARD_FAMILIES, or "lag-dominant", or "integrating"."""

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def lags(*times: float) -> Array:
        return np.poly(-1 / np.array(times)) * np.prod(times)

    num, delay = [1.0], int(rng.integers(0, 4))
    if family == "quick":
        den = lags(between(0.15, 1))
    elif family == "lead":
        slow = between(4, 30)
        num, den = [slow * between(1.3, 4), 1], lags(slow, between(0.3, 2))
    elif family == "bump":
        den = lags(between(0.3, 8))
    elif family == "separated lags":
        quick = between(2, 8)
        slow = quick * between(15, 50)
        num, den = [slow * rng.uniform(0, 0.7) * rng.integers(2), 1], lags(slow, quick)
    elif family == "light damping":
        frequency = between(0.15, 1.2)
        den = np.polymul([1 / frequency**2, 2 * between(0.004, 0.02) / frequency, 1], lags(between(0.5, 4)))
    elif family == "oversampled":
        slow = between(1000, 4000)
        den, delay = lags(slow, slow * between(0.02, 0.2)), round(slow * rng.uniform(0, 0.02))
    elif family == "lag-dominant":
        slow = between(40, 200)
        den, delay = lags(slow, slow * between(0.01, 0.05)), max(round(slow * between(0.02, 0.1)), 1)
    else:
        den, delay = lags(between(1, 15)), int(rng.integers(0, 10))
    return _sampled(family, np.trim_zeros(num, "f"), den, delay, rng)


def any_plant(family: str, rng: np.random.Generator) -> Plant:
    return random_plant(family, rng) if family in FAMILIES else special_plant(family, rng)


def hard_test(plant: Plant, rng: np.random.Generator) -> tuple[Array, Array]:
    """The test that goes with one of HARD_FAMILIES, on a quiet process."""
    settling, start = max(plant.settling, 20), 0
    if plant.family == "bump":
        u = np.repeat([0.0, 1, 0], [rng.integers(5, 60), rng.integers(1, 4), 3 * settling + 50])
    elif plant.family == "light damping":  # the log starts in mid-test
        u, start = np.repeat(rng.choice([-0.5, 0.5], 1500), 2), 2000
    elif plant.family == "oversampled" or rng.random() < 0.6:
        lead_in = rng.choice([1, 30]) if plant.family == "quick" else settling * rng.uniform(0.05, 0.3)
        u = np.repeat([0.0, 1], [max(round(lead_in), 1), max(round(settling * rng.uniform(1, 2)), 120)])
    else:
        hold = max(1, round(settling * rng.uniform(0.03, 0.15)))
        u, start = np.repeat(rng.choice([-0.5, 0.5], 7 * settling // hold + 200 // hold), hold), settling
    clean = signal.lfilter(plant.num, plant.den, u)[start:]
    noise = np.ptp(clean) * 10 ** rng.uniform(-2.7, -1.5) * rng.standard_normal(len(clean))
    return u[start:] + rng.uniform(-5, 5), clean + noise + abs(plant.gain) * rng.uniform(-20, 20)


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
