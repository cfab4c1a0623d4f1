"""The four methods that minimise the paper's approximate cost J̃."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..criteria.ellipsoid import WorstPlant
from ..qcqp.problem import Problem, problem_from_table, table_of
from ..qcqp.solution import Status
from ..qcqp.solver import solve
from ..runtime.arguments import Array
from .task import Task

_MAX_CUTS = 300


class Answer(NamedTuple):
    """A method's own optimum."""

    rho: Array
    objective: float  # what the method minimised, at rho
    converged: bool = True
    problem: Problem | None = None  # of which it is the optimum


def joined_problem(problems: Sequence[Problem]) -> Problem:
    """Of several operating points."""
    first = problems[0]
    if len(problems) == 1:
        return first
    return problem_from_table(np.hstack([table_of(problem) for problem in problems]), first.parameters, first.baseline)


def _solved(problems: Sequence[Problem]) -> Answer:
    problem = joined_problem(problems)
    solution = solve(problem)
    return Answer(solution.rho, solution.beta, solution.status in (Status.OPTIMAL, Status.INACCURATE), problem)


def _on_plants(task: Task, plants: Array, regret: bool) -> Problem:
    return task.closed_form.problem(len(plants), plants.__getitem__, regret=regret)


def scenario(tasks: Sequence[Task], count: int) -> Answer:
    """The paper's method: the least worst regret in its approximate cost, over drawn plants."""
    proposal = _solved([task.problem(count) for task in tasks])
    if proposal.objective > -1e-11 * tasks[0].closed_form.target_energy:  # a gain of the size of rounding is none
        return proposal._replace(rho=tasks[0].baseline.rho, objective=0.0)
    return proposal


def minmax(tasks: Sequence[Task], count: int) -> Answer:
    """The least worst cost, with no regard to the baseline."""
    return _solved([task.problem(count, regret=False) for task in tasks])


def nominal(tasks: Sequence[Task], count: int = 1) -> Answer:
    """The least cost on the mean model."""
    return _solved([_on_plants(task, task.model.mean[None], regret=False) for task in tasks])


def robust(tasks: Sequence[Task], count: int = 0) -> Answer:
    """Add each ellipsoid's worst plant as a scenario and solve again, until the two bounds meet."""
    worst_plants = [WorstPlant(task.closed_form, task.model.directions, task.model.radius) for task in tasks]
    plants, best = [task.model.mean[None] for task in tasks], Answer(tasks[0].baseline.rho, 0.0)
    noise = 1e-9 * tasks[0].closed_form.target_energy
    for _ in range(_MAX_CUTS):
        relaxed = _solved([_on_plants(task, cuts, regret=True) for task, cuts in zip(tasks, plants, strict=True)])
        regrets, worst = zip(*(worst_plant(relaxed.rho) for worst_plant in worst_plants), strict=True)
        if max(regrets) < min(best.objective, -noise):
            best = Answer(relaxed.rho, max(regrets))
        if best.objective - relaxed.objective <= 1e-5 * abs(best.objective) + 10 * noise:
            return best._replace(problem=relaxed.problem)
        # The opposite plant is often the other local maximum, and saves a round.
        plants = [
            np.vstack([cuts, task.model.mean + np.outer([1, -1], task.model.factor @ z)])
            for task, cuts, z in zip(tasks, plants, worst, strict=True)
        ]
    return best._replace(converged=False, problem=relaxed.problem)


APPROXIMATE = {"scenario": scenario, "minmax": minmax, "nominal": nominal, "robust": robust}
