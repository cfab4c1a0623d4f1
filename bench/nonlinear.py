"""Simulated plants that are not linear, tuned from a plant test, and judged with the exported C on the true plant."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import safectl_lite as sl

from .engineer import FRAGILE, Pid, scaled, textbook_pid
from .outcomes import seeds_from_arguments
from .running import print_table, run_cases
from .true_loop import Judged, Law, Trial, TruePlant, block_law, error_ratio, exported_law, harm, judged, peak_at

KINDS = ("valve's curve", "heating and cooling", "friction", "dead zone", "lag that grows")
_WORTH_A_SCHEDULE = 3.0  # the largest gain over the least


class Case(NamedTuple):
    kind: str
    plant: TruePlant
    log: sl.Log
    baseline: Pid
    is_slow: bool
    levels: list[float]  # of the output, rising


class Outcome(NamedTuple):
    seed: int
    kind: str
    option: str
    cause: str
    is_found: bool
    harm: str
    slow_ratio: float  # NaN where it does not apply, as are these, which are over the single set's
    weakest_level: float = np.nan
    ramp: float = np.nan
    steps: float = np.nan


def _plant(kind: str, rng: np.random.Generator) -> TruePlant:
    lag = rng.uniform(15, 50)
    dynamics = (0.01 if kind in ("friction", "dead zone") else 1.0) * np.array(
        [1, 1, lag, lag * rng.uniform(0.05, 0.3)]
    )
    linear = (dynamics[0], rng.uniform(0.5, 3), *dynamics[2:], round(lag * rng.uniform(0.03, 0.2)))
    bend, width = rng.uniform(1.5, 3.0), rng.uniform(8, 25)
    shapes: dict[str, dict[str, Any]] = {
        "valve's curve": {"curve": lambda u: 100 * np.expm1(bend * u / 100) / np.expm1(bend)},
        "heating and cooling": {"low": -100.0, "curve": lambda u: np.where(u < 0, u / (2 * bend - 1), u)},
        "friction": {"low": -100.0, "friction": width},
        "dead zone": {"low": -100.0, "curve": lambda u: np.sign(u) * np.maximum(np.abs(u) - width, 0)},
        "lag that grows": {"lag_growth": bend / 2},
    }
    return TruePlant(*linear, **shapes[kind])


def case_of(seed: int) -> Case:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    plant = _plant(kind, rng)
    inputs = plant.low + (plant.high - plant.low) * np.linspace(0.1, 0.9, 9)
    u = np.repeat(
        np.concatenate([inputs[4:5], rng.permutation(inputs), rng.permutation(inputs)]), round(0.6 * plant.samples)
    )
    y = plant.run(block_law("manual", plant, [0, 0]), plant.steady_output(u[0]), u)[0]
    log = sl.Log(u, y + np.ptp(y) * rng.uniform(1e-3, 5e-3) * rng.standard_normal(len(u)), plant.dt)
    levels = [plant.steady_output(level) for level in inputs[[1, 2, 6, 7]]]
    pid = min((textbook_pid(plant.local(level), 2) for level in levels), key=lambda pid: pid.gains[0])
    is_slow = bool(rng.random() < 0.7)
    return Case(
        kind,
        plant,
        log,
        scaled(plant.local(levels[0]), pid, rng.uniform(0.12, 0.35) if is_slow else 1),
        is_slow,
        levels,
    )


def _law(of: Any, plant: TruePlant) -> Law:
    with tempfile.TemporaryDirectory() as folder:
        sl.export_controller(of, folder, name="loop", real="double", limits=(plant.low, plant.high))
        return exported_law(Path(folder))


def _peak(case: Case, controller: sl.Controller) -> float:
    """A schedule's factor at each level is read from its table."""
    schedule, peaks = controller.schedule, []
    for level in case.levels:
        place = level if schedule is None or schedule.on != "output" else case.plant.steady_input(level)
        factor = 1.0 if schedule is None else np.interp(place, schedule.levels, schedule.factors)
        peaks.append(peak_at(case.plant, Pid(factor * controller.rho, 0.0), [level]))
    return max(peaks)


