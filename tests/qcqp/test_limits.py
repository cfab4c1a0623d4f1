from pathlib import Path

import numpy as np
import pytest

import safectl_lite as sl
from safectl_lite.qcqp.sketch import is_large
from safectl_lite.qcqp.storage import as_json, as_npz
from safectl_lite.solver_comparison.comparison import Referee
from tests.support.problems import KINDS, LIMIT_KINDS, clarabel_optimum, random_limits, random_quadratics


@pytest.mark.parametrize("limits", LIMIT_KINDS)
@pytest.mark.parametrize("kind", KINDS)
def test_matches_clarabel_in_any_units(kind, limits):
    for count, p in [(1, 1), (1, 4), (7, 2), (150, 3), (40, 9)]:
        seed = count + p + 100 * KINDS.index(kind)
        (H, f, c, R), (A, b) = random_quadratics(kind, count, p, seed), random_limits(limits, p, seed)
        rng = np.random.default_rng(seed)
        units, scale, rows = 10 ** rng.uniform(-3, 3, p), 10 ** rng.uniform(-5, 5), 10 ** rng.uniform(-6, 6, len(b))
        quadratics = scale * H * units * units[:, None], scale * f * units, scale * c
        problem = sl.Problem(*quadratics, A=A * units * rows[:, None], b=b * rows)
        solution, expected = sl.solve(problem), clarabel_optimum(R, f, c, (A, b))
        assert solution.multipliers.min() >= 0
        if limits in ("infeasible", "nearly"):
            assert (solution.status, solution.beta) == ("infeasible", np.inf)
            proof = solution.multipliers * rows / (solution.multipliers * rows).sum()
            assert np.abs(proof @ A).max() < 1e-9 < -(proof @ b)
            assert limits == "nearly" or expected == np.inf
        else:
            assert solution.status == "optimal"
            assert (A @ (solution.rho * units) - b).max() < 1e-7
            assert solution.beta / scale == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("backend", ["osqp", "clarabel", "daqp"])
def test_certificate_covers_the_limits(backend):
    A, b = random_limits("many", 4, 0)
    problem = sl.Problem(*random_quadratics("plain", 30_000, 4, 0)[:3], A=A, b=b)
    solution = sl.solve(problem, backend=backend)
    H, f = np.tensordot(solution.weights, problem.H, 1), solution.weights @ problem.f + solution.multipliers @ A
    bound = solution.weights @ problem.c - solution.multipliers @ b - f @ np.linalg.solve(H, f) / 4
    assert solution.multipliers.any()
    assert solution.beta - bound == pytest.approx(solution.gap, abs=1e-10)
    assert solution.gap < 1e-8


def test_limits_bound_a_slope_or_leave_it_open():
    quadratics = [np.diag([1.0, 0])], [[0, 1]], [0]
    assert sl.solve(sl.Problem(*quadratics, A=[[0, -1]], b=[3])).rho == pytest.approx([0, -3])
    assert sl.solve(sl.Problem(*quadratics, A=[[0, 1]], b=[3])).status == "unbounded"
    assert sl.solve(sl.Problem(*quadratics, A=[[0, 0]], b=[-1])).status == "infeasible"


def test_baseline_outside_the_limits_is_not_returned():
    assert sl.solve(sl.Problem([[[1]]], [[0]], [0], baseline=[0], A=[[-1]], b=[-2])).rho == pytest.approx([2])


def test_limits_are_stored_under_a_version_that_old_readers_refuse(tmp_path):
    A, b = random_limits("plain", 3, 0)
    problem = sl.Problem(*random_quadratics("plain", 5, 3, 0)[:3], A=A, b=b)
    (tmp_path / "a.npz").write_bytes(as_npz(problem))
    (tmp_path / "a.json").write_text(as_json(problem))
    assert '"format_version": 2' in as_json(problem)
    for loaded in map(sl.load_problem, tmp_path.iterdir()):
        assert (loaded.A.tolist(), loaded.b.tolist()) == (A.tolist(), b.tolist())


def test_version_1_problem_opens_and_is_written_as_before():
    data = Path(__file__).parents[1] / "data"
    assert as_json(sl.load_problem(data / "problem_version_1.npz")) == (data / "problem_version_1.json").read_text()
    assert sl.solve(sl.load_problem(data / "problem_version_1.json")).status == "optimal"


@pytest.mark.parametrize(
    ("limits", "cause"),
    [({"A": [[1]]}, "both"), ({"A": [[1, 2]], "b": [0]}, "shapes"), ({"A": [[1]], "b": [np.nan]}, "finite")],
)
def test_bad_limits(limits, cause):
    with pytest.raises(sl.SafectlError, match=cause):
        sl.Problem([[[1]]], [[0]], [0], **limits)


@pytest.mark.parametrize("limits", ["loose", "many", "infeasible"])
def test_screening_a_large_problem_keeps_the_certificate_exact(limits):
    A, b = random_limits(limits, 6, 0)
    H, f, c, _ = random_quadratics("plain", 40_000, 6, 0)
    solution = sl.solve(problem := sl.Problem(H, f, c, A=A, b=b))
    assert is_large(problem._table)
    assert solution.status == ("infeasible" if limits == "infeasible" else "optimal")
    if limits != "infeasible":
        assert solution.beta == pytest.approx(problem.values(solution.rho).max(), rel=1e-12)
        assert abs(Referee(problem, solution).excess(solution.rho)) < 1e-9
