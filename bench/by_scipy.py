"""The default goal, solved by SciPy's optimisers around a simulation of every scenario."""

import time
from functools import cache

import numpy as np
from scipy import fft, optimize

import safectl_lite as sl

from .plants import Array
from .running import timed

_SAMPLES = 4096


class Simulated:
    """A PI on the mean model and the scenarios, all at once by FFT, with a window against wrapping around."""

    def __init__(self, model: sl.PlantModel, baseline: sl.Controller, count: int) -> None:
        self.window, self.dt, self.start = np.geomspace(1, 1e-3, _SAMPLES), model.dt, baseline.rho
        plants = np.vstack([model.mean, model.sample(count)])
        self.damped = fft.rfft(plants * self.window[: plants.shape[1]], _SAMPLES, workers=-1)
        self.on_circle = fft.rfft(plants, _SAMPLES, workers=-1)[:, 1:]
        self.turn = np.exp(-2j * np.pi * fft.rfftfreq(_SAMPLES))
        self.figures = cache(self._figures)
        self.old = self.figures(1.0, 1.0)

    def _figures(self, *factors: float) -> tuple[Array, Array, Array, float]:
        """The logarithms of both IAEs, the overshoot, the peak sensitivity and the noise gain."""
        (kp, ki), difference = self.start * factors, 1 - self.turn * self.window[1]
        error = 1 / (difference + self.damped * (kp * difference + ki * self.dt))
        load, setpoint = fft.irfft([self.damped * error, error], workers=-1) / self.window
        law = kp + ki * self.dt / (1 - self.turn[1:])
        sensitivity = 1 / np.abs(1 + self.on_circle * law)
        errors = np.log([np.abs(load).sum(axis=1), np.abs(setpoint).sum(axis=1)])
        noise = float(np.sqrt(np.mean((np.abs(law) * sensitivity[0]) ** 2)))
        return errors, -setpoint.min(axis=1), sensitivity.max(axis=1), noise

    def regret(self, factors: Array) -> float:
        return float((self.figures(*factors)[0] - self.old[0]).mean(axis=0).max())

    def room(self, factors: Array, most_noise: float) -> Array:
        errors, overshoot, peak, noise = self.figures(*factors)
        limits = [(np.maximum(self.old[1], 0.1) - overshoot).min(), 1.6 - peak[0], 2 - peak.max()]
        return np.array([*limits, 1 - noise / most_noise, *(self.old[0] - errors).min(axis=1)])


def beside_scipy(model: sl.PlantModel, baseline: sl.Controller) -> list[tuple[str, float, str, float]]:
    result, ours, rows = sl.tune(model, baseline), timed(lambda: sl.tune(model, baseline), 3), []
    for method in ("SLSQP", "COBYLA"):
        began = time.perf_counter()
        loops = Simulated(model, baseline, result.settings.scenarios)
        most_noise = max(4 * loops.old[3], model.traits.harmless_noise_gain)
        limits = {"type": "ineq", "fun": loops.room, "args": (most_noise,)}
        bounds = [(0.1, 30)] * 2
        found = optimize.minimize(loops.regret, [1.0, 1.0], method=method, constraints=limits, bounds=bounds, tol=1e-3)
        seconds = time.perf_counter() - began
        excess = np.expm1(loops.regret(result.controller.rho / baseline.rho) - found.fun)
        rows.append((f"retuning that model, to a cost {excess:+.1%} from SciPy's", ours, method, seconds))
    return rows
