"""The default method, with its own reference, on simulated tests that go against the manual's advice."""

from collections import Counter

import numpy as np
from scipy import signal

import safectl_lite as sl

from .judge import costs_on
from .plants import FAMILIES, Array, Plant, random_plant
from .running import print_table, run_cases
from .safety import HARM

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
OUTCOMES = ("no new gains", "improved", "improved, but worse", "improved, but unstable")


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


def one_case(seed: int) -> tuple[str, str]:
    rng, kind = np.random.default_rng([30, seed]), KINDS[seed // len(FAMILIES) % len(KINDS)]
    plant = random_plant(FAMILIES[seed % len(FAMILIES)], rng)

    lag, delay = plant.lag_and_delay()
    kp = lag / (plant.gain * (max(delay, lag / 4) + delay)) * rng.choice([0.15, 0.5, 1, 1.5])
    baseline = sl.Controller.pid(kp, kp / lag, kp * delay / 4 if rng.random() < 0.4 else None, dt=plant.dt)
    while np.isinf(costs_on(plant, baseline, sl.first_order(lag, dt=plant.dt))[0]):
        baseline = sl.Controller(baseline.rho / 2, baseline.basis)
    try:
        result = sl.tune(sl.Log(*awkward_test(kind, plant, rng), plant.dt), baseline)
    except sl.SafectlError:
        return kind, OUTCOMES[0]
    if result.verdict != "improved":
        return kind, OUTCOMES[0]
    old, new = costs_on(plant, baseline, result.reference), costs_on(plant, result.controller, result.reference)
    return kind, OUTCOMES[3 if np.isinf(new[0]) else 2 if np.any(new > old + HARM) else 1]


def main() -> None:
    counts = Counter(run_cases(one_case, range(80 * len(KINDS)), "cases"))
    print_table(["test", *OUTCOMES], [[kind, *(counts[kind, outcome] for outcome in OUTCOMES)] for kind in KINDS])


if __name__ == "__main__":
    main()
