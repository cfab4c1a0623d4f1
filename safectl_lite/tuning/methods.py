"""The four methods that minimise the paper's approximate cost J̃."""

from typing import NamedTuple

import numpy as np

from ..criteria.ellipsoid import WorstPlant
from ..qcqp.problem import Problem
from ..qcqp.solution import Status
from ..qcqp.solver import solve
from ..runtime.arguments import Array
from .task import Task

_MAX_CUTS = 300


class Proposal(NamedTuple):
    rho: Array
    objective: float  # what the method minimised, at rho
    converged: bool = True


def _solved(problem: Problem) -> Proposal:
    solution = solve(problem)
    return Proposal(solution.rho, solution.beta, solution.status in (Status.OPTIMAL, Status.INACCURATE))


def scenario(task: Task, count: int) -> Proposal:
    proposal = _solved(task.problem(count))
    if proposal.objective > -1e-11 * task.closed_form.target_energy:  # a gain of the size of rounding is none
        return proposal._replace(rho=task.baseline.rho, objective=0.0)
    return proposal


def minmax(task: Task, count: int) -> Proposal:
    return _solved(task.problem(count, regret=False))


def nominal(task: Task, count: int = 1) -> Proposal:
    return _solved(task.closed_form.problem(1, lambda _: task.directions[:1], regret=False))


def robust(task: Task, count: int = 0) -> Proposal:
    """Add the ellipsoid's worst plant as a scenario and solve again, until the two bounds meet."""
    form, worst_plant = task.closed_form, WorstPlant(task.closed_form, task.directions, task.model.radius)
    plants, best = task.directions[:1], Proposal(task.baseline.rho, 0.0)
    noise = 1e-9 * form.target_energy
    for _ in range(_MAX_CUTS):
        relaxed = solve(form.problem(len(plants), plants.__getitem__, regret=True))
        regret, z = worst_plant(relaxed.rho)
        if regret < min(best.objective, -noise):
            best = Proposal(relaxed.rho, regret)
        if best.objective - relaxed.beta <= 1e-5 * abs(best.objective) + 10 * noise:
            return best
        # The opposite plant is often the other local maximum, and saves a round.
        plants = np.vstack([plants, task.model.mean + np.outer([1, -1], task.model.factor @ z)])
    return best._replace(converged=False)


APPROXIMATE = {"scenario": scenario, "minmax": minmax, "nominal": nominal, "robust": robust}
