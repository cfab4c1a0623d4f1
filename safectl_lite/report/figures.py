"""The plots. Each panel draws on given axes, so the report, the notebook view and `Result.plot` share them."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..logs.table import printable
from ..runtime.arguments import Array
from ..tuning.result import Result
from .curves import Curve, LoopCurves, loop_curves, plant_step
from .facts import has_new_gains

_COLOURS = {"baseline": "#c25e00", "new": "#0b62b4", "model": "#007a5a", "log": "#8a8f98"}
_STYLE: Any = {
    "font.size": 10,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e6ea",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a column may be called "cost in $"
    "text.usetex": False,
}
_drawing = threading.RLock()  # matplotlib's settings are global


class Panel(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Any], None]


@contextmanager
def _style(salt: str = "") -> Iterator[None]:
    with _drawing, matplotlib.rc_context({**_STYLE, "svg.hashsalt": salt}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text with its own fonts
        yield


def _names(result: Result) -> tuple[str, str]:
    origin = result.model._origin
    return (printable(origin.input_name, 24), printable(origin.output_name, 24)) if origin else ("u", "y")


def loop_panels(result: Result) -> list[Panel]:
    if not result.model.trusted:
        return []
    (u, y), curves = _names(result), loop_curves(result)
    panels = [
        Panel(
            "Setpoint step",
            "The output after the setpoint rises by one unit. The tuner brings it near the dashed target.",
            partial(_draw_loop, curves, "output", f"{y}\nper unit of setpoint"),
        ),
        Panel(
            "Load step",
            "The output after one unit is added to the plant's input. It is shown, but not tuned for.",
            partial(_draw_loop, curves, "load", f"{y}\nper unit of {u}"),
        ),
        Panel(
            "Control effort",
            "The controller's output in that setpoint step, with no limits. Check that the actuator can deliver it.",
            partial(_draw_loop, curves, "effort", f"{u}\nper unit of setpoint"),
        ),
    ]
    if has_new_gains(result):
        caption = "The new gains' cost less the baseline's, on each freshly drawn plant. Left of zero is better."
        panels.append(Panel("Regret over the plants", caption, partial(_draw_regret, result._regrets)))
    return panels


def model_panels(result: Result) -> list[Panel]:
    (u, y), origin = _names(result), result.model._origin
    caption = "The open-loop output after the input rises by one unit, with the model's 95% band."
    panels = [Panel("Plant step response", caption, partial(_draw_plant, *plant_step(result), f"{y}\nper unit of {u}"))]
    if origin is None:
        return panels
    caption = "The logged output and input, and the model's output with its offset and drift."
    return [Panel("The log and the model's fit", caption, partial(_draw_log, origin.trace, u, y)), *panels]


def _legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=3, borderaxespad=0, columnspacing=1.2)


def _draw_curve(axes: Any, time: Array, curve: Curve, label: str) -> None:
    axes.fill_between(time, curve.low, curve.high, color=_COLOURS[label], alpha=0.2, linewidth=0)
    axes.plot(time, curve.mean, color=_COLOURS[label], label=label, linewidth=1.8)


def _draw_loop(curves: LoopCurves, signal: str, label: str, axes: Any) -> None:
    for name, signals in curves.by_controller.items():
        _draw_curve(axes, curves.time, signals[signal], name)
    axes.axhline(0, color="#8a8f98", linewidth=0.8)
    if signal == "output":
        axes.plot(curves.time, curves.target, "k--", linewidth=1.1, label="target")
    axes.set(xlabel="time (s)", ylabel=label, xlim=(0, curves.time[-1]))
    _legend(axes)


def _draw_plant(time: Array, curve: Curve, label: str, axes: Any) -> None:
    _draw_curve(axes, time, curve, "model")
    axes.set(xlabel="time (s)", ylabel=label)
    axes.margins(x=0)


def _draw_log(trace: Array, u_name: str, y_name: str, axes: Any) -> None:
    time, u, y, fitted = trace
    axes.set_axis_off()
    upper = axes.inset_axes((0, 0.33, 1, 0.67))
    lower = axes.inset_axes((0, 0, 1, 0.25), sharex=upper)
    upper.plot(time, y, color=_COLOURS["log"], linewidth=0.9, label="log")
    upper.plot(time, fitted, color=_COLOURS["model"], linewidth=1.1, label="model")
    upper.set(ylabel=y_name)
    upper.tick_params(labelbottom=False)
    lower.plot(time, u, color="#444", linewidth=0.8, drawstyle="steps-post")
    lower.set(xlabel="time in the log (s)", ylabel=printable(u_name, 12))
    _legend(upper)


def _draw_regret(regrets: Array, axes: Any) -> None:
    shown = [values[np.isfinite(values)] for values in regrets]
    for values, label, colour in zip(shown, ("impulse cost J", "step cost"), ("#0b62b4", "#7b4fb5"), strict=False):
        if len(values):
            shares = np.linspace(0, 1, 201)
            axes.plot(np.quantile(values, shares), 100 * shares, color=colour, linewidth=1.8, label=label)
    left = min((np.quantile(values, 0.02) for values in shown if len(values)), default=0.0)
    right = max((np.quantile(values, 0.98) for values in shown if len(values)), default=0.0)
    margin = 0.12 * (max(right, 0) - min(left, 0)) or 1.0
    axes.axvline(0, color="k", linewidth=1.1)
    axes.set(xlabel="regret (no unit)", ylabel="plants at or below it (%)")
    axes.set_xlim(min(left, 0) - margin, max(right, 0) + margin)
    _legend(axes)


def as_svg(panel: Panel) -> str:
    """Ready to stand inside HTML, with no reference to anything outside it."""
    buffer = io.StringIO()
    with _style(panel.title):
        figure = Figure(figsize=(4.9, 3.2))
        panel.draw(figure.add_axes((0.18, 0.15, 0.78, 0.75)))
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = buffer.getvalue()
    opening, _, body = svg[svg.index("<svg") :].partition(">")
    opening = re.sub(r' (xmlns(:xlink)?|width|height)="[^"]*"', "", opening)
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"<style.*?</style>", "", body, flags=re.DOTALL))
    return f'{opening} stroke-linejoin="round">{body}'


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook even where pyplot was never imported."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def overview(result: Result) -> Figure:
    panels = loop_panels(result) + model_panels(result)
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with _style():
        figure = _NotebookFigure(figsize=(4.6 * columns, 3.4 * rows), layout="constrained")
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            panel.draw(axes)
            axes.set_title(panel.title, loc="left", fontweight="bold", pad=22)
    return figure
