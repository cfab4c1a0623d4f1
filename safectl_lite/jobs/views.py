"""What `plot()`, `print()`, `save("x.html")` and a notebook show. The lower layers reach it by `runtime.views`."""

import html
from typing import Any

from ..logs.log import Log
from ..model.plant_model import PlantModel
from ..report import verification
from ..report.text import summary
from ..results.result import Result
from ..results.verification import Verification
from .alternatives import tunings

__all__ = ["log_figure", "model_figure", "notebook_view", "overview", "report_html", "summary", "verification"]


def report_html(result: Result) -> str:
    """With the other tunings, from gentle to quick, for its slider."""
    from ..report import page

    return page.report_html(result, tunings(result))


def verification_html(found: Verification) -> str:
    """The report of `verify`."""
    from ..report import page

    return page.verification_html(found)


def notebook_view(result: Result) -> str:
    """In a frame, so that the report's styles and the notebook's leave each other alone."""
    return f'<iframe srcdoc="{html.escape(report_html(result))}" style="width:100%;height:760px;border:0"></iframe>'


def overview(result: Result) -> Any:
    """A matplotlib figure. matplotlib takes a second to import, so that waits until here."""
    from ..report import figures

    return figures.overview(result)


def model_figure(model: PlantModel) -> Any:
    """Its fit, its step response and any curve."""
    from ..report import figures

    return figures.side_by_side(figures.model_panels(model))


def log_figure(log: Log) -> Any:
    """Its signals."""
    from ..report import figures

    return figures.side_by_side([figures.log_panel(log)], width=9.0)
