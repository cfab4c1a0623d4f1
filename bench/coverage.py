"""How often the model's 99% interval and region hold the truth, on simulated plants."""

import argparse
from itertools import product
from typing import Any

import numpy as np
from scipy.special import chdtri

import safectl_lite as sl

from .plants import FAMILIES, Plant, plant_test, random_plant
from .running import print_table, run_cases

GROUPS = list(product(["step", "prbs"], ["white", "coloured", "quantised"]))


def crossover(plant: Plant) -> float:
    """Radians a sample, of the loop with a SIMC PI."""
    lag, delay = plant.lag_and_delay()
    return plant.dt / (delay + max(delay, lag / 4))


def one_case(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([10, seed])
    shape, noise = GROUPS[seed % len(GROUPS)]
    plant = random_plant(FAMILIES[seed // len(GROUPS) % len(FAMILIES)], rng)
    model = sl.identify(sl.Log(*plant_test(plant, shape, noise, 10 ** rng.uniform(0.5, 2), rng), plant.dt))
    low, high = model.gain_interval
    turns = np.exp(-1j * crossover(plant) * np.arange(len(model.mean)))
    miss, axes = plant.response(np.array([crossover(plant)]))[0] - turns @ model.mean, turns @ model.factor
    whitened = np.linalg.lstsq(np.array([axes.real, axes.imag]), [miss.real, miss.imag])[0]
    return {
        "group": (shape, noise),
        "family": plant.family,
        "gain": low <= plant.gain <= high,
        "crossover": whitened @ whitened <= chdtri(2, 0.01),
        "width": (high - low) / 2 / abs(plant.gain),
        "error": abs(model.gain / plant.gain - 1),
        "trusted": model.trusted,
        "warnings": model.warnings,
    }


def summary(label: str, cases: list[dict[str, Any]]) -> list[Any]:
    shares = [f"{np.mean([case[key] for case in cases]):.1%}" for key in ("gain", "crossover", "trusted")]
    medians = [f"{np.median([case[key] for case in cases]):.1%}" for key in ("width", "error")]
    return [label, len(cases), *shares, *medians]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1200)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    cases = run_cases(one_case, range(options.first_seed, options.first_seed + options.cases), "plants")
    columns = ["plants", "gain held", "crossover held", "trusted", "median half-width", "median gain error"]
    by_group = [summary(", ".join(key), [case for case in cases if case["group"] == key]) for key in GROUPS]
    print_table(["test, noise", *columns], by_group)
    by_family = [summary(key, [case for case in cases if case["family"] == key]) for key in FAMILIES]
    print_table(["family", *columns], by_family)


if __name__ == "__main__":
    main()
