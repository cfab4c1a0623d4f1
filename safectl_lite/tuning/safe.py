"""The default method: the scenario QCQP, refined on the true costs and checked on fresh draws."""

import numpy as np

from ..criteria.true_cost import Plants
from ..runtime.arguments import Array
from ..runtime.limits import MAX_SCENARIOS
from ..runtime.threads import blocks
from . import methods
from .check import CHUNK, Comparison, compare
from .refine import Regret, refine
from .task import Task

TRIES = 3
_MAX_SWEEPS = 8
_TRADED = 0.02  # of the gain in J
_HELD = 4096  # scenarios refined on together; any others are swept for violators


def safe(task: Task, count: int, epsilon: float, eta: float) -> tuple[methods.Proposal, Comparison, int] | None:
    """Gains that passed the check, with the number of scenarios that it took, or None."""
    rho = methods.scenario(task, count).rho
    for attempt in range(TRIES):
        rho, worst = _minimise(task, count, rho)
        if not worst < 0:
            return None
        comparison = compare(task, rho, epsilon, eta, TRIES, attempt)
        if not comparison.is_worthwhile:
            return None
        if comparison.check._passes(epsilon):
            return methods.Proposal(rho, worst), comparison, count
        count = min(max(3 * count, comparison.check.draws), MAX_SCENARIOS)
    return None


def _minimise(task: Task, count: int, start: Array) -> tuple[Array, float]:
    baseline, plants = task.baseline.rho, task.draw(slice(0, min(count, _HELD)))
    regret = Regret(task.true_cost([start]), plants, baseline)
    rho, worst = refine(regret, [start, (start + baseline) / 2, baseline])
    if np.isinf(worst):  # even the baseline is unstable somewhere, so start from lower gains
        rho, worst = refine(regret, [share * gains for share in (0.7, 0.4, 0.15, 0.03) for gains in (start, baseline)])
    hold_last = False
    if task.baseline.basis.names[-1] == "kd" and rho[-1] * rho[0] < 0 <= baseline[-1] * baseline[0] and worst < 0:
        rho, worst, hold_last = _without_derivative(regret, rho, worst)
    if count > _HELD:
        regret, rho, worst = _on_every_scenario(task, count, regret, rho, worst, hold_last)
    return _with_less_creep(regret, rho, worst, hold_last) if worst < 0 and regret.cost.sets == 2 else (rho, worst)


def _without_derivative(regret: Regret, rho: Array, worst: float) -> tuple[Array, float, bool]:
    """A negative derivative time only filters, and most PID blocks refuse it. Do without, unless that costs much."""
    plain, plain_worst = refine(regret, [np.append(rho[:-1], 0.0)], hold_last=True)
    return (plain, plain_worst, True) if plain_worst < 0.9 * worst else (rho, worst, False)


def _on_every_scenario(
    task: Task, count: int, regret: Regret, rho: Array, worst: float, hold_last: bool
) -> tuple[Regret, Array, float]:
    """Sweep all the scenarios, hold the worst of them too, and refine again, until none is worse."""
    baseline, plants = task.baseline.rho, regret.plants
    for _ in range(_MAX_SWEEPS):
        if not worst < 0:
            break
        sweep = [_worst_of(task, regret, span, rho) for span in blocks(count, CHUNK)]
        if max(values.max() for _, values in sweep) <= worst + 1e-3 * abs(worst):
            break
        for violators, _ in sorted(sweep, key=lambda found: -found[1].max())[:16]:
            plants = plants.joined(violators)
        regret = Regret(regret.cost, plants, baseline, regret.units)
        rho, worst = refine(regret, [rho, baseline, rho / 2, baseline / 2], hold_last=hold_last)
    return regret, rho, worst


def _with_less_creep(regret: Regret, rho: Array, worst: float, hold_last: bool) -> tuple[Array, float]:
    """J hardly sees the integral gain, so its optimum often creeps up to the setpoint. Trade a sliver of J for that."""
    step_regret = regret([rho])[0, 1].max()
    if step_regret > 1.02 * worst:  # the step cost is what binds already
        return rho, worst
    levels = np.array([(1 - _TRADED) * worst, step_regret])
    rho = refine(regret.measured_from(levels, np.array([30.0, 1.0])), [rho], tolerance=0.02, hold_last=hold_last)[0]
    return rho, float(regret([rho]).max())


def _worst_of(task: Task, regret: Regret, span: slice, rho: Array) -> tuple[Plants, Array]:
    plants = task.draw(span)
    values = Regret(regret.cost, plants, task.baseline.rho, regret.units)([rho])[0].max(axis=0)
    worst = np.argsort(values)[-32:]
    return plants.take(worst), values[worst]
