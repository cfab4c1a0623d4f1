"""The compiled retuner on simulated field plants that differ from the lab's, beside a relay autotuner."""

import ctypes
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import safectl_lite as sl

from .engineer import FRAGILE, Figures, Pid, best_pid, error_ratio, figures, harm, textbook_pid
from .outcomes import seeds_from_arguments
from .plants import Array
from .running import print_table, run_cases
from .true_loop import TruePlant, block_law, build

STATUSES = ("busy", "improved", "kept", "aborted", "rolled back")
FAULTS = ("load step", "saturation", "frozen sensor", "NaN readings", "reversed plant")
_FIELD_PLANTS = 25  # of each lab plant
_LEVEL, _AMPLITUDE, _FIRST_SAMPLE = 50.0, 2.0, 50
_SLOW = 1.2  # times the best PI's IAE


class Lab(NamedTuple):
    plant: TruePlant
    pid: Pid
    crossover: float  # rad/sample
    library: ctypes.CDLL


class Retuned(NamedTuple):
    status: str
    reason: int
    pid: Pid
    duration: float  # times 1/crossover


@cache
def lab_of(seed: int) -> Lab:
    """A plant test, the product's PI for it, and the retuner that it exports."""
    rng = np.random.default_rng([seed, 1])
    lag = rng.uniform(20, 150)
    delay = round(lag * 10 ** rng.uniform(-1.4, -0.3))
    plant = TruePlant(1.0, 10 ** rng.uniform(-1, 1), lag, lag * rng.uniform(0.05, 0.4), delay)
    level = plant.steady_output(_LEVEL)
    u = _LEVEL + 10 * np.repeat([0, *rng.choice([-1, 1], 30)], round(lag))
    y = plant.run(block_law("manual", plant, [0, 0]), level, u)[0] + 0.1 * plant.gain * rng.standard_normal(len(u))
    baseline = sl.Controller.pid(*textbook_pid(plant.local(level), 2).gains / 2, dt=plant.dt)
    result = sl.tune(sl.Log(u, y, plant.dt), baseline)
    pid, omega = Pid(result.controller.rho, 0.0), np.geomspace(1e-4, 3, 2000)
    loop = plant.local(level).response(omega) * (pid.gains[0] + pid.gains[1] * plant.dt / (1 - np.exp(-1j * omega)))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sl.export_controller(result, folder, name="loop", limits=(plant.low, plant.high), retune=True)
        library = build([*folder.glob("*.c"), Path(__file__).with_suffix(".c")], folder)
    return Lab(plant, pid, float(omega[np.argmax(np.abs(loop) < 1)]), library)


def field_plant(lab: Lab, rng: np.random.Generator) -> TruePlant:
    gain, lag, second, delay = np.exp(rng.uniform(np.log([0.33, 0.5, 0.5, 0.5]), np.log([2.5, 2, 2, 2])))
    plant = lab.plant
    return TruePlant(
        plant.dt, gain * plant.gain, lag * plant.lag, second * plant.second_lag, round(delay * plant.delay)
    )


def _excitation(lab: Lab, plant: TruePlant) -> float:
    """What a sine of the test's amplitude, at the lab loop's crossover, does to the output."""
    return _AMPLITUDE * abs(plant.local(plant.steady_output(_LEVEL)).response(np.array([lab.crossover]))[0])


def retuned(lab: Lab, plant: TruePlant, over_noise: float, rng: np.random.Generator, fault: str = "") -> Retuned:
    samples, size = round(450 / lab.crossover), _excitation(lab, plant)
    level, after = plant.steady_output(_LEVEL), np.arange(samples) > rng.uniform(0.05, 0.6) * samples
    noise = size / over_noise * rng.standard_normal(samples)
    load = after * {"load step": rng.uniform(-5, 5) * _AMPLITUDE, "saturation": -49.5}.get(fault, 0.0)
    stuck = np.where(after, {"frozen sensor": level, "NaN readings": np.nan}.get(fault, 0.0), 0.0)
    if fault == "reversed plant":
        plant = replace(plant, gain=-plant.gain, ambient=2 * level)
    device = np.zeros(1024)
    device[:3] = _AMPLITUDE, (1e3 if fault == "saturation" else 15) * size, _FIRST_SAMPLE

    def law(u: float, y: float) -> tuple[Any, Array]:
        lab.library.start(device.ctypes.data_as(ctypes.c_void_p), ctypes.c_double(u), ctypes.c_double(y))
        return lab.library.step, device

    plant.run(law, level, np.full(samples, level), load, noise, stuck)
    last_busy, status, reason = device[4:7]
    return Retuned(
        STATUSES[int(status)], int(reason), Pid(device[7:9].copy(), 0.0), (last_busy - _FIRST_SAMPLE) * lab.crossover
    )


