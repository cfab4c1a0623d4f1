"""The report: one HTML file that needs no network."""

import html

from .. import __version__
from ..model.details import origin_of
from ..runtime.digits import confidence
from ..runtime.files import MARK
from ..runtime.templates import strict_templates
from ..tuning.result import Result
from . import choice, facts, figures, plant
from .curves import loop_curves

_TEMPLATES = strict_templates(__file__, html=True)


def report_html(result: Result) -> str:
    """Every tuning is drawn here. The page's script only chooses which one is shown, and holds no data."""
    tunings, is_trusted = choice.tunings(result), all(point.model.trusted for point in result.points)
    results = [tuning.result for tuning in tunings]
    rules = choice.textbook_rules(result) if is_trusted else {}
    curves = loop_curves(results, result) if is_trusted else None
    overview = [figures.choice_panel(result, results, {name: rule[1] for name, rule in rules.items()})]
    if facts.has_new_gains(result) and result.before.stable:
        overview.append(figures.regret_panel(result))
    return _TEMPLATES.get_template("report.html.jinja").render(
        mark=MARK,
        version=__version__,
        result=result,
        origin=origin_of(result.model),
        facts=facts,
        plant=plant,
        figures=figures,
        tunings=tunings,
        curves=curves,
        rules=rules,
        overview=overview,
        confidence=confidence(result.settings.eta),
    )


def notebook_view(result: Result) -> str:
    """In a frame, so that the report's styles and the notebook's leave each other alone."""
    return f'<iframe srcdoc="{html.escape(report_html(result))}" style="width:100%;height:760px;border:0"></iframe>'
