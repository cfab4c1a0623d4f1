"""The terminal summaries."""

import textwrap
from collections.abc import Sequence

from ..identification.model import PlantModel
from ..logs.log import Log
from ..logs.table import printable
from ..tuning.reference_choice import textbook_pi
from ..tuning.result import Result, Verdict
from . import facts
from .facts import Row, number


def _paragraph(text: str, first: str = "") -> str:
    return textwrap.fill(
        printable(text, len(text)),
        100,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _warnings(warnings: Sequence[str]) -> str:
    return "\n".join(["Warnings:", *(_paragraph(warning, "  - ") for warning in warnings)]) if warnings else ""


def _table(title: str, rows: Sequence[Row], with_new: bool) -> str:
    lines = (
        f"  {row.label:<34}{row.old:>14}" + (f"{row.new:>14}  {row.change}" if with_new else "")
        for row in [Row(title, "baseline", "new"), *rows]
    )
    return "\n".join(line.rstrip() for line in lines) if rows else ""


def plant_in_words(model: PlantModel) -> str:
    low, high = model.gain_interval
    fit = "" if model.fit is None else f", fit {max(model.fit, 0):.0%}"
    return (
        f"gain {model.gain:.4g} ({100 * (1 - model.alpha):g}% interval {low:.4g} to {high:.4g}), delay "
        f"{number(model.delay)} s, settling time {number(model.settling_time)} s{fit}"
    )


def summary(result: Result) -> str:
    changed = facts.has_new_gains(result)
    about = [
        _paragraph(plant_in_words(result.model), "Plant:     "),
        _paragraph(result.settings.reference_note, "Reference: "),
    ]
    parts = [
        f"{facts.headline(result)}\n{_paragraph(result.reason)}",
        _table(f"gains (dt = {result.baseline.dt:g} s)", facts.gain_rows(result), changed),
        _table("on the model", facts.performance_rows(result), changed),
        "\n".join(about) if result.model.trusted else "",
        _warnings(facts.other_warnings(result)),
        _paragraph(facts.SCOPE) if result.verdict == Verdict.IMPROVED else "",
        _paragraph(facts.next_step(result), "Next: "),
    ]
    return "\n\n".join(filter(None, parts))


def inspection(log: Log, model: PlantModel) -> str:
    lines = [
        _paragraph(
            f"{log.source}: {len(log):,} rows every {log.dt:g} s, {(len(log) - 1) * log.dt:g} s in all", "Log:    "
        ),
        _paragraph(f"{log.input_name}, from {log.u.min():g} to {log.u.max():g}", "Input:  "),
        _paragraph(f"{log.output_name}, from {log.y.min():g} to {log.y.max():g}", "Output: "),
        _paragraph(f"{plant_in_words(model)}, {len(model.mean):,} taps", "Plant:  "),
    ]
    advice = "The model cannot be trusted, so no gains are suggested. Remove the cause above, and log a new test."
    if model.trusted:
        kp, ki = textbook_pi(model)
        advice = (
            f"With no baseline yet, a cautious textbook PI (SIMC) is --kp {kp:.3g} --ki {ki:.3g}. It has not been "
            "through the check: watch the loop as it starts, then give it to `safectl-lite tune` as the baseline."
        )
    return "\n\n".join(filter(None, ["\n".join(lines), _warnings(model.warnings), _paragraph(advice)]))
