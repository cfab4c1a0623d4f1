"""How often the model's 99% interval and region hold the truth, on simulated plants."""

from itertools import product
from typing import Any

import numpy as np
from scipy.special import chdtri

import safectl_lite as sl

from .outcomes import seeds_from_arguments
from .plants import FAMILIES, HARD_FAMILIES, Plant, any_plant, hard_test, plant_test
from .running import print_table, run_cases

GROUPS = list(product(["step", "prbs"], ["white", "coloured", "quantised"]))
ALL_FAMILIES = (*FAMILIES, *HARD_FAMILIES)


def crossover(plant: Plant) -> float:
    """Radians a sample, of the loop with a SIMC PI."""
    lag, delay = plant.lag_and_delay()
    return plant.dt / (2 * (lag + delay) if plant.integrating else delay + max(delay, lag / 4))


def holds_crossover(model: sl.PlantModel, plant: Plant) -> bool:
    omega = crossover(plant)
    turns = np.exp(-1j * omega * np.arange(len(model.mean))) / (1 - np.exp(-1j * omega) * model.integrating)
    miss, axes = plant.response(np.array([omega]))[0] - turns @ model.mean, turns @ model.factor
    whitened = np.linalg.lstsq(np.array([axes.real, axes.imag]), [miss.real, miss.imag])[0]
    return bool(whitened @ whitened <= chdtri(2, 0.01))


def one_case(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([10, seed])
    shape, noise = GROUPS[seed // len(ALL_FAMILIES) % len(GROUPS)]
    plant = any_plant(ALL_FAMILIES[seed % len(ALL_FAMILIES)], rng)
    is_hard = plant.family in HARD_FAMILIES
    u, y = hard_test(plant, rng) if is_hard else plant_test(plant, shape, noise, 10 ** rng.uniform(0.5, 2), rng)
    model = sl.identify(sl.Log(u, y, plant.dt))
    low, high = model.gain_interval
    return {
        "seed": seed,
        "labels": (plant.family, "" if is_hard else f"{shape}, {noise}"),
        "gain": low <= plant.gain <= high and not model.integrating,
        "crossover": holds_crossover(model, plant),
        "width": (high - low) / 2 / abs(plant.gain),
        "error": abs(model.gain / plant.gain - 1),
        "trusted": model.trusted,
    }


def summary(label: str, cases: list[dict[str, Any]]) -> list[Any]:
    trusted = [case for case in cases if case["trusted"]]
    shares = [f"{np.mean([case[key] for case in trusted]):.1%}" for key in ("gain", "crossover")]
    medians = [f"{np.median([case[key] for case in trusted]):.1%}" for key in ("width", "error")]
    return [label, len(cases), len(trusted), *shares, *medians]


def main() -> None:
    cases = run_cases(one_case, seeds_from_arguments(__doc__, 240 * len(ALL_FAMILIES)), "plants")
    columns = ["plants", "trusted", "gain held", "crossover held", "median half-width", "median gain error"]
    for title, labels in (("family", ALL_FAMILIES), ("test, noise", [", ".join(group) for group in GROUPS])):
        rows = [summary(label, [case for case in cases if label in case["labels"]]) for label in labels]
        print_table([title, *columns], rows)
    print("Missed at the crossover:", [case["seed"] for case in cases if case["trusted"] and not case["crossover"]])


if __name__ == "__main__":
    main()
