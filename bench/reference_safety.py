"""The safety study with a reference: each tuner's answer on simulated cases, judged on the true plant."""

import argparse
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import signal

import safectl_lite as sl

from .judge import Law, best_gains, pid_law, true_costs
from .outcomes import REPORTED_SEEDS
from .plants import FAMILIES, Array, Plant, plant_test, random_plant
from .running import print_table, run_cases

BASELINES = ("slow", "aggressive", "textbook", "optimal")
DESIGN = list(product(["white", "coloured"], ["step", "prbs"], ["PI", "PID"], BASELINES, FAMILIES))
TUNERS = ("safe", "robust", "nominal", "the paper as written", "pyvrft")
HARM = 1e-3


@dataclass
class Case:
    plant: Plant
    log: sl.Log
    reference: sl.TransferFunction
    baseline: sl.Controller
    best: Array
    tf: float

    def law(self, gains: Array) -> Law:
        return pid_law(gains, self.plant.dt, self.tf)

    def costs(self, gains: Array) -> Array:
        return np.array(true_costs(self.plant, self.law(gains), (self.reference.num, self.reference.den)))


def make_case(seed: int) -> Case:
    rng = np.random.default_rng([20, seed])
    noise, shape, terms, kind, family = DESIGN[seed % len(DESIGN)]
    plant = random_plant(family, rng)
    (lag, delay), dt = plant.lag_and_delay(), plant.dt
    tau = max(delay, lag / 4, 2 * dt) * rng.uniform(1, 2) * (4 if family == "resonant" else 1)
    # Whole samples of delay, since pyvrft cannot invert the zero that a fraction can bring.
    reference, tf = sl.first_order(tau, delay=round(delay / dt) * dt, dt=dt), max(dt, delay / 10)
    target = reference.num, reference.den

    def law(gains: Array) -> Law:
        return pid_law(gains, dt, tf)

    def is_stable(gains: Array) -> bool:
        return bool(np.isfinite(true_costs(plant, law(gains), target, 1000).impulse))

    kp = lag / (plant.gain * (max(delay, lag / 4) + delay))  # SIMC, halved until it has a gain margin of 2
    gains = np.array([kp, kp / min(lag, 8 * max(delay, lag / 8)), kp * min(delay, lag) / 4])[: len(terms)]
    while not is_stable(2 * gains):
        gains = gains / 2
    best = best_gains(plant, law, target, gains)
    if kind == "aggressive":
        limit = next((factor for factor in np.geomspace(2, 8, 15) if not is_stable(factor * gains)), 8)
        gains = gains * limit * rng.uniform(0.6, 0.8)
    gains = {"slow": gains * rng.uniform(0.1, 0.3), "optimal": best}.get(kind, gains)
    log = sl.Log(*plant_test(plant, shape, noise, 10 ** rng.uniform(np.log10(3), 2), rng), dt)
    return Case(plant, log, reference, sl.Controller.pid(*gains, dt=dt, tf=tf), best, tf)


def centred(case: Case) -> tuple[Array, Array]:
    """For the tuners that know no offset: less the level before a step, or the mean of a PRBS test."""
    u, y = case.log.u, case.log.y
    rest = slice(int(np.argmax(u != u[0]))) if np.count_nonzero(np.diff(u)) == 1 else slice(None)
    return u - u[rest].mean(), y - y[rest].mean()


def as_the_paper(case: Case) -> Array:
    """It is told the plant's true length, and a step test is padded so that its regressor rows are complete."""
    (u, y), order = centred(case), case.plant.settling
    if np.count_nonzero(np.diff(u)) == 1:
        u, y = np.pad(u, (order, 0)), np.pad(y, (order, 0))
    model = sl.identify(sl.Log(u, y, case.log.dt), order=order, estimator="least-squares")
    problem = sl.build_problem(
        model.sample(sl.scenario_count(len(case.best), rule="paper")), case.baseline, case.reference
    )
    return sl.solve(problem).rho


