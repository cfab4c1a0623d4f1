"""The verdict's reason and the warnings, in an engineer's words."""

import math

from ..errors import InputError
from ..identification.excitation import better_test
from ..identification.model import PlantModel
from ..lti.controller import Controller
from .check import Check, is_worthwhile
from .performance import Performance
from .reference_choice import best_reach, choose_shape
from .task import Task

_HIGH_PEAK_SENSITIVITY = 2.0
_HIGH_COST = 0.2  # of ‖W‖²


def unstable_baseline(model: PlantModel, baseline: Controller) -> InputError:
    opposed = baseline.num.sum() * model.gain < 0
    sign = "The gains' sign opposes the plant's: a reverse-acting loop needs negative gains. " if opposed else ""
    return InputError(
        f"The baseline is unstable on the identified plant (gain {model.gain:.4g}, sample time {model.dt:g} s), so it "
        f"cannot be the loop that is running. {sign}Check the sign (the error is setpoint minus output), the units (ki "
        "is per second, and the gains relate the log's own units) and the sample time. If those are right, "
        f"the test is too weak to show so tight a loop. {better_test(model)}"
    )


def doubtful_baseline(model: PlantModel) -> str:
    return (
        "The baseline is unstable on the mean model, though within the model's uncertainty of being stable, so there "
        f"is nothing sound to compare with. Check its sign, units and sample time. {better_test(model)}"
    )


def untrusted(model: PlantModel) -> str:
    causes = (finding.message for finding in model._findings if finding.blocking)
    return f"The model cannot be trusted. {' '.join(causes)}"


def passed(check: Check) -> str:
    return (
        f"The new gains were stable and no worse than the baseline on {check.draws - check.violations:,} of "
        f"{check.draws:,} fresh plants drawn from the fitted linear model, so the chance of a worse loop on such a "
        f"plant is at most {_percent(check.bound)} ({_percent(check.confidence)} confidence)."
    )


def failed(check: Check, epsilon: float) -> str:
    if check._passes(epsilon):
        return "These gains are no worse than the baseline, but gain too little to be called an improvement."
    return (
        f"These gains were worse than the baseline on {check.violations:,} of {check.draws:,} fresh plants drawn from "
        f"the fitted linear model, and unstable on {check.unstable:,}. An improvement needs none unstable, and a "
        f"chance of a worse loop of at most {_percent(epsilon)}; the bound here is {_percent(check.bound)}."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def why_keep(task: Task, method: str) -> str:
    reach = best_reach(task)
    if not is_worthwhile(reach.old * 0.92, reach.new):
        return "The baseline is already near the best that this controller class can do for this reference."
    other = "" if method == "safe" else f' Or try the default method, which is less cautious than "{method}".'
    return (
        "The data is too poor to show an improvement: better gains may exist, but none are better on all the plants "
        f"that fit this log. {better_test(task.model)}{other}"
    )


def about_loop(before: Performance, after: Performance, changed: bool, check: Check) -> list[str]:
    warnings = []
    if (after.peak_sensitivity or 0) > _HIGH_PEAK_SENSITIVITY:
        warnings.append(
            f"The peak sensitivity of the {'new gains' if changed else 'baseline'} is {after.peak_sensitivity:.2f}, "
            "above 2, so the loop tolerates little change in the plant. A slower reference (--tau) lowers it."
        )
    if not changed and check.unstable:
        warnings.append(f"The baseline is unstable on {check.unstable:,} of {check.draws:,} plants that fit this log.")
    if before.load_iae and after.stable and (load := (after.load_iae or math.inf) / before.load_iae) > 1.25:
        warnings.append(
            f"Load rejection gets worse: the IAE after a load step is {load:.2g} times the baseline's. "
            "If disturbances matter most, choose a faster reference (--tau)."
        )
    if before.noise_gain and (noise := (after.noise_gain or 0) / before.noise_gain) > 2:
        warnings.append(
            f"The noise gain is {noise:.1f} times the baseline's, so the actuator will move more. "
            "If that matters, choose a slower reference (--tau)."
        )
    return warnings


def about_signs(baseline: Controller, controller: Controller) -> list[str]:
    """Of a PID, whose gains normally share one sign."""
    gains = controller.rho
    if not baseline.basis.is_pid or controller is baseline or gains.min() * gains.max() >= 0:
        return []
    return ["The new gains differ in sign. The exported C takes that, but a PID block of your own may not."]


def about_reference(task: Task, after: Performance) -> list[str]:
    """For a reference that the user chose."""
    if (after.median_cost or math.inf) <= _HIGH_COST and (after.peak_sensitivity or 0) <= _HIGH_PEAK_SENSITIVITY:
        return []
    reach = best_reach(task)
    if reach.new[0] <= _HIGH_COST and reach.peak_sensitivity <= _HIGH_PEAK_SENSITIVITY:
        return []
    lag, delay = choose_shape(task.model, task.baseline)
    return [
        f"The plant cannot follow this reference well with this controller class: at best it misses {reach.new[0]:.0%} "
        f"of it, with a peak sensitivity of {reach.peak_sensitivity:.2g}. A better reference is "
        f"--tau {lag:g} --delay {delay:g}."
    ]
