"""The default method, on simulated plants that are hard to model, and tests that go against the manual's advice."""

import numpy as np
from scipy import signal

import safectl_lite as sl

from .engineer import baseline_of
from .outcomes import COLUMNS, Outcome, by_label, print_harms, seeds_from_arguments, summary, tuned
from .plants import FAMILIES, HARD_FAMILIES, Array, Plant, any_plant, hard_test
from .running import print_table, run_cases

KINDS = (
    "step at the second row",
    "step cut short",
    "one short pulse",
    "not at rest at the start",
    "fast square wave",
    "ramp",
    "short, fast PRBS",
    "step, wandering level",
    "step, periodic disturbance",
    "step, sudden disturbance",
)
ROWS = (*HARD_FAMILIES, *KINDS)


def awkward_test(kind: str, plant: Plant, rng: np.random.Generator) -> tuple[Array, Array]:
    settling = plant.settling

    def held(levels: list[float], *shares: float) -> Array:
        return np.repeat(levels, [max(round(share * settling), 1) for share in shares])

    inputs = [
        held([0, 1], 0, rng.uniform(1, 2)),
        held([0, 1], 0.25, rng.uniform(0.3, 0.9)),
        held([0, 1, 0], 0.3, rng.uniform(0.05, 0.5), 1.5),
        held([0, rng.choice([-1, 1]), 2], rng.uniform(0.6, 0.95), rng.uniform(0.45, 0.7), 2),
        np.tile(held([1, 0], *[rng.uniform(0.05, 0.6)] * 2), 12),
        np.clip(np.arange(-settling // 3, 2.5 * settling) / (settling / 2), 0, 1),
        rng.choice([-1.0, 1.0], round(settling * rng.uniform(2, 5))),
        *[held([0, 1], 0.5, 2)] * 3,
    ]
    u, logged = inputs[KINDS.index(kind)], slice(settling if kind == KINDS[3] else 0, None)
    u, clean = u[logged], signal.lfilter(plant.num, plant.den, u)[logged]
    time = np.arange(len(u))
    disturbances = {
        KINDS[7]: 0.3 * np.cumsum(rng.standard_normal(len(u))) / np.sqrt(len(u)),
        KINDS[8]: 0.15 * np.sin(time * rng.uniform(2, 30) / settling + rng.uniform(0, 6)),
        KINDS[9]: 0.3 * rng.standard_normal() * (time > rng.integers(len(u))),
    }
    noise = rng.standard_normal(len(u)) / np.sqrt(10 ** rng.uniform(1, 3.5))
    return u, clean + clean.std() * (noise + disturbances.get(kind, 0))


def make_case(seed: int) -> tuple[str, Plant, sl.Log, np.random.Generator]:
    rng, row = np.random.default_rng([30, seed]), ROWS[seed % len(ROWS)]
    plant = any_plant(row if row in HARD_FAMILIES else FAMILIES[rng.integers(len(FAMILIES))], rng)
    u, y = hard_test(plant, rng) if row in HARD_FAMILIES else awkward_test(row, plant, rng)
    return row, plant, sl.Log(u, y, plant.dt), rng


def one_case(seed: int) -> Outcome:
    row, plant, log, rng = make_case(seed)
    speed = ("slow", "textbook")[seed // len(ROWS) % 2]
    return tuned(seed, (row, speed), log, plant, baseline_of(speed, plant, rng.choice([2, 2, 3]), rng))


def main() -> None:
    outcomes = run_cases(one_case, seeds_from_arguments(__doc__, 100 * len(ROWS)), "cases")
    for title, rows in (("plant", HARD_FAMILIES), ("test", KINDS)):
        all_of_them = summary("all", [outcome for outcome in outcomes if outcome.labels[0] in rows])
        print_table([title, *COLUMNS[:-1]], [row[:-1] for row in (*by_label(outcomes, rows), all_of_them)])
    print_harms(outcomes)


if __name__ == "__main__":
    main()
