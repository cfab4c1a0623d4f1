"""What the terminal summary and the HTML report both say."""

import math
from typing import NamedTuple

from ..lti import pid_forms
from ..runtime.digits import significant
from ..tuning.result import Result, Verdict

SCOPE = (
    "The check covers plants drawn from the linear model that was fitted to this log, and the setpoint response only. "
    "It does not cover other operating points, saturation, a plant that has changed, or what the log did not excite."
)


_AMPLE = "worse, but ample"


class Row(NamedTuple):
    label: str
    old: str
    new: str
    change: str = ""  # "better", "worse", _AMPLE or nothing


class _Figure(NamedTuple):
    field: str
    label: str
    unit: str = ""
    more_is_better: bool = False
    scale: float = 1.0
    least_change: float = 0.0


_FIGURES = [
    _Figure("median_cost", "impulse-response cost J, median"),
    _Figure("worst_cost", "impulse-response cost J, worst"),
    _Figure("median_step_cost", "step-response cost, median"),
    _Figure("worst_step_cost", "step-response cost, worst"),
    _Figure("settling_time", "settling time (2%)", " s"),
    _Figure("overshoot", "overshoot", "%", scale=100, least_change=0.01),
    _Figure("load_iae", "load-step IAE"),
    _Figure("noise_gain", "noise gain"),
    _Figure("peak_sensitivity", "peak sensitivity"),
    _Figure("gain_margin", "gain margin", "x", more_is_better=True),
    _Figure("phase_margin", "phase margin", " deg", more_is_better=True),
    _Figure("delay_margin", "delay margin", " s", more_is_better=True),
    _Figure("stability_radius", "stability radius", more_is_better=True),
]


def number(value: float) -> str:
    """Three digits, and no exponent for ordinary sizes."""
    return f"{significant(value, 3):g}"


def has_new_gains(result: Result) -> bool:
    return result.verdict != Verdict.KEEP_BASELINE


def headline(result: Result) -> str:
    if result.verdict == Verdict.IMPROVED:
        return "Improved: the new gains follow the target response better than the baseline."
    if result.verdict == Verdict.KEEP_BASELINE:
        return "Keep the baseline: no improvement can be shown."
    return f'Unverified: the gains from the "{result.settings.method}" method did not pass the check.'


def other_warnings(result: Result) -> list[str]:
    return [warning for warning in result.warnings if warning not in result.reason]


def gain_rows(result: Result) -> list[Row]:
    old, new = (pid_forms.parallel_gains(controller) for controller in (result.baseline, result.controller))
    rows = [Row(name, f"{old[name]:.6g}", f"{new[name]:.6g}") for name in old]
    if (tf := result.baseline.basis.tf) is not None:
        rows.append(Row("tf (s, not tuned)", f"{tf:.6g}", f"{tf:.6g}"))
    forms = [pid_forms.isa_gains(controller) or (None,) * 3 for controller in (result.baseline, result.controller)]
    for label, *values in list(zip(("", "ISA Ti (s)", "ISA Td (s)"), *forms, strict=True))[1:]:
        if values != [None, None]:
            rows.append(Row(label, *("none" if value is None else f"{value:.6g}" for value in values)))
    return rows


def performance_rows(result: Result) -> list[Row]:
    """Empty where the model cannot be trusted, since its figures would only mislead."""
    rows, after = [], result.after
    robust = (after.peak_sensitivity or math.inf) <= 1.7 and (after.stability_radius or math.inf) > result.model.radius
    for figure in _FIGURES if result.model.trusted else []:
        pair = [(getattr(side, figure.field), side.stable) for side in (result.before, result.after)]
        if any(value is not None for value, _ in pair):
            old, new = (_cell(figure, *side) for side in pair)
            change = _change(figure, pair[0][0], pair[1][0], result.after.stable)
            is_margin = figure.more_is_better or figure.field == "peak_sensitivity"
            rows.append(Row(figure.label, old, new, _AMPLE if change == "worse" and is_margin and robust else change))
    return rows


def _cell(figure: _Figure, value: float | None, stable: bool) -> str:
    if value is None:
        return "unstable" if not stable or figure.field.endswith("cost") else "no limit"
    return number(round(value * figure.scale, 1) if figure.scale != 1 else value) + figure.unit


def _change(figure: _Figure, old: float | None, new: float | None, stable: bool) -> str:
    old, new = (math.inf if value is None else value for value in (old, new))
    if not stable:
        return "worse"
    if abs(new - old) <= max(0.02 * min(abs(old), abs(new)), figure.least_change):
        return ""
    return "better" if (new > old) == figure.more_is_better else "worse"


def next_step(result: Result) -> str:
    if result.verdict == Verdict.IMPROVED:
        return "Try the new gains while you watch the loop, with the baseline ready as the fallback."
    if result.verdict == Verdict.UNVERIFIED:
        return "Do not deploy these gains on this evidence. Run the default method, or log a better test."
    if not result.model.trusted:
        return "Leave the gains as they are, remove the cause above, and log a new test."
    return "Leave the gains as they are. A better test, another reference or another controller class may gain more."