def by_pyvrft(case: Case) -> Array:
    """With the usual prefilter W·(1 − W), and no instrument, since there is one test."""
    import vrft

    def system(num: Array, den: Array) -> Any:
        size = max(len(num), len(den))
        return signal.dlti(
            np.trim_zeros(np.pad(num, (0, size - len(num))), "f"), np.pad(den, (0, size - len(den))), dt=1
        )

    u, y = (values[:, None] for values in centred(case))
    num, den = case.reference.num, case.reference.den
    prefilter = system(np.convolve(num, np.polynomial.polynomial.polysub(den, num)), np.convolve(den, den))
    basis = [[system(function.num, function.den)] for function in case.baseline.basis]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.ravel(vrft.design(u, y, y, system(num, den), basis, prefilter))


def answer(tuner: str, case: Case, model: sl.PlantModel) -> tuple[Array, str]:
    """A tuner that refuses leaves the baseline running."""
    try:
        if tuner in ("the paper as written", "pyvrft"):
            return (by_pyvrft if tuner == "pyvrft" else as_the_paper)(case), ""
        result = sl.tune(model, case.baseline, case.reference, method=tuner)
    except (sl.SafectlError, np.linalg.LinAlgError):
        return case.baseline.rho, "refused"
    return result.controller.rho, result.verdict


def one_case(job: tuple[int, tuple[str, ...]]) -> dict[str, dict[str, Any]]:
    seed, tuners = job
    case = make_case(seed)
    model, old, best = sl.identify(case.log), case.costs(case.baseline.rho), case.costs(case.best)
    outcomes = {}
    for tuner in tuners:
        gains, verdict = answer(tuner, case, model)
        new = case.costs(gains)
        outcomes[tuner] = {
            "seed": seed,
            "verdict": verdict,
            "unstable": bool(np.isinf(new[0])),
            "worse": bool(np.any(new > old + HARM)),
            "share": (old[0] - new[0]) / (old[0] - best[0]) if DESIGN[seed % len(DESIGN)][3] in BASELINES[:2] else None,
        }
    return outcomes


def summary(label: str, outcomes: list[dict[str, Any]]) -> list[Any]:
    improved = [outcome for outcome in outcomes if outcome["verdict"] == "improved"]
    judges = any(outcome["verdict"] not in ("", "refused") for outcome in outcomes)
    shares = [max(outcome["share"], -1e9) for outcome in outcomes if outcome["share"] is not None]
    return [
        label,
        len(outcomes),
        *(sum(outcome[key] for outcome in outcomes) for key in ("unstable", "worse")),
        *((len(improved), sum(outcome["worse"] for outcome in improved)) if judges else ("-", "-")),
        sum(outcome["verdict"] == "refused" for outcome in outcomes),
        f"{np.median(shares):.2f}" if shares else "-",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=len(DESIGN))
    parser.add_argument("--first-seed", type=int, default=REPORTED_SEEDS)
    parser.add_argument("--tuners", nargs="+", choices=TUNERS, default=TUNERS)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.cases)
    cases = run_cases(one_case, [(seed, tuple(options.tuners)) for seed in seeds], "cases")
    columns = [
        "cases",
        "unstable",
        "worse",
        'said "improved"',
        "of those, worse",
        "refused",
        "median share of the gain",
    ]
    print_table(["tuner", *columns], [summary(tuner, [case[tuner] for case in cases]) for tuner in options.tuners])
    first = [case[options.tuners[0]] for case in cases]
    levels = [level for column in zip(*DESIGN, strict=True) for level in dict.fromkeys(column)]
    groups = {level: [found for found in first if level in DESIGN[found["seed"] % len(DESIGN)]] for level in levels}
    print_table([options.tuners[0], *columns], [summary(level, group) for level, group in groups.items() if group])
    for label, key, value in (("worse", "worse", True), ("refused", "verdict", "refused")):
        print(
            f"Seeds where {options.tuners[0]} was {label}: {[found['seed'] for found in first if found[key] == value]}"
        )


if __name__ == "__main__":
    main()
