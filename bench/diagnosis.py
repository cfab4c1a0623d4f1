"""Simulated logs: how often is a linear plant called curved, and a cycling loop's valve wrongly cleared or blamed?"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

import safectl_lite as sl

from .engineer import peak_sensitivity, scaled, textbook_pid
from .outcomes import seeds_from_arguments
from .plants import FAMILIES, plant_test, random_plant
from .running import print_table, run_cases
from .true_loop import TruePlant, block_law

CYCLES = (
    "sticky valve",
    "sticky valve, under a wandering load",
    "hunting from high gain",
    "hunting against the limits and a rate limit",
    "sinusoidal load",
    "square or sawtooth load",
)


def is_called_curved(seed: int) -> bool:
    """Half of the logs are a step or a PRBS, and half a staircase of random levels under a wandering load."""
    rng = np.random.default_rng(seed)
    plant = random_plant(FAMILIES[seed // 2 % len(FAMILIES)], rng)
    if seed % 2:
        u, y = plant_test(
            plant, rng.choice(["step", "prbs"]), rng.choice(["white", "coloured"]), 10 ** rng.uniform(0.7, 1.7), rng
        )
    else:
        u = np.repeat(rng.uniform(-1, 1, rng.integers(4, 16)), round(plant.settling * rng.uniform(0.4, 1.2)))
        y = signal.lfilter(plant.num, plant.den, u - u[0])
        wander = np.cumsum(rng.standard_normal(len(u))) / np.sqrt(len(u))
        y += np.ptp(y) * (rng.uniform(0.002, 0.02) * rng.standard_normal(len(u)) + rng.uniform(0, 0.08) * wander)
    return sl.identify(sl.Log(u, y, plant.dt)).nonlinearity is not None


def cycling_log(kind: str, rng: np.random.Generator) -> tuple[sl.Log, float]:
    """At a constant setpoint, after one step. With the valve's true band."""
    lag, band = rng.uniform(4, 25), rng.uniform(1, 5)
    plant = TruePlant(
        1.0, rng.uniform(0.8, 2), lag, lag * rng.uniform(0.05, 0.3), round(lag * rng.uniform(0.1, 0.4)) + 1
    )
    linear, time = plant.local(50), np.arange(round(250 * lag))
    pid, load = scaled(linear, textbook_pid(linear, 2), rng.uniform(0.5, 1)), 0.0 * time
    if "sticky" in kind:
        plant = replace(plant, stiction=band)
        load += ("wandering" in kind) * 0.03 * band * np.cumsum(rng.standard_normal(len(time)))
    elif "load" in kind:
        wave = np.sin if "sinusoidal" in kind else (signal.square, signal.sawtooth)[rng.integers(2)]
        load = band * wave(2 * np.pi * time / (lag * rng.uniform(3, 15)))
    while "hunting" in kind and peak_sensitivity(linear, pid) < 25:
        pid = scaled(linear, pid, 1.03)
    if "rate limit" in kind:
        plant, pid = replace(plant, rate=rng.uniform(5, 50) / lag), scaled(linear, pid, 1.4)
    setpoint = np.where(time < 20, 50.0, 50 + plant.gain * band * rng.uniform(1.3, 1.7))
    noise = plant.gain * band * rng.uniform(0.005, 0.04) * rng.standard_normal(len(time))
    y, u = plant.run(block_law("arduino", plant, pid.gains), 50, setpoint, load, noise)
    return sl.Log(u, y + noise, plant.dt, setpoint=setpoint), band


class Diagnosis(NamedTuple):
    kind: str
    cycles: bool
    band: float  # as named, over the true one; NaN if none was
    got_gains: bool  # in spite of a sticky valve


def diagnosis_of(seed: int) -> Diagnosis:
    kind = CYCLES[seed % len(CYCLES)]
    log, band = cycling_log(kind, np.random.default_rng(seed))
    result = sl.tune(log) if "sticky" in kind else None
    model = sl.identify(log) if result is None else result.model
    named = [each.message for each in model.findings if each.code == "sticky-valve"]
    ratio = float(re.findall(r"about ([\d.]+\d|\d)", named[0])[0]) / band if named else np.nan
    trend = np.sign(np.diff(log.u[:: max(len(log) // 400, 1)]))
    swings = np.count_nonzero(np.diff(trend)) >= 8 and np.ptp(log.y[len(log) // 2 :]) > band / 2
    return Diagnosis(kind, result is None or swings, ratio, result is not None and result.verdict == "improved")


def main() -> None:
    seeds = seeds_from_arguments(__doc__, 600)
    curved = run_cases(is_called_curved, seeds, "linear plants")
    print(f"{sum(curved)} of {len(seeds)} linear plants were called curved.\n")
    found, rows = run_cases(diagnosis_of, seeds, "cycling loops"), []
    for kind in CYCLES:
        group = [each for each in found if each.kind == kind and each.cycles]
        named, of_sticky = [each.band for each in group if not np.isnan(each.band)], ["-", "-"]
        if "sticky" in kind:
            spread = " to ".join(f"{side:.2f}" for side in np.quantile(named, [0.1, 0.9]))
            of_sticky = [spread, str(sum(each.got_gains for each in group))]
        rows.append([kind, len(group), len(named), *of_sticky])
    header = ["cause of the cycle", "loops", "called sticky", "band over the true one, 10% to 90%"]
    print_table([*header, 'missed, and told "improved"'], rows)


if __name__ == "__main__":
    main()
