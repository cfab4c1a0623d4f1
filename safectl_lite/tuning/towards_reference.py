"""The safe method with a reference: the scenario QCQP's answer, refined on the true costs."""

from collections.abc import Sequence

import numpy as np

from ..runtime.arguments import Array
from . import methods
from .check import TRIES, Passed, compare_all, try_until_passed
from .goal import Goal, Rule
from .scenarios import Scenarios, on_every_scenario
from .search import Found, rank, search
from .task import Task
from .trial import Trial, set_trial

_TRADED = 0.02  # of the gain in J, for a lower step cost
_KEPT_WITHOUT_DERIVATIVE = 0.9  # of the gain


class TowardsReference:
    """`last` is the latest proposal, whether or not it was any good."""

    def __init__(self, tasks: Sequence[Task], goal: Goal) -> None:
        self.tasks, self.goal = tasks, goal
        self.last: Found | None = None

    def run(self, count: int, epsilon: float, eta: float) -> Passed | None:
        goals = [self.goal] * len(self.tasks)
        return try_until_passed(
            self._propose,
            lambda new, attempt: compare_all(self.tasks, goals, new, epsilon, eta, TRIES, attempt),
            count,
            epsilon,
        )

    def binding_rule(self) -> Rule | None:
        """After a run that found nothing: the limit that the last gains, or else the baseline, did not meet."""
        if self.last is None or not self.goal.rules:
            return None
        on_means = [
            set_trial(task.grid(probes=task.means), self.goal, task.means, task.start, means=len(task.means.z))
            for task in self.tasks
        ]
        return self.last.broken or rank(on_means, self.tasks[0].start).broken

    def _propose(self, count: int) -> Found | None:
        family, baseline = self.tasks[0].family, self.tasks[0].start
        start = self.last.parameters if self.last else family.parameters(methods.scenario(self.tasks, count).rho)
        sets = [Scenarios(task, task.grid([start]), self.goal, count) for task in self.tasks]
        trials = [scenarios.held for scenarios in sets]
        found = search(trials, [start, (start + baseline) / 2, baseline])
        if np.isinf(found.worst):  # even the baseline is unstable somewhere, so start from lower gains
            found = search(trials, [share * gains for share in (0.7, 0.4, 0.15, 0.03) for gains in (start, baseline)])
        found, hold_last = self._without_negative_derivative(trials, found)

        def again(working: list[Trial], last: Array) -> Found:
            return search(working, [last, baseline, last / 2, baseline / 2], hold_last=hold_last)

        if count > len(trials[0].plants.z):
            trials, found = on_every_scenario(sets, trials, found, again)
        usable = found.worst < 0 and found.broken is None
        self.last = _with_less_creep(trials, found, hold_last) if usable and len(self.goal.costs) == 2 else found
        return self.last if usable else None

    def _without_negative_derivative(self, trials: list[Trial], found: Found) -> tuple[Found, bool]:
        """A negative derivative time only filters, and most PID blocks refuse it. Do without, if that is cheap."""
        task, gains = self.tasks[0], found.parameters
        has_derivative = task.baseline.basis.names[-1] == "kd" and not task.tunes_weight
        if not (has_derivative and gains[-1] * gains[0] < 0 <= task.start[-1] * task.start[0] and found.worst < 0):
            return found, False
        plain = search(trials, [np.append(gains[:-1], 0.0)], hold_last=True)
        is_good = plain.worst < _KEPT_WITHOUT_DERIVATIVE * found.worst and plain.broken is None
        return (plain, True) if is_good else (found, False)


def _with_less_creep(trials: list[Trial], found: Found, hold_last: bool) -> Found:
    """J hardly sees the integral gain, so its optimum often creeps up to the setpoint. Trade a sliver of J for that."""
    step_regret = max(standing.regrets[1].max() for standing in found.standings)
    if step_regret > 1.02 * found.worst:  # the step cost is what binds already
        return found
    levels, weights = np.array([(1 - _TRADED) * found.worst, step_regret]), np.array([30.0, 1.0])
    shifted = [trial.measured_from(levels, weights) for trial in trials]
    return rank(trials, search(shifted, [found.parameters], tolerance=0.02, hold_last=hold_last).parameters)