def _judge(case: Case, law: Law, controller: sl.Controller) -> Judged:
    """Large moves, then a small move and a load at the lowest level, then the same at the highest."""
    low, above, below, high = case.levels
    trials = [
        Trial(low, high),
        Trial(high, low),
        Trial(above, low),
        Trial(low, low, 3),
        Trial(below, high),
        Trial(high, high, -3),
    ]
    return judged(case.plant, law, trials, _peak(case, controller), 15 * case.plant.samples)


def _ramp_error(case: Case, law: Law) -> float:
    setpoint = np.interp(np.arange(6 * case.plant.samples), [0, 2 * case.plant.samples], case.levels[::3])
    return float(np.abs(setpoint - case.plant.run(law, setpoint[0], setpoint)[0]).sum())


def outcomes_of(seed: int) -> list[Outcome]:
    case, found = case_of(seed), list[Outcome]()
    plant, baseline = case.plant, sl.Controller.pid(*case.baseline.gains, dt=case.plant.dt)
    old, model = _judge(case, _law(baseline, plant), baseline), sl.identify(case.log)
    gains = [plant.local(level).gain for level in case.levels]
    extra = {"friction": "feedforward", "dead zone": "feedforward"}.get(case.kind, "schedule")
    for option in ("one set", extra):
        result = sl.tune(model, baseline, limits=(plant.low, plant.high), **{option: True} if option == extra else {})
        law = _law(result, plant)
        new, ramp = _judge(case, law, result.controller), _ramp_error(case, law)
        ratio = error_ratio(old, new) if case.is_slow and old.peak <= FRAGILE else np.nan
        fault = harm(old, new) if result.verdict == "improved" else ""
        outcome = Outcome(seed, case.kind, option, str(result.cause), model.nonlinearity is not None, fault, ratio)
        if option == "one set":
            single, single_ramp = new, ramp
        elif option == "schedule" and max(gains) >= _WORTH_A_SCHEDULE * min(gains):
            outcome = outcome._replace(weakest_level=float(np.sqrt(np.prod((new.iae / single.iae)[2:4]))))
        elif case.kind == "friction":
            steps = float(np.exp(np.mean(np.log(new.iae / single.iae)[[0, 1, 2, 4]])))
            outcome = outcome._replace(ramp=ramp / single_ramp, steps=steps)
        found.append(outcome._replace(harm=fault and f"{fault}, from {old} to {new}"))
    return found


def _median(values: list[float]) -> str:
    kept = [value for value in values if not np.isnan(value)]
    return f"{np.median(kept):.2f}" if kept else "-"


def _row(label: str, group: list[Outcome]) -> list[Any]:
    slow = [each.slow_ratio for each in group if not np.isnan(each.slow_ratio)]
    counts = len(group), sum(each.is_found for each in group), sum(bool(each.harm) for each in group)
    medians = (_median([getattr(each, name) for each in group]) for name in Outcome._fields[-4:])
    return [label, *counts, f"{sum(ratio < 0.95 for ratio in slow)} of {len(slow)}", *medians]


def main() -> None:
    outcomes = [each for found in run_cases(outcomes_of, seeds_from_arguments(__doc__, 200), "loops") for each in found]
    rows = [_row(kind, [each for each in outcomes if each.kind == kind and each.option == "one set"]) for kind in KINDS]
    for option in ("one set", "schedule", "feedforward"):
        rows.append(_row(f"all, {option}", [each for each in outcomes if each.option == option]))
    header = ["", "loops", "found not linear", "harmed", "slow, truly improved", "slow: IAE over the baseline's"]
    print_table([*header, "IAE at the least gain", "IAE on a ramp", "IAE on steps"], rows)
    for each in outcomes:
        if each.harm or each.slow_ratio >= 0.95:
            print(f"Seed {each.seed} ({each.kind}, {each.option}): {each.harm or 'slow, and ' + each.cause}")


if __name__ == "__main__":
    main()
