"""The report: one HTML file that needs no network."""

import html

from .. import __version__
from ..runtime.files import MARK
from ..runtime.templates import strict_templates
from ..tuning.result import Result
from . import facts, figures, text

_TEMPLATES = strict_templates(__file__, html=True)


def report_html(result: Result) -> str:
    return _TEMPLATES.get_template("report.html.jinja").render(
        mark=MARK,
        version=__version__,
        result=result,
        origin=result.model._origin,
        facts=facts,
        plant=text.plant_in_words(result.model),
        loop_panels=figures.loop_panels(result),
        model_panels=figures.model_panels(result),
        as_svg=figures.as_svg,
    )


def notebook_view(result: Result) -> str:
    """In a frame, so that the report's styles and the notebook's leave each other alone."""
    return f'<iframe srcdoc="{html.escape(report_html(result))}" style="width:100%;height:760px;border:0"></iframe>'
