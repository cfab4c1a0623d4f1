"""From logs or models to checked gains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..criteria.ellipsoid import stability_radius
from ..errors import InputError
from ..identification.identify import identify
from ..identification.recovery import recover_controller
from ..identification.typed_gains import about_typed_gains
from ..logs.log import Log
from ..lti import polynomials
from ..lti.controller import Controller, as_controller
from ..lti.family import law_of
from ..lti.reference import usable_reference
from ..lti.transfer import TransferFunction, as_transfer_function
from ..model.details import directions_of
from ..model.plant_model import PlantModel
from ..qcqp.problem import require_within_limits
from ..runtime.arguments import choice, probability, require_same_dt, whole
from ..runtime.limits import MAX_OPERATING_POINTS, refuse_above
from ..runtime.threads import serial_blas
from . import advice
from .check import TRIES, Passed, compare_all, fresh_draws
from .counts import RULES, scenario_count
from .goal import Rule, Wishes, checked_wishes, engineers_goal, reference_goal
from .limited_methods import within_limits
from .methods import APPROXIMATE, Proposal
from .reference_choice import (
    CHOSEN,
    choose_shape,
    describe_shape,
    fitted_shape,
    shaped_reference,
    with_fitted_reference,
)
from .result import Result, Settings, wishes_of
from .task import Task
from .towards_goal import TowardsGoal
from .towards_reference import TowardsReference
from .verdict import assemble

METHODS = ("safe", *APPROXIMATE)
Source = Log | PlantModel | Result


def tune(
    log_or_model: Source | Sequence[Source],
    baseline: Any = None,
    reference: Any = None,
    *,
    goal: str | None = None,
    max_sensitivity: float | None = None,
    max_overshoot: float | None = None,
    max_noise_gain: float | None = None,
    tune_weight: bool = False,
    method: str = "safe",
    scenarios: int | str | None = None,
    epsilon: float = 0.01,
    eta: float = 0.05,
    seed: int = 0,
) -> Result:
    """Find gains in the baseline's class with less error within the limits, or nearer a `reference`, and check them.

    "improved" means: with confidence 1 − eta, at most a share epsilon of the plants drawn from the fitted linear
    model are unstable, past a limit, or worse off than with the baseline. A list is one loop at several operating
    points. A model or a Result is not identified again. With no `baseline`, it is recovered from a log with a
    setpoint. `scenarios` is a count, or a rule of `scenario_count`.
    """
    sources, is_typed = _sources(log_or_model), baseline is not None
    if baseline is None:
        baseline = _running_controller(log_or_model, sources)
    dt = sources[0].dt
    baseline = as_controller(baseline, "baseline", dt)
    for source in sources:
        require_same_dt(source.dt, "the log", baseline.dt, "the baseline")
    wishes = checked_wishes(goal, max_sensitivity, max_overshoot, max_noise_gain, tune_weight)
    settings = _settings(len(baseline.rho) + wishes.tune_weight, method, scenarios, epsilon, eta, seed)
    wishes = _consistent(wishes, baseline, method, reference is not None)
    settings = replace(settings, **wishes._asdict(), recovered_baseline=not is_typed and isinstance(sources[0], Log))
    if reference is not None:
        reference = as_transfer_function(reference, "reference", dt)
        require_same_dt(dt, "the log", reference.dt, "the reference")
    models = [identify(source) if isinstance(source, Log) else source for source in sources]
    in_time = wishes.has_limits or wishes.goal is not None
    tasks = [Task(model, baseline, None, settings.seed, wishes.tune_weight, in_time) for model in models]
    with serial_blas(), np.errstate(all="ignore"):
        _require_one_loop(models)
        result = _to_goal(tasks, settings) if wishes.goal else _to_reference(tasks, settings, reference)
        if is_typed and isinstance(sources[0], Log):
            result.warnings[:0] = about_typed_gains(sources[0], baseline)
    return result


def _sources(given: Any) -> list[Log | PlantModel]:
    sources: list[Log | PlantModel] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(item, Source):
            raise InputError(f"tune needs a Log, a PlantModel or a Result, not {type(item).__name__}. See read_log.")
        sources += [point.model for point in item.points] if isinstance(item, Result) else [item]
    if not sources:
        raise InputError("The list of logs is empty. Give one Log or PlantModel for each operating point.")
    refuse_above(MAX_OPERATING_POINTS, len(sources), "operating points", "Keep those that differ most.")
    return sources


def _running_controller(given: Any, sources: Sequence[Log | PlantModel]) -> Controller:
    if isinstance(given, Result):
        return given.baseline
    if not isinstance(sources[0], Log):
        raise InputError("Give the gains now in the loop as the baseline, such as Controller.pid(kp, ki, dt=dt).")
    return recover_controller(sources[0])


def _settings(parameters: int, method: Any, scenarios: Any, epsilon: Any, eta: Any, seed: Any) -> Settings:
    method, epsilon, eta = choice(method, "method", METHODS), probability(epsilon, "epsilon"), probability(eta, "eta")
    if scenarios is None or isinstance(scenarios, str):
        rule = choice("binomial" if scenarios is None else scenarios, "scenarios, if not a count,", RULES)
        scenarios = scenario_count(parameters, epsilon=epsilon, eta=eta, rule=rule)
    require_within_limits(whole(scenarios, "scenarios"), parameters)
    fresh_draws(epsilon, eta / TRIES)
    return Settings(method, int(scenarios), epsilon, eta, whole(seed, "seed", 0))


def _consistent(wishes: Wishes, baseline: Controller, method: str, has_reference: bool) -> Wishes:
    """With the default goal filled in where it applies."""
    if wishes.goal is not None and has_reference:
        raise InputError("A goal and a reference both say what to tune for. Give one of them.")
    if method != "safe" and (wishes.goal is not None or wishes.tune_weight):
        asked = "a goal" if wishes.goal else "tune_weight"
        raise InputError(f'The "{method}" method tunes fixed terms towards a reference. For {asked}, leave it out.')
    if wishes.tune_weight and baseline.basis.names[:2] != ("kp", "ki"):
        raise InputError("tune_weight tunes a PID's weight b, and needs its integral term. Give --kp and --ki.")
    return wishes if has_reference or method != "safe" else wishes._replace(goal=wishes.goal or "balanced")


def _require_one_loop(models: Sequence[PlantModel]) -> None:
    trusted = [model for model in models if model.trusted]
    if not all(model.mean.any() for model in trusted):
        raise InputError("The model's mean response is zero, so there is nothing to tune. Check the model.")
    if len({np.sign(model.gain) for model in trusted}) > 1:
        gains = ", ".join(f"{model.gain:.3g}" for model in trusted)
        raise InputError(f"The logs' gains differ in sign ({gains}), so no one controller serves. Check the columns.")


def _to_goal(tasks: Sequence[Task], settings: Settings) -> Result:
    untrusted = [task.model for task in tasks if not task.model.trusted]
    if untrusted:
        outcome: Passed | str = advice.untrusted(untrusted[0], len(tasks) > 1)
        goals = [engineers_goal(wishes_of(settings), task.baseline.basis, task.model, fragile=False) for task in tasks]
    else:
        for task in tasks:
            if _static_gain(task.baseline) * task.model.gain < 0:
                raise advice.wrong_sign(task.model)
        tuner = TowardsGoal(tasks, wishes_of(settings))
        outcome, goals = tuner.run(settings.scenarios, settings.epsilon, settings.eta), tuner.goals
        settings = replace(settings, fragile_baseline=tuner.fragile)
    parameters = tasks[0].start if isinstance(outcome, str) else outcome.found.parameters
    note = f"{CHOSEN}: {describe_shape(fitted_shape(tasks[0], parameters))}"
    tasks, settings = with_fitted_reference(tasks, parameters), replace(settings, reference_note=note)
    if isinstance(outcome, str):
        comparisons = compare_all(tasks, goals, parameters, settings.epsilon, settings.eta)
        return assemble(tasks, settings, Proposal(parameters, 0.0), comparisons, outcome)
    return _passed(tasks, settings, outcome)


def _static_gain(controller: Controller) -> float:
    """Its sign, that is: of the integral action, or without any of the proportional."""
    num, den, _ = law_of(controller)
    return float(num.sum() * polynomials.split_integrators(den)[1].sum())


def _passed(tasks: Sequence[Task], settings: Settings, passed: Passed) -> Result:
    proposal = Proposal(passed.found.parameters, passed.found.worst)
    return assemble(tasks, replace(settings, scenarios=passed.scenarios), proposal, passed.comparisons)


def _to_reference(tasks: Sequence[Task], settings: Settings, reference: TransferFunction | None) -> Result:
    baseline, model, notes = tasks[0].baseline, tasks[0].model, list[str]()
    if reference is not None:
        reference, notes = usable_reference(reference, baseline.basis.integrators > 0 or model.integrating)
    for task in tasks:
        require_stable_baseline(task.model, baseline, settings.method)
    if reference is None:
        shape = choose_shape(model, baseline)
        settings = replace(settings, reference_note=f"{CHOSEN}: {describe_shape(shape)}")
        chosen = shaped_reference(shape, model, baseline)
        return _by_method([replace(task, reference=chosen) for task in tasks], settings)
    tasks = [replace(task, reference=reference) for task in tasks]
    result = _by_method(tasks, settings)
    result.warnings.extend(notes)
    if model.trusted and result.before.stable:
        result.warnings.extend(advice.about_reference(tasks[0], result.after))
    return result


def require_stable_baseline(model: PlantModel, baseline: Controller, method: str) -> None:
    """With a reference. On a model that cannot be trusted, instability proves nothing about the baseline.

    The paper's methods also go on, to an unverified result, where the uncertainty set reaches the edge of stability.
    Its own second example is such a case in most runs.
    """
    if not model.trusted:
        return
    task = Task(model, baseline, TransferFunction([0, 1], [1], model.dt))
    if task.is_stable_on_mean(task.grid(probes=task.means.take(slice(1))), task.start):
        return
    wrong_sign = all(baseline.num.sum() * gain < 0 for gain in model.gain_interval)
    if method == "safe" or wrong_sign:
        raise advice.unstable_baseline(model, baseline)
    if stability_radius(directions_of(model), baseline, task.grid().omega, model.integrating) > model.radius / 2:
        raise advice.unstable_baseline(model, baseline)


def _by_method(tasks: Sequence[Task], settings: Settings) -> Result:
    goal, proposal = reference_goal(wishes_of(settings), tasks[0].baseline.basis), Proposal(tasks[0].start, 0.0)
    broken = None
    if settings.method != "safe":
        found: Proposal | Rule = APPROXIMATE[settings.method](tasks, settings.scenarios)
        if goal.rules and isinstance(found, Proposal):
            found = within_limits(tasks, goal, found, settings.scenarios)
        proposal, broken = (proposal, found) if isinstance(found, Rule) else (found, None)
    elif all(task.model.trusted for task in tasks):
        tuner = TowardsReference(tasks, goal)
        if passed := tuner.run(settings.scenarios, settings.epsilon, settings.eta):
            return _passed(tasks, settings, passed)
        broken = tuner.binding_rule()
    comparisons = compare_all(tasks, [goal] * len(tasks), proposal.rho, settings.epsilon, settings.eta)
    return assemble(tasks, settings, proposal, comparisons, advice.binds_with_reference(broken) if broken else "")
