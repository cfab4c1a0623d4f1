"""The choice that the report shows: checked tunings from gentle to quick, and the textbook rules beside them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import SafectlError
from ..lti.controller import Controller
from ..runtime.threads import serial_blas
from ..tuning.goal import GOALS, USUAL_SENSITIVITY
from ..tuning.performance import Performance, performance
from ..tuning.reference_choice import CHOSEN
from ..tuning.result import Result, Verdict, wishes_of
from ..tuning.task import Task
from ..tuning.textbook import lambda_pi, simc_pi
from ..tuning.tune import tune
from .facts import step_error

_SENSITIVITIES = (1.2, 1.4, 1.6, 1.8, 2.0)
_SAME_GAINS = 0.02
_DEFAULTS = {"epsilon": 0.01, "eta": 0.05, "seed": 0}


class Tuning(NamedTuple):
    result: Result
    label: str
    command: str  # that exports it, run beside result.json
    is_recommended: bool = False


def tunings(result: Result) -> list[Tuning]:
    """In order of their limit on the peak sensitivity. One that only repeats a nearer one's gains is left out."""
    settings = result.settings
    own = settings.max_sensitivity or (
        USUAL_SENSITIVITY if settings.goal else result.after.peak_sensitivity or math.inf
    )
    found = {own: Tuning(result, "recommended", "safectl-lite export result.json", True)}
    if settings.method != "safe" or not all(point.model.trusted for point in result.points):
        return [found[own]]
    method: dict[str, Any] = {
        name: getattr(settings, name) for name in _DEFAULTS if getattr(settings, name) != _DEFAULTS[name]
    }
    flags = "".join(f" --{name} {value!r}" for name, value in method.items())
    reference = None if settings.reference_note.startswith(CHOSEN) else result.reference
    for peak in sorted(set(_SENSITIVITIES) - {own}, key=lambda peak: abs(peak - own)):
        wishes = wishes_of(settings)._replace(max_sensitivity=peak)._asdict()
        try:
            other = tune(result, result.baseline, reference, **wishes, **method)
        except SafectlError:
            continue
        if not any(_alike(other, known.result) for known in found.values()):
            command = f"safectl-lite tune result.json --max-sensitivity {peak:g}{flags} --out ms_{peak:g}"
            shown_alike = replace(other.settings, block=settings.block, isa_form=settings.isa_form)
            found[peak] = Tuning(replace(other, settings=shown_alike), f"peak sensitivity up to {peak:g}", command)
    return [found[peak] for peak in sorted(found)]


def _alike(one: Result, other: Result) -> bool:
    return one.verdict == other.verdict and np.allclose(one.controller.rho, other.controller.rho, _SAME_GAINS, 0)


def textbook_rules(result: Result) -> dict[str, tuple[Controller, Performance]]:
    """PI gains for the same model, unchecked."""
    rules = {}
    with serial_blas(), np.errstate(all="ignore"):
        for name, rule in (("SIMC", simc_pi), ("lambda", lambda_pi)):
            if result.model.gain and np.isfinite(gains := rule(result.model)).all():
                controller = Controller.pid(*gains, dt=result.model.dt)
                task = Task(result.model, controller, None, in_time=True)
                rules[name] = controller, performance(task, task.grid(probes=task.means), task.start)
    return rules


def relative_error(result: Result, side: Performance) -> float | None:
    """The goal's error over the baseline's, or over the new gains' where the baseline has none to compare."""
    measure, ratios = result.before if is_against_baseline(result) else result.after, []
    for step in GOALS[result.settings.goal or "balanced"]:
        (name, error), (measured, unit) = step_error(side, step), step_error(measure, step)
        if name != measured or not error or not unit:
            return None
        ratios.append(error / unit)
    return float(np.exp(np.mean(np.log(ratios))))


def is_against_baseline(result: Result) -> bool:
    same_kind = step_error(result.before, "load")[0] == step_error(result.after, "load")[0]
    return result.verdict == Verdict.KEEP_BASELINE or (result.before.stable and same_kind)
