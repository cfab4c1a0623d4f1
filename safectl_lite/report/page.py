"""The report: one HTML file that needs no network."""

import html
from pathlib import Path

import jinja2

from .. import __version__
from ..runtime.files import MARK
from ..tuning.result import Result
from . import facts, figures, text


def report_html(result: Result) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.jinja").render(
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
