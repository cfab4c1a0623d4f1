import numpy as np
import pytest
from numpy.polynomial.polynomial import polyadd, polysub
from scipy import linalg, signal

import safectl_lite as sl
from bench.plants import RESONANT_DEN, RESONANT_NUM
from safectl_lite.qcqp.problem import Problem
from safectl_lite.tuning.task import Task

REFERENCE = sl.first_order(6, delay=2, dt=1)
LAG = np.append([0, 0, 0], 0.15 * 0.85 ** np.arange(50))
RESONANT = signal.lfilter(RESONANT_NUM, RESONANT_DEN, signal.unit_impulse(150))


def task_around(mean, baseline, spread=0.003):
    return Task(sl.PlantModel(mean, spread * np.eye(len(mean)), 100), baseline, REFERENCE)


def squared_h2(num, den):
    size = max(len(num), len(den))
    A, B, C, D = signal.tf2ss(*(np.pad(part, (0, size - len(part))) for part in (np.trim_zeros(num, "f"), den)))
    return (C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D**2).item()


@pytest.mark.parametrize(
    ("mean", "gains"),
    [(LAG, (0.8, 0.1, 0.5)), (LAG, (0.01, 1e-4)), (LAG, (2.6, 0.3)), (RESONANT, (0.02, 0.02))],
    ids=["PID", "slow pole", "near instability", "resonant"],
)
def test_costs_match_exact_h2_norms(mean, gains):
    controller = sl.Controller.pid(*gains, dt=1)
    task = task_around(mean, controller)
    plants = task.draw(slice(0, 3), stream=5)
    for costs, plant in zip(
        task.true_cost().costs([controller.rho], plants)[0].T, plants.z @ task.directions, strict=True
    ):
        forward = np.convolve(plant, controller.num)
        closed = polyadd(controller.den, forward)
        error = polysub(np.convolve(REFERENCE.num, closed), np.convolve(REFERENCE.den, forward))
        den = np.convolve(REFERENCE.den, closed)
        assert costs == pytest.approx([squared_h2(error, den), squared_h2(np.cumsum(error)[:-1], den)], rel=1e-4)


@pytest.mark.parametrize(
    "mean", [LAG, -LAG, np.append(np.zeros(40), LAG), RESONANT[:80]], ids=["lag", "negative", "delay", "resonant"]
)
def test_stability_agrees_with_polynomial_roots(mean):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(25):
        gains = 10 ** rng.uniform([-2, -4, -2], [0.7, -0.5, 0.5]) * rng.choice([-1, 1, 1, 1], 3) * np.sign(mean.sum())
        controller = sl.Controller.pid(*gains[: rng.integers(1, 4)], dt=1)
        task = task_around(mean, controller, 0.01)
        plants = task.draw(slice(0, 3), stream=5)
        for cost, plant in zip(
            task.true_cost().costs([controller.rho], plants)[0, 0], plants.z @ task.directions, strict=True
        ):
            radius = np.abs(np.roots(polyadd(controller.den, np.convolve(plant, controller.num)))).max()
            verdicts.append(radius < 1)
            assert np.isfinite(cost) == (radius < 1) or 0.999 < radius < 1  # at the very edge, doubt counts as unstable
    assert 10 < sum(verdicts) < 65


def test_quadratics_have_the_true_gradient():
    controller = sl.Controller.pid(0.5, 0.05, 0.4, dt=1)
    task, step = task_around(LAG, controller), 1e-6 * np.array([1, -0.2, 3])
    cost, plants = task.true_cost(), task.draw(slice(0, 5))
    above, below = cost.costs([controller.rho + step, controller.rho - step], plants)
    problem = Problem._from_table(cost.quadratics(controller.rho, plants, np.zeros((2, 5)), np.ones(2)), 3)
    assert problem.f @ step == pytest.approx((above - below).ravel() / 2, rel=1e-5)
