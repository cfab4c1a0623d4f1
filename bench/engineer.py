"""An engineer's judgement of a loop on the true plant: errors, overshoot and margin. Nothing here uses the product."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyadd, polyval
from scipy import optimize, signal

from .judge import pid_law
from .plants import Array, Plant

HARMFUL_RISE = 1.05  # of an IAE
FRAGILE = 2.0
_OMEGA = np.unique(np.concatenate([np.geomspace(1e-7, np.pi, 3000), np.linspace(1e-3, np.pi, 3000)]))


class Pid(NamedTuple):
    gains: Any  # kp, ki and perhaps kd
    tf: float = 0.0
    b: float = 1.0
    c: float = 1.0


class Figures(NamedTuple):
    """All are infinite for an unstable loop."""

    load_iae: float
    setpoint_iae: float
    overshoot: float
    peak: float


def as_pid(controller: Any) -> Pid:
    return Pid(controller.rho, controller.basis.tf or 0.0, controller.b, controller.c)


def peak_sensitivity(plant: Plant, pid: Pid) -> float:
    """Stability is by the Nyquist criterion: the phase of 1 + L, unwrapped from low frequencies, ends at zero."""
    num, den = pid_law(np.array(pid.gains), plant.dt, pid.tf)
    turn = np.exp(-1j * _OMEGA)
    delay = int(np.argmax(plant.num != 0))
    loop = polyval(turn, plant.num[delay:]) * turn**delay / polyval(turn, plant.den) * polyval(turn, num)
    integrators = 1 + plant.integrating
    difference = 1 + loop / polyval(turn, np.cumsum(den)[:-1]) / (1 - turn) ** integrators
    without_poles = np.unwrap(np.angle(difference * (1 - turn) ** integrators))
    is_stable = pid.gains[1] * plant.gain > 0 and abs(without_poles[-1]) < 1
    return float(1 / np.abs(difference).min()) if is_stable else np.inf


def figures(plant: Plant, pid: Pid) -> Figures:
    if np.isinf(peak := peak_sensitivity(plant, pid)):
        return Figures(*[np.inf] * 4)
    gains, samples = np.array(pid.gains), 8 * plant.settling + 200
    num, den = pid_law(gains, plant.dt, pid.tf)
    from_setpoint = pid_law(gains * [pid.b, 1, pid.c][: len(gains)], plant.dt, pid.tf)[0]
    closed = polyadd(np.convolve(plant.whole_den, den), np.convolve(plant.num, num))
    while True:
        load = signal.lfilter(np.convolve(plant.num, np.cumsum(den)[:-1]), closed, signal.unit_impulse(samples))
        error = 1 - signal.lfilter(np.convolve(plant.num, from_setpoint), closed, np.ones(samples))
        tails = (np.abs(values[-samples // 4 :]).sum() / np.abs(values).sum() for values in (load, error))
        if max(tails) < 2e-3 or samples > 500_000:
            return Figures(np.abs(load).sum() * plant.dt, np.abs(error).sum() * plant.dt, max(-error.min(), 0), peak)
        samples *= 3


def harm(old: Figures, new: Figures, goal: str = "balanced") -> str:
    """What got worse in a loop that was sound, or nothing. The limits are the default ones."""
    faults = {
        "unstable": np.isinf(new.peak),
        "load IAE": goal != "setpoint" and new.load_iae > HARMFUL_RISE * old.load_iae,
        "setpoint IAE": goal != "load" and new.setpoint_iae > HARMFUL_RISE * old.setpoint_iae,
        "overshoot": goal != "load" and new.overshoot > max(0.1, old.overshoot) + 1e-3,
        "peak sensitivity": new.peak > max(FRAGILE, old.peak),
    }
    return next((name for name, found in faults.items() if found), "")


def error_ratio(old: Figures, new: Figures) -> float:
    return float(np.sqrt(new.load_iae / old.load_iae * new.setpoint_iae / old.setpoint_iae))


def textbook_pid(plant: Plant, terms: int, c: float = 1.0) -> Pid:
    """SIMC on the true plant's lag and delay, lowered until its peak sensitivity is at most 1.7."""
    lag, delay = plant.lag_and_delay()
    if plant.integrating:
        kp = plant.dt / (plant.gain * 2 * (lag + delay))
        gains = np.array([kp, kp / (8 * (lag + delay)), kp * lag / 3])
    else:
        span = max(delay, lag / 20) + delay
        kp = lag / (plant.gain * span)
        gains = np.array([kp, kp / min(lag, 4 * span), kp * min(delay, lag) / 4])
    pid = Pid(gains[:terms], max(plant.dt, abs(gains[2] / gains[0]) / 8), c=c)
    while peak_sensitivity(plant, pid) > 1.7:
        pid = scaled(plant, pid, 0.8)
    return pid


def scaled(plant: Plant, pid: Pid, factor: float) -> Pid:
    """Around an integrator the integral time grows as the gain falls, as it would in the plant's own hands."""
    return pid._replace(
        gains=pid.gains * factor * [1, factor if plant.integrating and factor < 1 else 1, 1][: len(pid.gains)]
    )


def best_pid(plant: Plant, start: Pid, goal: str, peak: float = 1.6) -> Pid:
    """By Nelder-Mead on the true plant, with the limits as steep penalties."""

    def cost(logarithms: Array) -> float:
        found = figures(plant, start._replace(gains=start.gains * np.exp(logarithms)))
        errors = {"load": found[:1], "setpoint": found[1:2], "balanced": found[:2]}[goal]
        excess = max(found.peak / peak - 1, 0) + (goal != "load") * max(found.overshoot - 0.1, 0)
        return min(np.mean(np.log(errors)) + 20 * excess, 1e9)

    found = np.zeros(len(start.gains))
    for size in (0.5, 0.2):
        simplex = found + np.vstack([np.zeros(len(found)), size * np.eye(len(found))])
        options = {"xatol": 1e-2, "fatol": 1e-3, "initial_simplex": simplex, "maxfev": 150}
        found = optimize.minimize(cost, found, method="Nelder-Mead", options=options).x
    return start._replace(gains=start.gains * np.exp(found))


def baseline_of(kind: str, plant: Plant, terms: int, rng: np.random.Generator, c: float = 1.0) -> Pid:
    pid = textbook_pid(plant, terms, c)
    if kind == "slow":
        return scaled(plant, pid, rng.uniform(0.1, 0.3))
    if kind == "aggressive":  # from barely fragile to just unstable
        factors = np.geomspace(1.1, 30, 60)
        peaks = np.array([peak_sensitivity(plant, scaled(plant, pid, factor)) for factor in factors])
        ends = [factors[np.argmax(past)] if past.any() else factors[-1] for past in (peaks > 2.2, np.isinf(peaks))]
        return scaled(plant, pid, rng.uniform(*ends))
    return best_pid(plant, pid, "balanced") if kind == "optimal" else pid
