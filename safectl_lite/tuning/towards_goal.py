"""The safe method with no reference: least error within the limits, first on the mean model and then on the draws."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..criteria.loop_grid import LoopGrid
from ..criteria.loops import Loops
from ..model.details import traits_of
from ..model.drawing import rival_plants
from ..runtime.arguments import Array
from . import advice
from .check import LEAST_GAIN, TRIES, Comparison, Passed, compare_all, try_until_passed
from .goal import FRAGILE_SENSITIVITY, Goal, Wishes, engineers_goal
from .reference_choice import with_fitted_reference
from .scenarios import Scenarios, on_every_scenario
from .search import Found, rank, search
from .starts import Fence, cautious_start, gentler
from .task import Task
from .trial import Trial, set_trial

_DRAWS_TO_JUDGE_THE_BASELINE = 200
_SURELY_FRAGILE = 0.8  # the share of those on which it must be fragile, as on every rival, before its errors may rise
# Times the error of the mean model's best gains. A log that calls for more caution cannot judge the baseline either.
_DEAREST_CAUTION = 15
_SWING_THAT_SHOWS = 2.0  # the period of a loop's oscillation, over the time for which the log shows the response
_FIRST_WORKING = 2  # scenarios
_GRID_REACH = 0.7  # a grid serves until the loop gain has moved by this share of 1 + L
_MAX_GRIDS = 5


class _Health(NamedTuple):
    fragile: bool
    in_doubt: bool  # fragile on the mean model, but not on every rival and enough of the draws
    unseen: bool = False  # fragile only by swings too slow for the log to show


class TowardsGoal:
    def __init__(self, tasks: Sequence[Task], wishes: Wishes) -> None:
        self.tasks, self.wishes, self.baseline = tasks, wishes, tasks[0].start
        self.cautious = [cautious_start(task) for task in tasks]
        self.fence = Fence(tasks[0], self.cautious)
        self.first_grids = [task.grid(self.cautious, task.means) for task in tasks]
        healths = [_health(task, grid) for task, grid in zip(tasks, self.first_grids, strict=True)]
        self.fragile = any(health.fragile for health in healths)
        self.in_doubt = not self.fragile and any(health.in_doubt for health in healths)
        self.unseen = [task.model for task, health in zip(tasks, healths, strict=True) if health.unseen]
        self.goals = [self._goal(task) for task in tasks]
        self.last: Found | None = None

    def _goal(self, task: Task) -> Goal:
        goal = engineers_goal(self.wishes, task.baseline.basis, task.model, fragile=self.fragile)
        if not task.start.any() and not traits_of(task.model).harmless_noise_gain:  # four times nothing is no limit
            rules = [rule for rule in goal.rules if rule.option or rule.on_draws < math.inf]
            return replace(goal, rules=rules)
        return goal

    def run(self, count: int, epsilon: float, eta: float) -> Passed | str:
        """Gains that passed the check, or the reason to keep the baseline."""
        if self.unseen:
            return advice.too_short(self.unseen[0])
        self.last, yardstick = self._on_means([goal.with_errors_held() for goal in self.goals])
        if self.last.broken is not None or not self.last.worst < (
            math.log(1 - LEAST_GAIN) if yardstick is None else math.inf
        ):
            hopeful = self.last.broken is None and self.last.worst < 0 and len(self.tasks) > 1
            if not hopeful:  # at another operating point the gain may still be worth having
                return self._why_not_even_on_the_mean(self.last)
        on_mean = self.last

        def check(new: Array, attempt: int) -> list[Comparison]:
            tasks = with_fitted_reference(self.tasks, new)
            return compare_all(tasks, self.goals, new, epsilon, eta, TRIES, attempt)

        measure = None if yardstick is None else on_mean.parameters
        passed = try_until_passed(lambda count: self._on_scenarios(count, measure), check, count, epsilon)
        if passed is not None:
            return passed
        if len(self.tasks) > 1 and on_mean.worst > math.log(1 - LEAST_GAIN) and yardstick is None:
            return self._why_not_even_on_the_mean(on_mean)
        return advice.too_uncertain(self.tasks, self.last.broken, self.fragile or self.in_doubt)

    def _search(self, trials: Sequence[Trial], starts: Sequence[Array], tolerance: float = 1e-3) -> Found:
        starts = [self.fence.inside(start) for start in starts]
        found = search(trials, starts, fence=self.fence.planes, tolerance=tolerance, reweighted=True)
        if math.isinf(found.worst):
            lower = [gentler(self.tasks[0], start, share) for start in starts for share in (0.5, 0.2, 0.05, 0.01)]
            starts = [self.fence.inside(start) for start in lower]
            found = search(trials, starts, fence=self.fence.planes, tolerance=tolerance, reweighted=True)
        return found._replace(parameters=self.fence.settled(found.parameters, found.standings[0].loops.scales))

    def _on_means(self, goals: Sequence[Goal]) -> tuple[Found, Array | None]:
        """The best gains for the mean models, and what their regret is against if not the baseline."""

        def trials(grids: Sequence[LoopGrid], yardstick: Array | None) -> list[Trial]:
            return [
                set_trial(grid, goal, task.means, self.baseline, means=len(task.means.z), yardstick=yardstick)
                for task, goal, grid in zip(self.tasks, goals, grids, strict=True)
            ]

        grids, starts = self.first_grids, [self.baseline, *self.cautious]
        of_baseline = [Loops(grid, task.means, self.baseline) for task, grid in zip(self.tasks, grids, strict=True)]
        is_finite = all(np.isfinite(goals[0].costs[0].values(loops)).all() for loops in of_baseline)
        yardstick = None
        if self.fragile or not is_finite:
            starts += [gentler(self.tasks[0], start, 0.3) for start in starts]
            candidates = [gentler(self.tasks[0], start, share) for share in (1, 0.1, 0.01) for start in starts[1:]]
            on_first, inside = trials(grids, None), [self.fence.inside(start) for start in candidates]
            yardstick = next((start for start in inside if math.isfinite(rank(on_first, start).worst)), inside[0])
            starts.append(yardstick)
        found = self._search(trials(grids, yardstick), starts, 1e-2)
        for _ in range(_MAX_GRIDS if math.isfinite(found.worst) else 0):
            settings = [found.parameters] if yardstick is None else [found.parameters, yardstick]
            grids = [task.grid(settings, task.means) for task in self.tasks]
            start, found = found.parameters, self._search(trials(grids, yardstick), [found.parameters], 3e-3)
            if not _has_moved(found, start):
                break
        return found, yardstick

    def _on_scenarios(self, count: int, yardstick: Array | None) -> Found | None:
        def again(working: list[Trial], last: Array) -> Found:
            return self._search(working, [last, gentler(self.tasks[0], last, 0.7), (last + self.baseline) / 2])

        assert self.last is not None
        for _ in range(_MAX_GRIDS):
            start = self.last.parameters
            settings = [start] if yardstick is None or yardstick is start else [start, yardstick]
            sets = [
                Scenarios(task, task.grid(settings), goal.with_errors_held(), count, yardstick)
                for task, goal in zip(self.tasks, self.goals, strict=True)
            ]
            working = [scenarios.first_working(start, _FIRST_WORKING) for scenarios in sets]
            self.last = on_every_scenario(sets, working, again(working, start), again)[1]
            if not _has_moved(self.last, start):
                break
        most_regret = 0 if yardstick is None else math.log(_DEAREST_CAUTION) if self.fragile else math.inf
        return self.last if self.last.broken is None and self.last.worst < most_regret else None

    def _why_not_even_on_the_mean(self, found: Found) -> str:
        asked = [replace(goal, costs=[], rules=[rule for rule in goal.rules if rule.option]) for goal in self.goals]
        judges = [
            set_trial(grid, goal, task.means, self.baseline, means=len(task.means.z))
            for task, goal, grid in zip(self.tasks, asked, self.first_grids, strict=True)
        ]
        broken = rank(judges, self.baseline).broken
        if self.fragile or broken is None:
            if math.isinf(found.worst) or (self.fragile and found.broken is not None):
                return advice.out_of_reach(found.broken if math.isfinite(found.worst) else None)
            return advice.near_the_best(self.goals[0], len(self.tasks), self.in_doubt)
        paying, _ = self._on_means([replace(goal, errors_may_rise=True) for goal in self.goals])
        if paying.broken is not None:
            return advice.out_of_reach(paying.broken if paying.broken.option else broken)
        loops = paying.standings[0].loops
        before = Loops(loops.grid, loops.plants, self.baseline)
        ratios = {
            error.name: math.exp(error.values(loops)[0] - error.values(before)[0]) for error in self.goals[0].errors
        }
        return advice.only_at_a_cost(broken, self.tasks[0].family.controller(paying.parameters), ratios)


def _health(task: Task, grid: LoopGrid) -> _Health:
    loops, horizon = Loops(grid, task.means, task.start), traits_of(task.model).horizon
    if loops.steps.peak_sensitivity.max() <= FRAGILE_SENSITIVITY or not task.start.any():
        return _Health(not loops.stable.all(), False)
    swing = 2 * math.pi * task.model.dt / grid.omega[1 + np.abs(loops.return_difference[-1]).argmin()]
    if horizon is not None and swing > _SWING_THAT_SHOWS * horizon:
        return _Health(False, True, unseen=True)
    draws = task.draw(slice(0, _DRAWS_TO_JUDGE_THE_BASELINE))
    worse_reading = draws.take(draws.late) if draws.late.any() else draws
    for_draws = task.grid()
    on_draws, on_rivals = (
        Loops(for_draws, plants, task.start).steps.peak_sensitivity > FRAGILE_SENSITIVITY
        for plants in (worse_reading, rival_plants(task.model).joined(task.means.take([-1])))
    )
    is_sure = bool(on_draws.mean() >= _SURELY_FRAGILE and on_rivals.all())
    return _Health(is_sure, not is_sure)


def _has_moved(found: Found, start: Array) -> bool:
    if not math.isfinite(found.worst):
        return False
    return any(np.max(np.abs(found.parameters - start) / at.loops.scales) > _GRID_REACH for at in found.standings)
