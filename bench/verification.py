"""Simulated pairs of logs, before and after new gains went in: does `verify` say what really happened?"""

from collections import Counter
from dataclasses import replace

import numpy as np

import safectl_lite as sl

from .engineer import scaled, textbook_pid
from .outcomes import seeds_from_arguments
from .plants import Array
from .running import print_table, run_cases
from .true_loop import TruePlant, block_law

EVENTS = ("nothing", "loads", "a gain mistyped", "the plant's gain", "its main lag", "all its lags and delay")
STATUSES = ("confirmed", "unclear", "other-gains", "plant-changed", "worse")
FACTOR = 1.5


def _log(plant: TruePlant, gains: Array, deviation: float, has_loads: bool, rng: np.random.Generator) -> sl.Log:
    """Three or four steps of other sizes and lengths each time, in coloured noise."""
    steps = rng.integers(3, 5)
    levels = 50 + np.append(0, rng.uniform(3, 10, steps) * (-1) ** np.arange(steps))
    setpoint = np.repeat(levels, np.append(30, rng.uniform(0.5, 1.2, steps) * plant.samples).astype(int))
    noise = deviation * np.convolve(rng.standard_normal(len(setpoint)), [0.8, 0.5, 0.3], "same")
    load = np.zeros(len(setpoint))
    for first in rng.integers(0, len(load), 2 * has_loads):
        load[first:] += rng.uniform(-1, 1) / plant.gain
    y, u = plant.run(block_law("arduino", plant, gains), 50, setpoint, load, noise)
    return sl.Log(u, y + noise, plant.dt, setpoint=setpoint)


def statuses_of(seed: int) -> dict[str, str]:
    rng, lag = np.random.default_rng(seed), np.random.default_rng([seed, 1]).uniform(20, 80)
    plant = TruePlant(
        1.0, rng.uniform(0.8, 1.6), lag, lag * rng.uniform(0.05, 0.3), round(lag * rng.uniform(0.05, 0.4))
    )
    pid = scaled(plant.local(50), textbook_pid(plant.local(50), 2), rng.uniform(0.2, 0.5))
    deviation, factor = rng.uniform(0.02, 0.12), FACTOR ** rng.choice([-1, 1])
    before = _log(plant, pid.gains, deviation, False, rng)
    result = sl.tune(before, kp=pid.gains[0], ki=pid.gains[1], limits=(plant.low, plant.high), block="arduino")
    gains, slower = result.controller.rho, replace(plant, lag=factor * plant.lag)
    afterwards = {
        "a gain mistyped": (plant, gains * rng.permutation([1, factor])),
        "the plant's gain": (replace(plant, gain=factor * plant.gain), gains),
        "its main lag": (slower, gains),
        "all its lags and delay": (
            replace(slower, second_lag=factor * plant.second_lag, delay=round(factor * plant.delay)),
            gains,
        ),
    }
    logs = {event: _log(*afterwards.get(event, (plant, gains)), deviation, event == "loads", rng) for event in EVENTS}
    return {event: str(sl.verify(result, log).status) for event, log in logs.items()}


def main() -> None:
    found = run_cases(statuses_of, seeds_from_arguments(__doc__, 100), "loops")
    counts = {event: Counter(each[event] for each in found) for event in EVENTS}
    print_table(["what changed", *STATUSES], [[event, *(counts[event][name] for name in STATUSES)] for event in EVENTS])


if __name__ == "__main__":
    main()
