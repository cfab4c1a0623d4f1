"""Simulated loops with limits, under their blocks' own laws: is any harmed, and how near the best are the others?"""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import safectl_lite as sl

from .engineer import FRAGILE, Pid, scaled, textbook_pid
from .outcomes import seeds_from_arguments
from .running import print_table, run_cases
from .true_loop import Judged, Trial, TruePlant, block_law, error_ratio, harm, judged, peak_at

KINDS = ("heater from cold", "motor", "rate-limited valve", "loads in the log", "slow log")
BLOCKS = ("arduino", "simple-pid", "klipper")
_USUAL_PEAK, _NOISE_GAIN = 1.6, 4.0  # the product's default limits, to which the best gains are held too


class Case(NamedTuple):
    kind: str
    block: str
    plant: TruePlant
    baseline: Pid
    is_slow: bool
    log: sl.Log
    options: dict[str, Any]
    trials: list[Trial]


class Outcome(NamedTuple):
    seed: int
    labels: tuple[str, str]
    cause: str
    is_improved: bool
    harm: str
    is_slow: bool
    over_baseline: float
    over_best: float
    seconds: float
    old: Judged
    new: Judged


def _plant(kind: str, block: str, rng: np.random.Generator) -> TruePlant:
    if kind == "motor":
        lag = rng.uniform(0.1, 0.5)
        return TruePlant(
            0.01, rng.uniform(5, 50), lag, lag * rng.uniform(0.03, 0.2), rng.integers(0, 4), low=-12, high=12
        )
    dt, high = (0.3, 1.0) if block == "klipper" else (1.0, 255.0 if block == "arduino" else 100.0)
    lag = rng.uniform(60, 200) if kind != "rate-limited valve" else rng.uniform(15, 60)
    rate = high / rng.uniform(0.3, 1.5) / lag if kind == "rate-limited valve" else np.inf
    delay = round(lag * rng.uniform(0.01, 0.1) / dt) + (block == "klipper")
    return TruePlant(dt, rng.uniform(80, 350) / high, lag, lag * rng.uniform(0.04, 0.25), delay, 20.0, 0.0, high, rate)


