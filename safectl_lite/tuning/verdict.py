"""From checked gains to a Result: its figures, its verdict and its warnings."""

from collections.abc import Sequence

import numpy as np

from ..runtime.arguments import Array, frozen
from . import advice
from .check import Comparison
from .methods import Proposal
from .performance import performance
from .result import OperatingPoint, Result, Settings, Verdict
from .task import Task

_REGRETS_KEPT = 2000


def assemble(
    tasks: Sequence[Task], settings: Settings, proposal: Proposal, comparisons: Sequence[Comparison], why_keep: str = ""
) -> Result:
    first = tasks[0]
    changed = not np.array_equal(proposal.rho, first.start)
    points = [_point(task, found, proposal.rho, changed) for task, found in zip(tasks, comparisons, strict=True)]
    verdict, reason = _judge(first, settings, changed, points, comparisons, why_keep)
    controller = first.family.controller(proposal.rho) if changed else first.baseline
    warnings = []
    for number, point in enumerate(points, 1):
        found = point.model.warnings
        if point.model.trusted:
            found += advice.about_loop(point, changed, settings) + advice.about_slow_log(point)
        warnings += [f"{advice.point_name(point.model, number)}: {text}" if len(points) > 1 else text for text in found]
    if all(point.model.trusted for point in points):
        warnings += advice.about_signs(first.baseline, controller) + advice.about_offsets(comparisons[0].goal, settings)
    if not proposal.converged:
        warnings.append("The solver stopped short of the optimum, so better gains may exist. The check is unaffected.")
    regrets = (comparisons[0].new - comparisons[0].old)[:, :_REGRETS_KEPT]
    assert first.reference is not None
    return Result(
        verdict=verdict,
        reason=reason,
        warnings=warnings,
        controller=controller,
        baseline=first.baseline,
        reference=first.reference,
        settings=settings,
        objective=proposal.objective,
        **points[0]._asdict(),
        _regrets=frozen(np.nan_to_num(regrets, nan=np.inf, posinf=np.inf, neginf=-np.inf)),
        _other_points=tuple(points[1:]),
    )


def _point(task: Task, comparison: Comparison, parameters: Array, changed: bool) -> OperatingPoint:
    before = performance(task, comparison.grid, task.start, comparison.old_costs)
    after = performance(task, comparison.grid, parameters, comparison.new_costs) if changed else before
    return OperatingPoint(task.model, comparison.check, before, after)


def _judge(
    task: Task,
    settings: Settings,
    changed: bool,
    points: Sequence[OperatingPoint],
    comparisons: Sequence[Comparison],
    why_keep: str,
) -> tuple[Verdict, str]:
    doubtful = Verdict.UNVERIFIED if changed else Verdict.KEEP_BASELINE
    for point in points:
        if not point.model.trusted:
            return doubtful, advice.untrusted(point.model, len(points) > 1)
        if not point.before.stable and settings.goal is None and settings.method != "safe":
            return doubtful, advice.doubtful_baseline(point.model)
    if not changed:
        return Verdict.KEEP_BASELINE, why_keep or advice.why_keep(task, settings.method)
    checks = [point.check for point in points]
    weakest = max(checks, key=lambda check: (check.unstable, check.bound))
    if weakest._passes(settings.epsilon) and any(comparison.is_worthwhile for comparison in comparisons):
        return Verdict.IMPROVED, advice.passed(weakest, comparisons[0].goal, len(points))
    return Verdict.UNVERIFIED, advice.failed(weakest, settings.epsilon)
