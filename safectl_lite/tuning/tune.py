"""From a log or a model to checked gains."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..criteria.ellipsoid import stability_radius
from ..errors import InputError
from ..identification.identify import identify
from ..identification.model import PlantModel
from ..logs.log import Log
from ..lti.controller import Controller, as_controller
from ..lti.reference import first_order, usable_reference
from ..lti.transfer import TransferFunction, as_transfer_function
from ..qcqp.problem import require_within_limits
from ..runtime.arguments import choice, frozen, probability, require_same_dt, whole
from ..runtime.threads import serial_blas
from . import advice
from .check import Comparison, compare, fresh_draws
from .counts import RULES, scenario_count
from .methods import APPROXIMATE, Proposal
from .performance import Performance, is_stable_on_mean, performance
from .reference_choice import Shape, choose_shape
from .result import Result, Settings, Verdict
from .safe import TRIES, safe
from .task import Task

METHODS = ("safe", *APPROXIMATE)
CHOSEN = "chosen from the model"
_REGRETS_KEPT = 2000


def tune(
    log_or_model: Log | PlantModel | Result,
    baseline: Any,
    reference: Any = None,
    *,
    method: str = "safe",
    scenarios: int | str | None = None,
    epsilon: float = 0.01,
    eta: float = 0.05,
    seed: int = 0,
) -> Result:
    """Find gains in the baseline's class that bring the closed loop nearer `reference`, and check them.

    "improved" means: with confidence 1 − eta, at most a share epsilon of the plants drawn from the fitted linear
    model are worse off than with the baseline. A model or a Result is not identified again. With no `reference`, one
    is chosen from the model. `scenarios` is a count, or a rule of `scenario_count`.
    """
    source = log_or_model.model if isinstance(log_or_model, Result) else log_or_model
    if not isinstance(source, Log | PlantModel):
        raise InputError(f"tune needs a Log, a PlantModel or a Result, not {type(source).__name__}. See read_log.")
    baseline = as_controller(baseline, "baseline", source.dt)
    require_same_dt(source.dt, "the log", baseline.dt, "the baseline")
    settings = _settings(len(baseline.rho), method, scenarios, epsilon, eta, seed)
    notes: list[str] = []
    if reference is not None:
        reference = as_transfer_function(reference, "reference", source.dt)
        require_same_dt(source.dt, "the log", reference.dt, "the reference")
        reference, notes = usable_reference(reference, baseline.basis.integrators > 0)
    model = identify(source) if isinstance(source, Log) else source
    with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        require_stable_baseline(model, baseline, method)
        if reference is None:
            shape = choose_shape(model, baseline)
            settings = replace(settings, reference_note=f"{CHOSEN}: {describe_shape(shape)}")
            return _tuned(Task(model, baseline, first_order(shape.lag, delay=shape.delay, dt=model.dt), seed), settings)
        task = Task(model, baseline, reference, seed)
        result = _tuned(task, settings)
        result.warnings.extend(
            notes + (advice.about_reference(task, result.after) if model.trusted and result.before.stable else [])
        )
        return result


def describe_shape(shape: Shape) -> str:
    return f"first order, --tau {shape.lag:g} --delay {shape.delay:g}"


def _settings(parameters: int, method: Any, scenarios: Any, epsilon: Any, eta: Any, seed: Any) -> Settings:
    method, epsilon, eta = choice(method, "method", METHODS), probability(epsilon, "epsilon"), probability(eta, "eta")
    if scenarios is None or isinstance(scenarios, str):
        rule = choice("binomial" if scenarios is None else scenarios, "scenarios, if not a count,", RULES)
        scenarios = scenario_count(parameters, epsilon=epsilon, eta=eta, rule=rule)
    require_within_limits(whole(scenarios, "scenarios"), parameters)
    fresh_draws(epsilon, eta / TRIES)
    return Settings(method, int(scenarios), epsilon, eta, whole(seed, "seed", 0))


def require_stable_baseline(model: PlantModel, baseline: Controller, method: str) -> None:
    """On a model that cannot be trusted, instability proves nothing about the baseline.

    The paper's methods also go on, to an unverified result, where the uncertainty set reaches the edge of stability.
    Its own second example is such a case in most runs.
    """
    if not model.trusted:
        return
    if not model.mean.any():
        raise InputError("The model's mean response is zero, so there is nothing to tune. Check the model.")
    task = Task(model, baseline, TransferFunction([0, 1], [1], model.dt))
    cost = task.cost_on_mean()
    if is_stable_on_mean(cost, baseline.rho):
        return
    wrong_sign = all(baseline.num.sum() * gain < 0 for gain in model.gain_interval)
    if (
        method == "safe"
        or wrong_sign
        or stability_radius(task.directions, baseline, task.true_cost().omega) > model.radius / 2
    ):
        raise advice.unstable_baseline(model, baseline)


def _tuned(task: Task, settings: Settings) -> Result:
    if settings.method != "safe":
        proposal = APPROXIMATE[settings.method](task, settings.scenarios)
    elif task.model.trusted and (found := safe(task, settings.scenarios, settings.epsilon, settings.eta)):
        return _result(task, replace(settings, scenarios=found[2]), *found[:2])
    else:
        proposal = Proposal(task.baseline.rho, 0.0)
    return _result(task, settings, proposal, compare(task, proposal.rho, settings.epsilon, settings.eta))


def _judge(
    task: Task, settings: Settings, changed: bool, comparison: Comparison, before: Performance
) -> tuple[Verdict, str]:
    if not task.model.trusted:
        return Verdict.UNVERIFIED if changed else Verdict.KEEP_BASELINE, advice.untrusted(task.model)
    if not before.stable:
        return Verdict.UNVERIFIED if changed else Verdict.KEEP_BASELINE, advice.doubtful_baseline(task.model)
    if not changed:
        return Verdict.KEEP_BASELINE, advice.why_keep(task, settings.method)
    if comparison.check._passes(settings.epsilon) and comparison.is_worthwhile:
        return Verdict.IMPROVED, advice.passed(comparison.check)
    return Verdict.UNVERIFIED, advice.failed(comparison.check, settings.epsilon)


def _result(task: Task, settings: Settings, proposal: Proposal, comparison: Comparison) -> Result:
    changed = not np.array_equal(proposal.rho, task.baseline.rho)
    controller = Controller(proposal.rho, task.baseline.basis) if changed else task.baseline
    before = performance(task, comparison.cost, task.baseline, comparison.old)
    verdict, reason = _judge(task, settings, changed, comparison, before)
    after = performance(task, comparison.cost, controller, comparison.new) if changed else before
    warnings = task.model.warnings
    if task.model.trusted:
        warnings += advice.about_loop(before, after, changed, comparison.check)
        warnings += advice.about_signs(task.baseline, controller)
    if not proposal.converged:
        warnings.append("The solver stopped short of the optimum, so better gains may exist. The check is unaffected.")
    regrets = np.nan_to_num(
        (comparison.new - comparison.old)[:, :_REGRETS_KEPT], nan=np.inf, posinf=np.inf, neginf=-np.inf
    )
    controllers = controller, task.baseline, task.reference, task.model
    figures = proposal.objective, comparison.check, before, after
    return Result(verdict, reason, warnings, *controllers, settings, *figures, frozen(regrets))
