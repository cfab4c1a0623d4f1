"""The safety study: the default, with no reference, judged on the true plant beside the textbook rules."""

from itertools import product
from typing import NamedTuple

import numpy as np

import safectl_lite as sl

from .engineer import Pid, baseline_of, best_pid, figures, textbook_pid
from .outcomes import COLUMNS, Outcome, by_label, print_harms, seeds_from_arguments, summary, tuned
from .plants import FAMILIES, Plant, any_plant, plant_test
from .rules import RULES, at_peak, by_rule, fit_first_order
from .running import print_table, run_cases

BASELINES = ("slow", "aggressive", "textbook", "optimal")
LEVELS = [("white", "coloured"), ("step", "prbs"), ("PI", "PID", "PID, c = 0"), BASELINES, (*FAMILIES, "lag-dominant")]
DESIGN = list(product(*LEVELS))


class Case(NamedTuple):
    plant: Plant
    log: sl.Log
    baseline: Pid
    labels: tuple[str, ...]


class Answers(NamedTuple):
    by_tuner: dict[str, Outcome]
    for_load: Outcome | None  # of the PI cases
    over_best: dict[str, float]  # load IAE over the best PI's at a peak sensitivity of 1.6


def make_case(seed: int) -> Case:
    rng = np.random.default_rng([40, seed])
    noise, shape, terms, kind, family = labels = DESIGN[seed % len(DESIGN)]
    plant = any_plant(family, rng)
    baseline = baseline_of(kind, plant, 2 if terms == "PI" else 3, rng, c=float(terms != "PID, c = 0"))
    log = sl.Log(*plant_test(plant, shape, noise, 10 ** rng.uniform(1, 3.5), rng), plant.dt)
    return Case(plant, log, baseline, labels)


def one_case(seed: int) -> Answers:
    plant, log, baseline, labels = make_case(seed)
    model, fitted = sl.identify(log), fit_first_order(log.u, log.y, log.dt)
    ours = tuned(seed, labels, model, plant, baseline)
    others = {rule: by_rule(rule, fitted) for rule in RULES}
    others["the best for the true plant"] = best_pid(
        plant, textbook_pid(plant, len(baseline.gains), baseline.c), "balanced"
    )
    by_tuner = {name: ours._replace(verdict="improved", new=figures(plant, pid)) for name, pid in others.items()}
    if "PI" not in labels:
        return Answers({"safectl_lite": ours, **by_tuner}, None, {})
    for_load = tuned(seed, labels, model, plant, baseline, "load")
    best = figures(plant, best_pid(plant, textbook_pid(plant, 2), "load")).load_iae
    errors = {"safectl_lite": for_load.new.load_iae}
    for rule in RULES:
        errors[f"{rule}, as written"] = figures(plant, others[rule]).load_iae
        errors[f"{rule}, at our peak sensitivity"] = figures(
            plant, at_peak(rule, fitted, plant, for_load.new.peak)
        ).load_iae
    return Answers({"safectl_lite": ours, **by_tuner}, for_load, {name: error / best for name, error in errors.items()})


def main() -> None:
    cases = run_cases(one_case, seeds_from_arguments(__doc__, 3 * len(DESIGN)), "cases")
    ours = [case.by_tuner["safectl_lite"] for case in cases]
    for_load = [case.for_load for case in cases if case.for_load]
    rows = [summary(name, [case.by_tuner[name] for case in cases]) for name in cases[0].by_tuner]
    for name in ("safectl_lite", "SIMC"):  # the rules give a PI, so this is like against like
        rows.append(summary(f"{name}, PI only", [case.by_tuner[name] for case in cases if case.for_load]))
    print_table(["tuner", *COLUMNS], [*rows, summary('safectl_lite, PI with goal="load"', for_load)])
    print_table(["safectl_lite", *COLUMNS], by_label(ours, [level for levels in LEVELS for level in levels]))
    ratios = [case.over_best for case in cases if case.over_best]
    quartiles = {
        name: np.quantile(np.minimum([ratio[name] for ratio in ratios], 1e3), [0.5, 0.25, 0.75]) for name in ratios[0]
    }
    print_table(
        ["load IAE over the best PI's", "median", "quartiles"],
        [[name, f"{median:.2f}", f"{low:.2f} to {high:.2f}"] for name, (median, low, high) in quartiles.items()],
    )
    print_harms(ours + for_load)


if __name__ == "__main__":
    main()