def relay_rules(lab: Lab, plant: TruePlant, over_noise: float, rng: np.random.Generator) -> dict[str, Pid]:
    """Åström and Hägglund's test, with the same amplitude, noise and length, and a hysteresis of twice the noise."""
    samples, deviation = round(300 / lab.crossover), _excitation(lab, plant) / over_noise
    level, law = plant.steady_output(_LEVEL), block_law("relay", plant, [_AMPLITUDE, 0, 2 * deviation])
    noise = deviation * rng.standard_normal(samples)
    y, u = plant.run(law, level, np.full(samples, level), noise=noise)
    rises = np.flatnonzero(np.diff(u) > 0)[2:]
    period, cycles = float(np.median(np.diff(rises))), slice(rises[0], rises[-1])
    ultimate = 4 * _AMPLITUDE / (np.pi * np.sqrt(2 * max((y + noise)[cycles].var() - deviation**2, 1e-12)))
    rules = {"Ziegler-Nichols": (0.45, 1 / 1.2), "Tyreus-Luyben": (1 / 3.2, 2.2)}
    return {
        name: Pid(ultimate * kp * np.array([1, 1 / (ti * period * plant.dt)]), 0.0) for name, (kp, ti) in rules.items()
    }


class Outcome(NamedTuple):
    label: str
    seed: int
    old: Figures
    new: Figures
    best: Figures
    run: Retuned | None = None

    @property
    def harm(self) -> str:
        if self.old.peak > FRAGILE:
            return "peak sensitivity" * bool(self.new.peak > 1.001 * self.old.peak)
        return harm(self.old, self.new)


def outcomes_of(seed: int) -> list[Outcome]:
    lab, rng = lab_of(seed // _FIELD_PLANTS), np.random.default_rng(seed)
    plant = field_plant(lab, rng)
    true = plant.local(plant.steady_output(_LEVEL))
    old, best = figures(true, lab.pid), figures(true, best_pid(true, textbook_pid(true, 2), "balanced"))
    fault = FAULTS[seed % len(FAULTS)]
    runs = {f"retuner, {ratio} times the noise": retuned(lab, plant, ratio, rng) for ratio in (10, 2)}
    runs[f"retuner, {fault}"] = retuned(lab, plant, 10, rng, fault)
    found = [Outcome(label, seed, old, figures(true, run.pid), best, run) for label, run in runs.items()]
    rules = relay_rules(lab, plant, 10, rng)
    return found + [Outcome(f"relay, {name}", seed, old, figures(true, pid), best) for name, pid in rules.items()]


def _row(label: str, group: list[Outcome]) -> list[Any]:
    slow = [each for each in group if each.old.peak <= FRAGILE and error_ratio(each.best, each.old) > _SLOW]
    fragile = [each.new.peak <= FRAGILE for each in group if FRAGILE < each.old.peak < np.inf]
    runs = [each.run for each in group if each.run]
    return [
        label,
        len(group),
        sum(bool(each.harm) for each in group),
        f"{np.median([error_ratio(each.best, each.new) for each in slow]):.2f}" if slow else "-",
        f"{sum(fragile)} of {len(fragile)}",
        " / ".join(str(sum(run.status == status for run in runs)) for status in STATUSES[1:]) if runs else "-",
        f"{max(run.duration for run in runs):.0f}" if runs else "-",
    ]


def main() -> None:
    outcomes = [
        each for found in run_cases(outcomes_of, seeds_from_arguments(__doc__, 500), "plants") for each in found
    ]
    labels = sorted({each.label for each in outcomes}, key=lambda label: (label.split(", ")[1] in FAULTS, label))
    first = [each for each in outcomes if each.label == outcomes[0].label]
    rows = [_row("before", [each._replace(new=each.old, run=None) for each in first])]
    rows += [_row(label, [each for each in outcomes if each.label == label]) for label in labels]
    header = ["", "plants", "harmed", "slow: IAE over the best PI's", "fragile, mended", " / ".join(STATUSES[1:])]
    print_table([*header, "longest, times 1/ωc"], rows)
    print(
        f"{sum(np.isinf(each.old.peak) for each in first)} loops were unstable before, and are not counted as fragile."
    )
    for each in outcomes:
        if each.run and each.harm:
            print(
                f"Seed {each.seed} ({each.label}): {each.harm}, from {np.round(each.old, 3)} to {np.round(each.new, 3)}"
            )


if __name__ == "__main__":
    main()
