"""The check that every method's answer must pass: the true costs on plants that the method has not seen."""

import math
from dataclasses import dataclass

import numpy as np

from ..criteria.true_cost import TrueCost
from ..runtime.arguments import Array
from ..runtime.limits import MAX_SCENARIOS, refuse_above
from ..runtime.threads import SCENARIO_BLOCK, blocks
from .counts import violation_bound
from .task import Task, mean_plant

CHUNK = 32 * SCENARIO_BLOCK  # draws in memory at once

# A gain must pass both to be worth a change: a share of the baseline's cost, and of the reference's own.
_LEAST_RELATIVE_GAIN = 0.02
_LEAST_ABSOLUTE_GAIN = 1e-3


@dataclass(frozen=True)
class Check:
    """With `confidence`, the chance that a plant drawn from the model is unstable or worse is at most `bound`."""

    draws: int
    violations: int
    unstable: int
    bound: float
    confidence: float

    def _passes(self, epsilon: float) -> bool:
        return self.bound <= epsilon and not self.unstable


@dataclass(frozen=True)
class Comparison:
    """`old` and `new` are (costs, draws), divided by the reference's own."""

    cost: TrueCost
    old: Array
    new: Array
    check: Check

    @property
    def is_worthwhile(self) -> bool:
        return is_worthwhile(np.median(self.old, axis=1), np.median(self.new, axis=1))


def is_worthwhile(old: Array, new: Array) -> bool:
    return bool(np.any((new < old * (1 - _LEAST_RELATIVE_GAIN)) & (new < old - _LEAST_ABSOLUTE_GAIN)))


def fresh_draws(epsilon: float, eta: float) -> int:
    """Four times what a run with no violation needs, so that a true chance well below epsilon passes."""
    draws = -4 * math.log(eta) / epsilon
    refuse_above(MAX_SCENARIOS, draws, "draws for the check", "Use a larger epsilon.")
    return max(math.ceil(draws), 200)


def compare(task: Task, rho: Array, epsilon: float, eta: float, tries: int = 1, attempt: int = 0) -> Comparison:
    """Each of the `tries` has its own draws and an equal share of eta."""
    cost, draws = task.true_cost([rho]), fresh_draws(epsilon, eta / tries)
    parts = [cost.costs([task.baseline.rho, rho], task.draw(span, 1 + attempt)) for span in blocks(draws, CHUNK)]
    old, new = np.concatenate(parts, axis=2) / cost.scales[:, None]
    if np.array_equal(rho, task.baseline.rho):
        return Comparison(cost, old, new, Check(draws, 0, int(np.isinf(new[0]).sum()), 0.0, 1 - eta))
    unstable = np.isinf(new[0])
    violations = int((unstable | (new + _flattery(task, cost, rho, old, new) > old).any(axis=0)).sum())
    bound = violation_bound(violations, draws, eta / tries)
    return Comparison(cost, old, new, Check(draws, violations, int(unstable.sum()), bound, 1 - eta))


def _flattery(task: Task, cost: TrueCost, rho: Array, old: Array, new: Array) -> Array | float:
    """How much a least-squares model understates each regret.

    Its mean is the plant plus noise, and a draw adds as much again. That excess makes lower gains look better on
    every draw. The second helping can be measured, so twice its effect is charged.
    """
    comparable = np.isfinite(old[0]) & np.isfinite(new[0])
    if task.model._origin is None or task.model._origin.estimator != "least-squares" or not comparable.any():
        return 0.0
    on_mean = cost.costs([task.baseline.rho, rho], mean_plant(len(task.directions))) / cost.scales[:, None]
    if not np.isfinite(on_mean).all():
        return np.inf
    on_draws = np.mean(new[:, comparable] - old[:, comparable], axis=1, keepdims=True)
    return 2 * np.maximum(on_mean[1] - on_mean[0] - on_draws, 0)
