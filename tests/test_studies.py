"""Short seeded versions of the studies in bench/."""

import numpy as np
import pytest

from bench import coverage, paper, safety
from safectl_lite.solver_comparison.examples import second_example


def test_paper_ordering_with_little_data():
    example, runs = second_example(), [paper.second_run((300, seed)) for seed in range(7)]
    baseline = paper.fits(example, example.baseline)
    assert baseline == pytest.approx((0.704, 0.773), abs=1e-3)
    fit = {box: np.array([run[box][0] for run in runs]) for box in paper.BOXES}
    median = {box: np.median(values) for box, values in fit.items()}
    assert median["minmax"] < baseline[0] < median["robust"] < median["scenario"] < median["default"]
    assert np.quantile(fit["default"], 0.25) >= 0.85
    assert min(fit["default"].min(), fit["robust"].min()) >= baseline[0] - 1e-9


def test_paper_gain_nears_the_ideal_with_more_data():
    little, much = (np.median([paper.first_run((rows, seed)) for seed in range(9)], axis=0) for rows in (200, 1000))
    assert little[0] < 0.05 < much[0] < much[2] < 0.5


def test_safe_method_does_no_harm_and_takes_the_gain():
    outcomes = [safety.one_case((seed, ("safe",)))["safe"] for seed in range(0, len(safety.DESIGN), 7)]
    assert not any(outcome["unstable"] or outcome["worse"] for outcome in outcomes)
    assert np.median([outcome["share"] for outcome in outcomes if outcome["share"] is not None]) > 0.85


def test_every_rival_in_the_safety_study_runs_and_gains_on_an_easy_case():
    easy = safety.DESIGN.index(("white", "prbs", "PI", "slow", "lag"))
    assert all(outcome["share"] > 0 for outcome in safety.one_case((easy, safety.TUNERS)).values())


def test_uncertainty_holds_the_truth_and_is_not_idle():
    cases = [coverage.one_case(seed) for seed in range(48)]
    assert sum(case["gain"] for case in cases) >= 46
    assert sum(case["crossover"] for case in cases) >= 46
    assert np.median([case["width"] for case in cases]) < 0.25
