import numpy as np
import pytest

import safectl_lite as sl
from safectl_lite.qcqp import sketch
from safectl_lite.solver_comparison.comparison import Referee
from tests.support.problems import KINDS, random_quadratics


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [1, 2, 6, 12])
def test_sketch_misses_no_quadratic_and_clears_most_near_its_origin(kind, p, monkeypatch):
    monkeypatch.setattr(sketch, "is_large", lambda _: True)
    rng = np.random.default_rng(p)
    scale, (H, f, c, _) = 10 ** rng.uniform(-60, 60), random_quadratics(kind, 2503, p, p)
    problem = sl.Problem(scale * H, scale * f, scale * c)
    if (bounds := problem._sketch) is None:
        assert kind in ("linear", "shared-null")
        return
    for distance in (10, 1, 0.1, 1e-3, 1e-6, 0):
        values = problem.values(rho := bounds.origin + distance * rng.normal(size=p))
        level = np.sort(values)[-20]
        assert set(np.flatnonzero(values >= level)) <= set(suspects := bounds.may_exceed(rho, level))
    assert len(suspects) <= np.sum(values >= level - 1e-3 * bounds.unit)


@pytest.mark.parametrize(("count", "p"), [(81_923, 3), (30_001, 6), (20_001, 13)])
@pytest.mark.parametrize("odd_one", ["high", "steep"])
def test_a_last_quadratic_that_is_unlike_the_rest_is_not_missed(count, p, odd_one):
    H, f, c, _ = random_quadratics("plain", count, p, 0)
    usual = sl.solve(sl.Problem(H, f, c))
    if odd_one == "high":
        c[-1] += usual.beta - sl.Problem(H, f, c).values(usual.rho)[-1] + 0.1
    else:  # far below the others at the first guess, and above them at their optimum
        f[-1] = 1e4 * (usual.rho - sl.solve(sl.Problem(H[:512], f[:512], c[:512])).rho)
        c[-1] = usual.beta + 0.1 - usual.rho @ H[-1] @ usual.rho - f[-1] @ usual.rho
    solution = sl.solve(problem := sl.Problem(H, f, c))
    assert sketch.is_large(problem._table)
    assert (solution.status, solution.weights[-1] > 0) == ("optimal", True)
    assert abs(Referee(problem, solution).excess(solution.rho)) < 1e-9


def test_a_variable_that_only_late_quadratics_depend_on_is_still_moved():
    H, f = np.tile(np.diag([1.0, 0]), (2000, 1, 1)), np.zeros((2000, 2))
    H[-1, 1, 1], f[-1, 1] = 1, -6
    solution = sl.solve(sl.Problem(H, f, np.append(np.zeros(1999), 10)))
    assert (solution.beta, *solution.rho) == pytest.approx((1, 0, 3), abs=1e-6)
