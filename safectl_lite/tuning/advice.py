"""The verdict's reason and the warnings, in an engineer's words."""

import math
from collections.abc import Mapping, Sequence

from ..criteria.step_errors import StepError
from ..errors import InputError
from ..identification.checks.excitation import better_test
from ..lti.controller import Controller
from ..model.details import findings_of, origin_of, traits_of
from ..model.plant_model import PlantModel
from ..runtime.digits import at_most, confidence, number
from .check import LEAST_GAIN, Check, is_worthwhile
from .goal import FRAGILE_SENSITIVITY, Goal, Rule
from .performance import Performance
from .reference_choice import best_reach, choose_shape
from .result import OperatingPoint, Settings
from .task import Task

_HIGH_COST = 0.2  # of ‖W‖²
_SLOW_LOG = 0.25  # radians that one sample of the log takes at the crossover
_UNITS = "the units (ki is per second, and the gains relate the log's own units) and the sample time"


def point_name(model: PlantModel, number: int) -> str:
    source = origin.source if (origin := origin_of(model)) else ""
    return f"Point {number} ({source})" if source else f"Point {number}"


def wrong_sign(model: PlantModel) -> InputError:
    needed = "negative" if model.gain < 0 else "positive"
    return InputError(
        f"The baseline pushes the wrong way on the identified plant (gain {model.gain:.4g}), which makes a loop "
        f"unstable, so it cannot be the one that is running. Check the sign (the error is setpoint minus output, so "
        f"this plant needs {needed} gains), {_UNITS}. If the gains are right, the log misleads: a delay can pass for a "
        "change of sign in a test that repeats, so switch the input at random times."
    )


def unstable_baseline(model: PlantModel, baseline: Controller) -> InputError:
    opposed = baseline.num.sum() * model.gain < 0
    sign = "The gains' sign opposes the plant's: a reverse-acting loop needs negative gains. " if opposed else ""
    return InputError(
        f"The baseline is unstable on the identified plant (gain {model.gain:.4g}, sample time {model.dt:g} s), so it "
        f"cannot be the loop that is running. {sign}Check the sign (the error is setpoint minus output), the units (ki "
        "is per second, and the gains relate the log's own units) and the sample time. If those are right, "
        f"the test is too weak to show so tight a loop. {better_test(model)} If the loop really does hunt, leave the "
        "reference out: the default goal restores its margins."
    )


def doubtful_baseline(model: PlantModel) -> str:
    return (
        "The baseline is unstable on the mean model, though within the model's uncertainty of being stable, so there "
        f"is nothing sound to compare with. Check its sign, units and sample time. {better_test(model)}"
    )


def untrusted(model: PlantModel, one_of_several: bool = False) -> str:
    causes = (finding.message for finding in findings_of(model) if finding.blocking)
    which = f" of {origin.source or 'one log'}" if one_of_several and (origin := origin_of(model)) else ""
    return f"The model{which} cannot be trusted. {' '.join(causes)}"


def passed(check: Check, goal: Goal, points: int) -> str:
    errors = " and ".join(error.name for error in goal.errors)
    kept = ["stable"] + ["within the limits"] * bool(goal.rules)
    kept += (
        []
        if goal.errors_may_rise
        else [f"no worse in {errors}" if goal.is_logarithmic else "no worse than the baseline"]
    )
    where = f", at the weakest of {points} operating points" if points > 1 else ""
    return (
        f"The new gains were {', '.join(kept[:-1])} and {kept[-1]} on {check.draws - check.violations:,} of "
        f"{check.draws:,} fresh plants drawn from the fitted linear model{where}, so the chance of a worse loop on "
        f"such a plant is at most {_percent(check.bound)} ({confidence(1 - check.confidence)} confidence)."
    )


def _limit(rule: Rule) -> str:
    return f"the limit on {rule.limit.name}" + (f" ({rule.option})" if rule.option else "")


def near_the_best(goal: Goal, points: int, may_be_fragile: bool) -> str:
    errors, where = " and ".join(error.name for error in goal.errors), " at every operating point" * (points > 1)
    asked = "".join(f", {rule.option}" for rule in goal.rules if rule.option)
    reason = (
        f"The baseline is already near the best that this controller class can do{where}: no gains lower the {errors} "
        f"by {LEAST_GAIN:.0%} within the limits (peak sensitivity, overshoot and noise gain{asked})."
    )
    return reason + " Its margins may be thin, but this log cannot show that for certain." * may_be_fragile


def out_of_reach(rule: Rule | None) -> str:
    if rule is None:
        return (
            "No gains of this class were found that keep the loop stable. Try a PID, or check the model with inspect."
        )
    return f"No gains of this class meet {_limit(rule)} together with the other limits. That one binds: loosen it."


def only_at_a_cost(rule: Rule, controller: Controller, ratios: Mapping[str, float]) -> str:
    gains = ", ".join(f"{name} {gain:.4g}" for name, gain in zip(controller.basis.names, controller.rho, strict=True))
    paid = " and ".join(f"{at_most(ratio)} times the {name}" for name, ratio in ratios.items())
    return (
        f"The baseline does not meet {_limit(rule)}, and that limit binds: gains that meet it are no improvement. "
        f"On the mean model the best ({gains}, not checked) have {paid}. Loosen the limit, or accept that cost."
    )


def binds_with_reference(rule: Rule) -> str:
    return f"No gains were found that meet {_limit(rule)} and are nearer the reference. That limit binds: loosen it."


def too_short(model: PlantModel) -> str:
    return (
        "The log is too short to judge the baseline: on the model it swings slowly, but that rests on what the plant "
        f"does after the {number(traits_of(model).horizon or 0, 2)} s that the log shows. "
        "Log for at least three times as long."
    )