def case_of(seed: int) -> Case:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    block = BLOCKS[seed // len(KINDS) % (2 if kind in ("motor", "rate-limited valve") else 3)]
    plant = _plant(kind, block, rng)
    shares = (-0.6, 0.7, 0.3) if kind == "motor" else (0.25, 0.7, 0.5)
    low, high, usual = (plant.steady_output(plant.high * share * rng.uniform(0.85, 1.15)) for share in shares)
    has_derivative = block == "klipper" or (kind != "motor" and rng.random() < 0.3)
    pid = textbook_pid(plant.local(usual), 2 + has_derivative, c=0.0)._replace(tf=0.7 if block == "klipper" else 0.0)
    is_slow = bool(rng.random() < 0.65)
    pid = scaled(plant.local(usual), pid, rng.uniform(0.12, 0.4) if is_slow else rng.uniform(0.7, 1.2))
    is_cold = kind == "heater from cold"
    start, hold = plant.ambient if is_cold else usual, plant.samples
    setpoint = np.repeat([high if is_cold else usual, high, low, usual], [hold // 8, hold, hold, hold])
    noise = (high - low) * rng.uniform(3e-4, 2e-3) * rng.standard_normal(len(setpoint))
    load = np.zeros(len(setpoint))
    for first in rng.integers(0, len(load), 3 * (kind == "loads in the log")):
        load[first:] += 0.03 * plant.high * rng.uniform(-1, 1)
    y, u = plant.run(block_law(block, plant, pid.gains), start, setpoint, load, noise)
    every = rng.integers(3, 6) if kind == "slow log" else 1
    log = sl.Log(u[::every], (y + noise)[::every], every * plant.dt, setpoint=setpoint[::every])
    gains = dict(zip(("kp", "ki", "kd"), pid.gains * (255 if block == "klipper" else 1), strict=False))
    options = {"block": block, "limits": (plant.low, plant.high), "loop_dt": plant.dt, **gains}
    options |= {"full_output": plant.high, "tf": pid.tf} if block == "klipper" else {}
    options |= {"rate_limit": plant.rate} if np.isfinite(plant.rate) else {}
    small = usual + 0.05 * (high - low)
    trials = [Trial(start if is_cold else low, high), Trial(high, low), Trial(usual, small)]
    return Case(kind, block, plant, pid, is_slow, log, options, [*trials, Trial(usual, usual, -0.1 * plant.high)])


def judge(case: Case, pid: Pid) -> Judged:
    law = block_law(case.block, case.plant, pid.gains, pid.b)
    return judged(case.plant, law, case.trials, peak_at(case.plant, pid, [case.trials[0].end]), 4 * case.plant.samples)


def _noise_gain(pid: Pid, dt: float) -> float:
    return float(pid.gains[0] + sum(pid.gains[2:]) / (pid.tf + dt))


def best_harmless(case: Case, old: Judged, starts: list[Pid]) -> float:
    """The least error ratio on the true loop, by Nelder-Mead from each start, with harm as a steep penalty."""
    most_noise, best = _NOISE_GAIN * _noise_gain(case.baseline, case.plant.dt), [1.0]
    most_noise = max(most_noise, *(_noise_gain(start, case.plant.dt) for start in starts))

    def cost(logarithms: Any, start: Pid) -> float:
        pid = start._replace(gains=np.maximum(start.gains, 1e-3 * case.baseline.gains) * np.exp(logarithms))
        new = judge(case, pid)
        excess = max(new.peak / max(_USUAL_PEAK, old.peak) - 1, 0) + max(
            _noise_gain(pid, case.plant.dt) / most_noise - 1, 0
        )
        if not excess and not harm(old, new):
            best.append(error_ratio(old, new))
        excess += max(np.max(new.overshoot - np.maximum(0.1, old.overshoot)), 0) + max(
            np.max(new.iae / old.iae) - 1.03, 0
        )
        return min(np.log(error_ratio(old, new)) + 20 * excess, 1e9)

    for start in starts:
        simplex = np.vstack([np.zeros(len(start.gains)), 0.4 * np.eye(len(start.gains))])
        options = {"initial_simplex": simplex, "maxfev": 90, "xatol": 2e-2, "fatol": 2e-3}
        optimize.minimize(cost, simplex[0], (start,), "Nelder-Mead", options=options)
    return min(best)


def outcome_of(seed: int, with_best: bool = True) -> Outcome:
    case, began = case_of(seed), time.perf_counter()
    pid, cause, is_improved = case.baseline, "refused", False
    try:
        result = sl.tune(case.log, **case.options)
        cause, is_improved = str(result.cause), result.verdict == "improved"
        pid = pid._replace(gains=result.controller.rho, b=result.controller.b) if is_improved else pid
    except sl.SafectlError:
        pass
    seconds, old, new = time.perf_counter() - began, judge(case, case.baseline), judge(case, pid)
    ratio, is_slow = error_ratio(old, new), case.is_slow and old.peak <= FRAGILE
    best = min(best_harmless(case, old, [case.baseline, pid]), ratio) if is_slow and with_best else np.nan
    found = harm(old, new) if is_improved else ""
    return Outcome(
        seed, (case.kind, case.block), cause, is_improved, found, is_slow, ratio, ratio / best, seconds, old, new
    )


def _row(label: str, group: list[Outcome]) -> list[Any]:
    slow = [each for each in group if each.is_slow]
    return [
        label,
        len(group),
        sum(each.is_improved for each in group),
        sum(bool(each.harm) for each in group),
        sum(each.harm in ("unstable", "cycling") for each in group),
        f"{sum(each.over_baseline < 0.95 for each in slow)} of {len(slow)}",
        *(f"{np.median([getattr(each, name) for each in slow]):.2f}" for name in ("over_baseline", "over_best")),
    ]


def main() -> None:
    outcomes = run_cases(outcome_of, seeds_from_arguments(__doc__, 300), "loops")
    groups = {label: [each for each in outcomes if label in each.labels] for label in (*KINDS, *BLOCKS)}
    header = ["", "loops", '"improved"', "harmed", "unstable or cycling", "slow, truly improved"]
    header += ["slow: IAE over the baseline's", "over the best harmless"]
    print_table(header, [_row(*pair) for pair in (groups | {"all": outcomes}).items() if pair[1]])
    for each in outcomes:
        if each.harm:
            print(f"Seed {each.seed} {each.labels}: {each.harm}, from {each.old} to {each.new}")
    for cause in sorted({each.cause for each in outcomes if each.is_slow and not each.is_improved}):
        print(f"Slow, and {cause}:", *(each.seed for each in outcomes if each.is_slow and each.cause == cause))


if __name__ == "__main__":
    main()
