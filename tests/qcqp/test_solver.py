import numpy as np
import pytest

import safectl_lite as sl
from safectl_lite.qcqp import solver
from tests.support.problems import KINDS, clarabel_optimum, random_quadratics


def dual_bound(problem, weights):
    H, f = np.tensordot(weights, problem.H, 1), weights @ problem.f
    return weights @ problem.c - f @ np.linalg.solve(H, f) / 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("count", "p"), [(1, 1), (1, 5), (2, 3), (7, 2), (300, 1), (200, 6), (60, 14), (40, 30)])
def test_matches_clarabel_in_any_units(kind, count, p, capfd):
    H, f, c, R = random_quadratics(kind, count, p, seed=count + p)
    rng = np.random.default_rng([count, p])
    units, scale = 10 ** rng.uniform(-3, 3, p), 10 ** rng.uniform(-5, 5)
    problem = sl.Problem(scale * H * units * units[:, None], scale * f * units, scale * c)
    solution, expected = sl.solve(problem), clarabel_optimum(R, f, c)
    assert solution.status == "optimal"
    assert solution.beta == problem.values(solution.rho).max()
    assert solution.beta / scale == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert solution.beta / scale <= expected + 1e-8 * (1 + abs(expected))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["plain", "clustered", "tied", "tied-improvable"])
def test_certificate_holds_for_many_scenarios(kind):
    problem = sl.Problem(*random_quadratics(kind, 100_000, 4, 0)[:3])
    solution = sl.solve(problem)
    assert solution.weights.min() >= 0
    assert solution.weights.sum() == pytest.approx(1)
    assert solution.beta - dual_bound(problem, solution.weights) == pytest.approx(solution.gap, abs=1e-11)
    assert solution.gap < 1e-9


@pytest.mark.parametrize("backend", ["clarabel", "daqp"])
def test_other_back_ends_agree(backend):
    problem = sl.Problem(*random_quadratics("plain", 500, 5, 1)[:3])
    assert sl.solve(problem, backend=backend).beta == pytest.approx(sl.solve(problem).beta, rel=1e-9)


def test_an_answer_does_not_depend_on_earlier_solves():
    first, second = (sl.Problem(*random_quadratics("mixed", 500, 5, seed)[:3]) for seed in (1, 2))
    answers = [sl.solve(problem).rho.tolist() for problem in (first, second, first)]
    assert answers[0] == answers[2]


def test_unfinished_solve_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_ROUNDS", 0)
    assert sl.solve(sl.Problem(*random_quadratics("plain", 500, 5, 1)[:3])).status == "stalled"


@pytest.mark.parametrize("f", [[[0, 1], [1, 2]], [[0, 1e-6], [5, 1e-6]]])
def test_unbounded(f):
    solution = sl.solve(sl.Problem([np.diag([1.0, 0])] * 2, f, [0, 0]))
    assert (solution.status, solution.gap) == ("unbounded", np.inf)


@pytest.mark.parametrize(
    ("H", "f", "c", "cause"),
    [
        ([np.eye(2), np.diag([1, -1e-3])], np.zeros((2, 2)), [0, 0], r"H\[1\].*non-convex"),
        ([np.eye(2)], [[0, np.nan]], [0], r"f\[0, 1\] is nan"),
        ([np.eye(2)], [[0, 0]], [np.inf], "finite"),
        ([np.eye(3)], [[0, 0]], [0], "shapes"),
        (np.zeros((0, 2, 2)), np.zeros((0, 2)), [], "at least 1"),
        ([[[1], [1, 2]]], [[0, 0]], [0], "regular array"),
    ],
)
def test_bad_problems_are_refused(H, f, c, cause):
    with pytest.raises(sl.SafectlError, match=cause):
        sl.solve(sl.Problem(H, f, c))


def test_unknown_back_end():
    with pytest.raises(sl.SafectlError, match="not installed.*osqp"):
        sl.solve(sl.Problem([[[1]]], [[0]], [0]), backend="abacus")
