"""The terminal summaries."""

import textwrap
from collections.abc import Sequence

from ..logs.log import Log
from ..logs.table import printable
from ..model.details import origin_of
from ..model.plant_model import PlantModel
from ..tuning.result import Result, Verdict
from ..tuning.textbook import textbook_pi
from . import facts
from .facts import Row
from .plant import log_in_words, plant_figures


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
        f"  {row.label:<36}{row.old:>12}" + (f"{row.new:>12}  {row.change}" if with_new else "")
        for row in [Row(title, "baseline", "new"), *rows]
    )
    return "\n".join(line.rstrip() for line in lines) if rows else ""


def summary(result: Result, *, verbose: bool = False) -> str:
    changed, several, about, tables = facts.has_new_gains(result), len(result.points) > 1, [], []
    for number, point in enumerate(result.points, 1):
        which = f" {number}" if several else ""
        rows = facts.performance_rows(result, point, verbose)
        tables.append(_table(f"on the model{which and ' of log' + which}", rows, changed))
        about.append(_paragraph(log_in_words(point.model), f"Log{which}:   "))
        if point.model.trusted:
            about.append(_paragraph(", ".join(plant_figures(point.model, verbose)), f"Plant{which}: "))
    if result.settings.recovered_baseline:
        about.append("The baseline was recovered from the log. Check it against the gains in your controller.")
    if result.settings.goal is None and result.model.trusted:
        about.append(_paragraph(result.settings.reference_note, "Reference: "))
    parts = [
        f"{_paragraph(facts.headline(result))}\n{_paragraph(result.reason)}",
        *tables,
        _table(facts.gains_title(result), facts.gain_rows(result, verbose), changed),
        "\n".join(filter(None, about)),
        _warnings(facts.other_warnings(result)),
        _paragraph(facts.SCOPE) if verbose and result.verdict == Verdict.IMPROVED else "",
        _paragraph(facts.next_step(result), "Next: "),
    ]
    return "\n\n".join(filter(None, parts))


def inspection(log: Log, model: PlantModel) -> str:
    rivals = origin.rivals if (origin := origin_of(model)) else ()
    lines = [
        _paragraph(log_in_words(model), "Log:    "),
        _paragraph(f"{log.input_name}, from {log.u.min():g} to {log.u.max():g}", "Input:  "),
        _paragraph(f"{log.output_name}, from {log.y.min():g} to {log.y.max():g}", "Output: "),
        "Plant:  " + "\n        ".join(plant_figures(model)),
        _paragraph("; ".join([*rivals, f"held as {len(model.mean):,} taps"]), "Models: "),
    ]
    advice = "The model cannot be trusted, so no gains are suggested. Remove the cause above, and log a new test."
    if model.trusted:
        kp, ki = textbook_pi(model)
        advice = (
            f"With no baseline yet, a cautious textbook PI (SIMC) is --kp {kp:.3g} --ki {ki:.3g}. It has not been "
            "through the check: watch the loop as it starts, then give it to `safectl-lite tune` as the baseline."
        )
    return "\n\n".join(filter(None, ["\n".join(lines), _warnings(model.warnings), _paragraph(advice)]))
