"""The paper's methods under limits: their own quadratics, with the limits' half-planes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..criteria.criterion import HalfPlanes
from ..qcqp.problem import Problem, table_of, unpack
from ..runtime.arguments import Array
from .goal import Goal, Rule
from .methods import Proposal
from .scenarios import Scenarios, on_every_scenario
from .search import Found, search
from .task import Task
from .trial import Standing, Trial

_FIRST_WORKING = 8  # scenarios


class _Approximate:
    """A method's problem as a judge for the search. Its quadratics are exact, and know nothing of stability."""

    rules: Sequence[Rule] = ()

    def __init__(self, problem: Problem, unit: float, beside: Trial) -> None:
        self.problem, self.unit, self.beside = problem, unit, beside.take(slice(1))

    def standing(self, parameters: Array) -> Standing:
        regrets = self.problem.values(parameters)[None] / self.unit
        return Standing(self.beside.standing(parameters).loops, regrets, np.zeros((0, 1)))

    def quadratics(self, standing: Standing) -> list[Array]:
        table, size = table_of(self.problem) / self.unit, self.problem.parameters
        table[-1 - size : -1] += 2 * np.tensordot(standing.loops.parameters, unpack(table, size), 1)
        table[-1] = standing.regrets[0]
        return [table]

    def half_planes(self, standing: Standing) -> list[HalfPlanes]:
        return []


def within_limits(tasks: Sequence[Task], goal: Goal, proposal: Proposal, count: int) -> Proposal | Rule:
    """The method's best gains that meet the goal's rules on the scenarios, or the rule that none do."""
    limits, baseline = replace(goal, costs=[]), tasks[0].start
    sets = [Scenarios(task, task.grid([proposal.rho]), limits, count) for task in tasks]
    working = [scenarios.first_working(proposal.rho, _FIRST_WORKING) for scenarios in sets]
    assert proposal.problem is not None
    objective = _Approximate(proposal.problem, tasks[0].closed_form.target_energy, working[0])

    def again(trials: list[Trial], last: Array) -> Found:
        starts = [share * gains for gains in (last, baseline) for share in (1, 0.5, 0.1)]
        return search([objective, *trials], starts)

    found = on_every_scenario(sets, working, again(working, proposal.rho), again)[1]
    return found.broken or proposal._replace(rho=found.parameters, objective=found.worst * objective.unit)