def too_uncertain(tasks: Sequence[Task], rule: Rule | None, may_be_fragile: bool) -> str:
    binding = f" On some of them {_limit(rule)} binds." if rule and not isinstance(rule.limit, StepError) else ""
    thin = " The baseline's own margins look thin, so a better test is worth making." * may_be_fragile
    return (
        "The data is too poor to show an improvement: better gains may exist, but none are better on all the plants "
        f"that fit {'these logs' if len(tasks) > 1 else 'this log'}.{binding}{thin} {better_test(tasks[0].model)}"
    )


def failed(check: Check, epsilon: float) -> str:
    if check._passes(epsilon):
        return "These gains are no worse than the baseline, but gain too little to be called an improvement."
    return (
        f"These gains were worse than the baseline, or past a limit, on {check.violations:,} of {check.draws:,} "
        "fresh plants drawn from "
        f"the fitted linear model, and unstable on {check.unstable:,}. An improvement needs none unstable, and a "
        f"chance of a worse loop of at most {_percent(epsilon)}; the bound here is {_percent(check.bound)}."
    )


def _percent(share: float) -> str:
    return f"{at_most(100 * share)}%"


def why_keep(task: Task, method: str) -> str:
    reach = best_reach(task)
    if not is_worthwhile(reach.old * 0.92, reach.new):
        return "The baseline is already near the best that this controller class can do for this reference."
    other = "" if method == "safe" else f' Or try the default method, which is less cautious than "{method}".'
    return (
        "The data is too poor to show an improvement: better gains may exist, but none are better on all the plants "
        f"that fit this log. {better_test(task.model)}{other}"
    )


def about_loop(point: OperatingPoint, changed: bool, settings: Settings) -> list[str]:
    _, check, before, after = point
    warnings, cure = [], "a lower --max-sensitivity" if settings.goal else "a slower reference (--tau)"
    if settings.goal and not before.stable:
        warnings.append(
            "The baseline is unstable on the model, so the loop should be hunting between its limits. If it is not, "
            f"check {_UNITS} before you change anything."
        )
    elif changed and settings.fragile_baseline:
        warnings.append(
            "On the model the baseline rings after every upset. If the real loop does not, the model is wrong: keep "
            "the baseline, and make a longer test with more moves."
        )
    elif not changed and check.unstable:
        warnings.append(f"The baseline is unstable on {check.unstable:,} of {check.draws:,} plants that fit this log.")
    if (after.peak_sensitivity or 0) > FRAGILE_SENSITIVITY:
        warnings.append(
            f"The peak sensitivity of the {'new gains' if changed else 'baseline'} is "
            f"{at_most(after.peak_sensitivity or 0)}, above 2, so the loop tolerates little change in the plant. "
            f"To lower it, give {cure}."
        )
    if settings.fragile_baseline:  # its headline says what was paid
        return warnings
    if before.load_iae and after.stable and (load := (after.load_iae or math.inf) / before.load_iae) > 1.25:
        warnings.append(
            f"Load rejection gets worse: the IAE after a load step is {load:.2g} times the baseline's. If disturbances "
            f"matter most, {'use --goal balanced' if settings.goal else 'choose a faster reference (--tau)'}."
        )
    if before.noise_gain and (noise := (after.noise_gain or 0) / before.noise_gain) > 2:
        warnings.append(
            f"The noise gain is {at_most(noise, 2)} times the baseline's, so the actuator will move more. "
            f"If that matters, give {'--max-noise-gain' if settings.goal else cure}."
        )
    return warnings


def about_slow_log(point: OperatingPoint) -> list[str]:
    log_dt, after = traits_of(point.model).log_dt, point.after
    if log_dt is None or log_dt <= point.model.dt or not after.phase_margin or not after.delay_margin:
        return []
    crossover = abs(math.radians(after.phase_margin)) / after.delay_margin
    if crossover * log_dt < _SLOW_LOG:
        return []
    return [
        f"The log is too slow to support quicker gains: with a row every {log_dt:g} s, the delay is known only to "
        f"about that. Log every {number(max(0.1 / crossover, point.model.dt), 1)} s or faster."
    ]


def about_offsets(goal: Goal, settings: Settings) -> list[str]:
    offsets = [error for error in goal.errors if isinstance(error, StepError) and error.is_offset]
    if not offsets or settings.goal is None:
        return []
    return [
        f"With no integral term an IAE is infinite, so the {' and '.join(error.name for error in offsets)} stood in "
        "for it. Give --ki 0 to let an integral term be tuned."
    ]


def about_signs(baseline: Controller, controller: Controller) -> list[str]:
    """Of a PID, whose gains normally share one sign."""
    gains = controller.rho
    if not baseline.basis.is_pid or controller is baseline or gains.min() * gains.max() >= 0:
        return []
    return ["The new gains differ in sign. The exported C takes that, but a PID block of your own may not."]


def about_reference(task: Task, after: Performance) -> list[str]:
    """For a reference that the user chose."""
    if (after.median_cost or math.inf) <= _HIGH_COST and (after.peak_sensitivity or 0) <= FRAGILE_SENSITIVITY:
        return []
    reach = best_reach(task)
    if reach.new[0] <= _HIGH_COST and reach.peak_sensitivity <= FRAGILE_SENSITIVITY:
        return []
    lag, delay = choose_shape(task.model, task.baseline)
    return [
        f"The plant cannot follow this reference well with this controller class: at best it misses {reach.new[0]:.0%} "
        f"of it, with a peak sensitivity of {reach.peak_sensitivity:.2g}. A better reference is "
        f"--tau {lag:g} --delay {delay:g}."
    ]
