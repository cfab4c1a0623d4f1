"""A simulated plant and its tests."""

import numpy as np
from scipy.signal import lfilter

import safectl_lite as sl
from bench.plants import Plant

DT, GAIN = 0.5, 2.5


def lag(samples=15, delay=3, gain=GAIN):
    pole = np.exp(-1 / samples)
    return Plant("lag", np.append(np.zeros(delay + 1), gain * (1 - pole)), np.array([1, -pole]), DT)


def prbs(rows, hold, seed=0):
    return np.repeat(np.random.default_rng([7, seed]).choice([-1.0, 1.0], rows // hold + 1), hold)[:rows]


def step(before, after):
    return np.repeat([0.0, 1.0], [before, after])


def logged(u, plant=None, noise=0.05, seed=0, sensor=lambda y: y):
    plant = plant or lag()
    y = lfilter(plant.num, plant.den, u) + noise * np.random.default_rng(seed).standard_normal(len(u))
    return sl.Log(u + 40, sensor(y) + 20, DT)


def under_feedback(setpoint, law, noise=0.05):
    """`law` takes the error and gives the input."""
    plant, disturbance = lag(), lfilter([noise], [1, -0.5], np.random.default_rng(1).standard_normal(len(setpoint)))
    u, y, clean = np.zeros(len(setpoint)), np.zeros(len(setpoint)), 0.0
    for t in range(len(setpoint)):
        clean = -plant.den[1] * clean + plant.num[-1] * (u[t - 4] if t >= 4 else 0)
        y[t] = clean + disturbance[t]
        u[t] = law(setpoint[t] - y[t])
    return sl.Log(u, y, DT)


def as_csv(log):
    return "t,u,y\n" + "".join(
        f"{k * log.dt:g},{u:.6g},{y:.6g}\n" for k, (u, y) in enumerate(zip(log.u, log.y, strict=True))
    )
