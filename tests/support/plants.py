"""A simulated plant and its tests."""

import numpy as np
from scipy.signal import lfilter

import safectl_lite as sl
from bench.engineer import as_pid
from bench.plants import Plant
from bench.running_loop import run_loop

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


def sampled(gain, lags, delay=0.0, dt=DT, integrating=False):
    """Lags and a delay in seconds, behind a hold. An integrating plant's gain is its slope a second."""
    poles = np.exp(-dt / np.array(lags, float))
    num = np.append(np.zeros(round(delay / dt) + 1), gain * (dt if integrating else 1) * np.prod(1 - poles))
    return Plant("lags", num, np.poly(poles), dt, integrating)


def running(controller, plant=None, setpoint=None, noise=0.01, limits=(-np.inf, np.inf), seed=0):
    """The loop at work, with its setpoint logged."""
    plant, setpoint = (
        plant or lag(),
        np.repeat([0, 1, -0.5, 0.7], [50, 250, 250, 250]) if setpoint is None else setpoint,
    )
    disturbance = lfilter([noise], [1, -0.5], np.random.default_rng(seed).standard_normal(len(setpoint)))
    u, y = run_loop(plant, as_pid(controller), setpoint, disturbance, limits)
    return sl.Log(u + 40, y + 20, plant.dt, setpoint=setpoint + 20)


def as_csv(log):
    columns = {"t": np.arange(len(log)) * log.dt, "u": log.u, "y": log.y}
    columns |= {} if log.setpoint is None else {"r": log.setpoint}
    rows = (",".join(f"{value:.7g}" for value in row) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *rows, ""])
