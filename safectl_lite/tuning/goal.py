"""A goal: the costs to minimise, the errors that may not get worse, and the limits that must hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..criteria.criterion import Cost, Criterion, Limit
from ..criteria.limits import NoiseGain, Overshoot, PeakSensitivity
from ..criteria.reference_costs import IMPULSE_COST, STEP_COST
from ..criteria.step_errors import GeometricMean, StepError
from ..errors import InputError
from ..lti.basis import Basis
from ..model.details import traits_of
from ..model.plant_model import PlantModel
from ..runtime.arguments import Array, boolean, choice, finite, non_negative, positive

GOALS = {"balanced": ("load", "setpoint"), "load": ("load",), "setpoint": ("setpoint",)}
USUAL_SENSITIVITY = 1.6  # on the mean model
FRAGILE_SENSITIVITY = 2.0  # also the limit on the drawn plants, and any other limit is widened for them in proportion
_USUAL_OVERSHOOT = 0.1
_OVERSHOOT_SLACK = 0.005  # the search's tolerance, and what a time bin blunts a peak of 10% by
_LOG_SLACK, _NOISE_SLACK = 0.006, 0.003  # relative; the noise gain is limited on the mean model alone
_NOISE_FACTOR = 4
_SMALLEST_OVERSHOOT = 1e-3  # a limit of zero means this, which is what the step responses resolve


class Wishes(NamedTuple):
    """What the user asked for. None leaves the default."""

    goal: str | None = None
    max_sensitivity: float | None = None
    max_overshoot: float | None = None
    max_noise_gain: float | None = None
    tune_weight: bool = False

    @property
    def has_limits(self) -> bool:
        return (self.max_sensitivity, self.max_overshoot, self.max_noise_gain) != (None, None, None)


def checked_wishes(goal: Any, sensitivity: Any, overshoot: Any, noise_gain: Any, tune_weight: Any) -> Wishes:
    if sensitivity is not None and finite(sensitivity, "max_sensitivity") <= 1:
        raise InputError(
            f"max_sensitivity is {sensitivity:g}, but every loop has a peak sensitivity above 1. Usual values are "
            "1.2 (gentle) to 2 (quick)."
        )
    if overshoot is not None and non_negative(overshoot, "max_overshoot") >= 1:
        raise InputError(f"max_overshoot is a share of the step: for {overshoot:g}%, give {overshoot / 100:g}.")
    return Wishes(
        None if goal is None else choice(goal, "goal", GOALS),
        None if sensitivity is None else float(sensitivity),
        None if overshoot is None else float(overshoot),
        None if noise_gain is None else positive(noise_gain, "max_noise_gain"),
        boolean(tune_weight, "tune_weight"),
    )


@dataclass(frozen=True)
class Rule:
    """A limit with its bounds, in the units of its values."""

    limit: Limit
    on_mean: float
    on_draws: float
    slack: float  # by which the search aims inside the bounds, so that fresh draws meet them too
    over_baseline: float | None = None  # a bound gives way to the baseline's own value plus this
    unless_unstable: bool = False  # but not on plants where the baseline is unstable
    option: str = ""  # the user's own setting, such as "max_overshoot 0.02"

    def allowed(self, of_baseline: Array, means: int) -> Array:
        """For plants of which the first `means` are the mean model."""
        bounds = np.where(np.arange(len(of_baseline)) < means, self.on_mean, self.on_draws)
        if self.over_baseline is None:
            return bounds
        loosened = np.maximum(bounds, of_baseline + self.over_baseline)
        return np.where(np.isinf(of_baseline) & self.unless_unstable, bounds, loosened)


@dataclass(frozen=True)
class Goal:
    costs: Sequence[Cost]  # the worst regret among these is minimised
    errors: Sequence[Criterion]  # none may get worse, unless `errors_may_rise`
    rules: Sequence[Rule]
    errors_may_rise: bool = False
    is_logarithmic: bool = True  # otherwise each cost counts relative to the baseline's usual one

    def with_errors_held(self) -> "Goal":
        """For the search, where a mean of two errors could hide the rise of one."""
        if self.errors_may_rise or not self.is_logarithmic or len(self.errors) == 1:
            return self
        held = [
            Rule(error, -math.inf, -math.inf, _LOG_SLACK, 0.0) for error in self.errors if isinstance(error, StepError)
        ]
        return replace(self, rules=[*self.rules, *held])


def step_errors(goal: str, basis: Basis, integrating: bool) -> list[StepError]:
    """Without an integrator in the controller an IAE is infinite, and the offset stands in for it."""
    leaves_offset = {
        "load": not basis.integrators,
        "setpoint": not basis.integrators and not (integrating and basis.weights[0] == 1),
    }
    return [StepError(step, leaves_offset[step]) for step in GOALS[goal]]


def engineers_goal(wishes: Wishes, basis: Basis, model: PlantModel, *, fragile: bool) -> Goal:
    """Least error for a given robustness."""
    name = wishes.goal or "balanced"
    errors, rules = step_errors(name, basis, model.integrating), _asked_rules(wishes)
    if wishes.max_sensitivity is None:
        bounds = math.log(USUAL_SENSITIVITY), math.log(FRAGILE_SENSITIVITY)
        rules.append(Rule(PeakSensitivity(), *bounds, _LOG_SLACK, None if fragile else 0.0))
    if wishes.max_overshoot is None and name != "load":
        rules.append(
            Rule(Overshoot(), _USUAL_OVERSHOOT, _USUAL_OVERSHOOT, _OVERSHOOT_SLACK, 0.0, unless_unstable=fragile)
        )
    if wishes.max_noise_gain is None:
        harmless = math.log(traits_of(model).harmless_noise_gain + 1e-300)
        rules.append(Rule(NoiseGain(), harmless, math.inf, _NOISE_SLACK, math.log(_NOISE_FACTOR)))
    return Goal([GeometricMean(errors)], errors, rules, errors_may_rise=fragile)


def reference_goal(wishes: Wishes, basis: Basis) -> Goal:
    """J alone hardly sees the integral gain, so the step cost joins it. Only limits that were asked for apply."""
    costs = [IMPULSE_COST, STEP_COST] if basis.integrators else [IMPULSE_COST]
    return Goal(costs, costs, _asked_rules(wishes), is_logarithmic=False)


def _asked_rules(wishes: Wishes) -> list[Rule]:
    rules = []
    if (peak := wishes.max_sensitivity) is not None:
        bounds = math.log(peak), math.log(peak * FRAGILE_SENSITIVITY / USUAL_SENSITIVITY)
        rules.append(
            Rule(PeakSensitivity(), *bounds, min(_LOG_SLACK, bounds[0] / 20), option=f"max_sensitivity {peak:g}")
        )
    if (share := wishes.max_overshoot) is not None:
        bound = max(share, _SMALLEST_OVERSHOOT)
        rules.append(
            Rule(Overshoot(), bound, bound, min(_OVERSHOOT_SLACK, bound / 3), option=f"max_overshoot {share:g}")
        )
    if (gain := wishes.max_noise_gain) is not None:
        rules.append(Rule(NoiseGain(), math.log(gain), math.inf, _NOISE_SLACK, option=f"max_noise_gain {gain:g}"))
    return rules
