"""Tuning one simulated case with the product, and counting what an engineer would say of the answers."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import safectl_lite as sl

from .engineer import FRAGILE, Figures, Pid, as_pid, error_ratio, figures, harm
from .plants import Plant

REPORTED_SEEDS = 6_000_000  # constants were chosen on seeds below 10,000, and the manual reports later ones
COLUMNS = [
    "cases",
    '"improved"',
    "unstable",
    "sound loops harmed",
    "slow loops' IAE",
    "slow, truly improved",
    "fragile, mended",
]


class Outcome(NamedTuple):
    seed: int
    labels: tuple[str, ...]  # the groups that it counts in
    verdict: str
    old: Figures
    new: Figures
    goal: str = "balanced"
    note: str = ""

    @property
    def harm(self) -> str:
        is_new_unstable = self.verdict == "improved" and np.isinf(self.new.peak)
        return harm(self.old, self.new, self.goal) if self.old.peak <= FRAGILE or is_new_unstable else ""


def controller_of(pid: Pid, dt: float) -> sl.Controller:
    return sl.Controller.pid(*pid.gains, dt=dt, tf=pid.tf, b=pid.b, c=pid.c)


def tuned(
    seed: int, labels: tuple[str, ...], source: Any, plant: Plant, baseline: Pid, goal: str = "balanced"
) -> Outcome:
    """A refusal leaves the baseline running."""
    old = figures(plant, baseline)
    try:
        result = sl.tune(source, controller_of(baseline, plant.dt), goal=goal)
    except sl.SafectlError as error:
        return Outcome(seed, labels, "refused", old, old, goal, str(error))
    new = figures(plant, as_pid(result.controller)) if result.verdict == "improved" else old
    return Outcome(seed, labels, str(result.verdict), old, new, goal, result.reason)


def summary(label: str, outcomes: Sequence[Outcome]) -> list[Any]:
    sound = [outcome for outcome in outcomes if outcome.old.peak <= FRAGILE]
    fragile = [outcome.new.peak <= FRAGILE for outcome in outcomes if outcome.old.peak > FRAGILE]
    ratios = np.array([error_ratio(outcome.old, outcome.new) for outcome in sound if "slow" in outcome.labels])
    return [
        label,
        len(outcomes),
        sum(outcome.verdict == "improved" for outcome in outcomes),
        sum(outcome.harm == "unstable" for outcome in outcomes),
        f"{sum(bool(outcome.harm) for outcome in sound)} of {len(sound)}",
        f"{np.median(ratios):.2f}" if len(ratios) else "-",
        f"{np.mean(ratios < 0.95):.0%}" if len(ratios) else "-",
        f"{sum(fragile)} of {len(fragile)}" if fragile else "-",
    ]


def by_label(outcomes: Sequence[Outcome], labels: Sequence[str]) -> list[list[Any]]:
    groups = {label: [outcome for outcome in outcomes if label in outcome.labels] for label in labels}
    return [summary(label, group) for label, group in groups.items() if group]


def print_harms(outcomes: Sequence[Outcome]) -> None:
    for outcome in outcomes:
        if outcome.harm:
            before, after = (np.round(side, 3).tolist() for side in (outcome.old, outcome.new))
            print(f"Seed {outcome.seed} ({', '.join(outcome.labels)}): {outcome.harm}, from {before} to {after}")
    print()


def seeds_from_arguments(description: str | None, cases: int) -> range:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", type=int, default=cases)
    parser.add_argument("--first-seed", type=int, default=REPORTED_SEEDS)
    options = parser.parse_args()
    return range(options.first_seed, options.first_seed + options.cases)
