"""Tuning from the loop at work: closed-loop logs, integrating plants, slow logs and two operating points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

import safectl_lite as sl

from .coverage import holds_crossover
from .engineer import Pid, as_pid, baseline_of, figures, textbook_pid
from .outcomes import COLUMNS, Outcome, by_label, controller_of, print_harms, seeds_from_arguments, tuned
from .plants import FAMILIES, Array, Plant, any_plant, plant_test
from .running import print_table, run_cases

KINDS = (
    "closed loop",
    "closed loop, no setpoint logged",
    "integrating, closed loop",
    "integrating, open loop",
    "log five times slower",
    "two operating points",
)
_FAMILIES = (*FAMILIES, "lag-dominant")


class Case(NamedTuple):
    outcomes: list[Outcome]
    covered: bool | None = None  # of a trusted model
    recovery_error: float | None = None
    right_kind: bool | None = None  # whether it was found to integrate, or not to


def run_loop(
    plant: Plant, pid: Pid, setpoint: Array, noise: Array, limits: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[Array, Array]:
    """(u, y) from rest, for a positional PID that stops integrating at a limit."""
    (kp, ki, kd), dt, den = np.append(pid.gains, 0)[:3], plant.dt, plant.whole_den
    lead = max(len(plant.num), len(den))
    u, clean, y = np.zeros(lead + len(noise)), np.zeros(lead + len(noise)), np.zeros(len(noise))
    integral = derivative = last = 0.0
    for k, t in enumerate(range(lead, len(u))):
        clean[t] = plant.num[:0:-1] @ u[t - len(plant.num) + 1 : t] - den[:0:-1] @ clean[t - len(den) + 1 : t]
        y[k] = clean[t] + noise[k]
        derivative = (pid.tf * derivative + kd * (pid.c * setpoint[k] - y[k] - last)) / (pid.tf + dt)
        last, increment = pid.c * setpoint[k] - y[k], ki * dt * (setpoint[k] - y[k])
        wanted = kp * (pid.b * setpoint[k] - y[k]) + integral + increment + derivative
        u[t] = min(max(wanted, limits[0]), limits[1])
        integral += increment if u[t] == wanted else 0.0
    return u[lead:], y


def coloured(rows: int, deviation: float, rng: np.random.Generator) -> Array:
    pole = rng.uniform(0.5, 0.95)
    return deviation * signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(rows + 200))[200:]


def closed_loop_log(plant: Plant, pid: Pid, saturates: bool, rng: np.random.Generator) -> sl.Log:
    """Three setpoint steps, each held until the loop has nearly settled."""
    hold = int(np.clip(4 * figures(plant, pid).setpoint_iae / plant.dt, 1.5 * plant.settling, 1500))
    setpoint = np.repeat([0, 1, rng.uniform(-0.8, 0.2), rng.uniform(0.5, 1)], [hold // 3, hold, hold, hold])
    noise = coloured(len(setpoint), 10 ** rng.uniform(-2.5, -1.5), rng)
    u, y = run_loop(plant, pid, setpoint, noise)
    if saturates:
        u, y = run_loop(plant, pid, setpoint, noise, tuple(np.quantile(u, [0.03, 0.97])))
    level = rng.uniform(-20, 20)
    return sl.Log(u + rng.uniform(-5, 5) * np.ptp(u), y + level, plant.dt, setpoint=setpoint + level)


def _integrator_test(plant: Plant, rng: np.random.Generator) -> sl.Log:
    """Random switching around a balance point that is not the middle."""
    u = np.repeat(rng.choice([-1.0, 1.0], 24), max(plant.settling // 2, 4)) + rng.uniform(-0.3, 0.3)
    y = signal.lfilter(plant.num, plant.whole_den, u)[plant.settling :]
    noise = coloured(len(y), abs(plant.gain) * plant.settling * 10 ** rng.uniform(-2.3, -1.3), rng)
    return sl.Log(u[plant.settling :] + 40, y + noise, plant.dt)


def _quicker(plant: Plant, rng: np.random.Generator) -> Plant:
    """Two lags and a delay, with about five times as many samples as a usual plant."""
    poles = np.exp(-1 / (rng.uniform(60, 200) * np.array([1, rng.uniform(0.05, 0.5)])))
    return replace(
        plant, num=np.append(np.zeros(rng.integers(2, 40)), plant.gain * np.prod(1 - poles)), den=np.poly(poles)
    )


def _two_points(seed: int, labels: tuple[str, ...], plant: Plant, baseline: Pid, rng: np.random.Generator) -> Case:
    plants = [plant, replace(plant, num=plant.num / 2)]
    logs = [sl.Log(*plant_test(each, "prbs", "coloured", 10 ** rng.uniform(1.5, 3), rng), plant.dt) for each in plants]
    result = sl.tune(logs, controller_of(baseline, plant.dt))
    sides = [(figures(each, baseline), figures(each, as_pid(result.controller))) for each in plants]
    return Case([Outcome(seed, labels, str(result.verdict), old, new, note=result.reason) for old, new in sides])


def one_case(seed: int) -> Case:
    rng, kind = np.random.default_rng([50, seed]), KINDS[seed % len(KINDS)]
    speed, saturates = ("slow", "textbook")[seed // 6 % 2], bool(seed // 12 % 2)
    plant = any_plant("integrating" if "integrating" in kind else _FAMILIES[seed // 24 % len(_FAMILIES)], rng)
    plant = _quicker(plant, rng) if kind == KINDS[4] else plant
    baseline, labels = baseline_of(speed, plant, rng.choice([2, 2, 3]), rng, rng.integers(2)), (kind, speed)
    if kind == KINDS[5]:
        return _two_points(seed, labels, plant, baseline, rng)
    log = _integrator_test(plant, rng) if kind == KINDS[3] else closed_loop_log(plant, baseline, saturates, rng)
    recovery = _recovery_error(log, baseline) if kind in KINDS[0:3:2] else None
    if kind in (KINDS[1], KINDS[4]):
        rows = slice(None) if kind == KINDS[1] else slice(rng.integers(5), None, 5)
        setpoint = None if kind == KINDS[1] or log.setpoint is None else log.setpoint[rows]
        log = sl.Log(log.u[rows], log.y[rows], plant.dt * (rows.step or 1), setpoint=setpoint)
    if kind == KINDS[4]:  # its model rests on the baseline too, where the rows are noisy snapshots
        result = sl.tune(log, controller_of(baseline, plant.dt), loop_dt=plant.dt)
        old, new = figures(plant, baseline), figures(plant, as_pid(result.controller))
        model, outcome = result.model, Outcome(seed, labels, str(result.verdict), old, new, note=result.reason)
    else:
        model = sl.identify(log)
        outcome = tuned(seed, labels, model, plant, baseline)
    covered = holds_crossover(model, plant) if model.trusted else None
    return Case([outcome], covered, recovery, model.integrating == plant.integrating)


def _recovery_error(log: sl.Log, pid: Pid) -> float:
    try:
        gains = sl.recover_controller(log).rho
    except sl.SafectlError:
        return np.inf
    return float(np.abs(gains / pid.gains - 1).max()) if len(gains) == len(pid.gains) else np.inf


def gets_gains_from_noise(seed: int) -> bool:
    """A constant setpoint, logged in every other case, and only noise moving the loop."""
    rng = np.random.default_rng([51, seed])
    plant = any_plant((*_FAMILIES, "integrating")[seed // 2 % 10], rng)
    pid = textbook_pid(plant, rng.choice([2, 3]))
    pid = pid._replace(gains=pid.gains * rng.uniform(0.3, 1.5))
    setpoint = np.zeros(rng.integers(400, 3000))
    noise = coloured(len(setpoint), 1, rng) + rng.uniform(0, 0.2) * np.cumsum(rng.standard_normal(len(setpoint)))
    u, y = run_loop(plant, pid, setpoint, noise + rng.uniform(0, 0.7) * rng.standard_normal(len(setpoint)))
    log = sl.Log(u, y + 50, plant.dt, setpoint=setpoint + 50 if seed % 2 else None)
    return sl.identify(log).trusted


def main() -> None:
    seeds = seeds_from_arguments(__doc__, 1080)
    cases = run_cases(one_case, seeds, "cases")
    outcomes = [outcome for case in cases for outcome in case.outcomes]
    rows = by_label(outcomes, KINDS)
    for row in rows:
        group = [case for case in cases if row[0] in case.outcomes[0].labels]
        for field in ("covered", "right_kind"):
            values = [getattr(case, field) for case in group if getattr(case, field) is not None]
            row.append(f"{sum(values)} of {len(values)}" if values else "-")
    print_table(["log", *COLUMNS, "crossover held, of trusted", "integrator or not, told right"], rows)
    errors = np.array([case.recovery_error for case in cases if case.recovery_error is not None])
    print(f"Every gain was recovered within 3% in {np.sum(errors < 0.03)} of {len(errors)} logs.")
    noise_only = run_cases(gets_gains_from_noise, seeds[:100], "loops that only noise moves")
    print(f"Of {len(noise_only)} loops that only noise moved, {sum(noise_only)} gave a trusted model.\n")
    print_harms(outcomes)


if __name__ == "__main__":
    main()
