"""Minimising the worst regret in the true costs, one linearised QCQP at a time."""

import copy
from collections.abc import Sequence

import numpy as np

from ..criteria.true_cost import Plants, TrueCost
from ..qcqp.problem import Problem, triangle
from ..qcqp.solver import solve
from ..runtime.arguments import Array

_MAX_STEPS = 30


class Regret:
    """Each cost less the baseline's, in units of the baseline's usual cost, on fixed plants."""

    def __init__(self, cost: TrueCost, plants: Plants, baseline: Array, units: Array | None = None) -> None:
        self.cost, self.plants = cost, plants
        at_baseline = cost.costs([baseline], plants)[0]
        # The median, since a baseline near instability has costs without bound.
        usual = np.median(np.minimum(at_baseline, 30 * cost.scales[:, None]), axis=1)
        self.units = np.maximum(usual, 1e-3 * cost.scales) if units is None else units
        # Where the baseline is unstable, any stable loop is better; a finite figure still pushes away from the edge.
        self.at_baseline = np.where(np.isfinite(at_baseline), at_baseline, 100 * self.units[:, None])

    def __call__(self, rhos: Sequence[Array]) -> Array:
        """As (gains, costs, plants); infinite where the loop is unstable."""
        return (self.cost.costs(rhos, self.plants) - self.at_baseline) / self.units[:, None]

    def measured_from(self, levels: Array, weights: Array) -> "Regret":
        """weights·(regret − levels), with one of each for each cost."""
        other = copy.copy(self)
        other.at_baseline, other.units = self.at_baseline + (levels * self.units)[:, None], self.units / weights
        return other


def refine(
    regret: Regret, starts: Sequence[Array], tolerance: float = 1e-3, *, hold_last: bool = False
) -> tuple[Array, float]:
    """The best gains found and their worst regret, which is infinite if no start is stable in every plant."""
    values = regret(starts)
    best = int(np.argmin(values.max(axis=(1, 2))))
    rho, current = starts[best], values[best]
    for _ in range(_MAX_STEPS if np.isfinite(current).all() else 0):
        table = regret.cost.quadratics(rho, regret.plants, current, regret.units)
        if hold_last:  # the solver leaves alone a gain on which nothing depends
            table[np.flatnonzero(triangle(len(rho))[1] == len(rho) - 1)] = table[-2] = 0.0
        step = solve(Problem._from_table(table, len(rho), np.zeros(len(rho))))
        promised = current.max() - step.beta
        if not promised > tolerance * (0.05 + abs(current.max())):
            break
        for share in (1.0, 0.5, 0.2, 0.06, 0.015):
            trial = regret([rho + share * step.rho])[0]
            if trial.max() < current.max() - 0.1 * share * promised:
                rho, current = rho + share * step.rho, trial
                break
        else:
            break
    return rho, float(current.max())
