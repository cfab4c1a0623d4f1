"""The plots. Each panel draws on given axes, so the report, the notebook view and `Result.plot` share them."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..logs.log import Log
from ..logs.table import printable
from ..model.plant_model import PlantModel
from ..results.result import Result, Verdict, regrets_of
from ..results.verification import Verification
from ..runtime.arguments import Array
from ..tuning.specification import FRAGILE_SENSITIVITY, GOALS
from ..verdict.performance import Performance
from ..verdict.replay import ReplayedEpisode
from ..verdict.verification import Prediction
from . import choice
from .curves import Curve, LoopCurves, envelope_rows, episode_lines, loop_curves, plant_step, static_curve
from .facts import has_new_gains
from .plant import is_unknown
from .replay import is_judged

_ROWS_DRAWN = 4000
_LONGEST_TAG = 18  # characters that fit beside an axis
_COLOURS = {"baseline": "#c25e00", "new": "#0b62b4", "model": "#007a5a", "log": "#8a8f98"}
_COLOURS |= {"then": _COLOURS["baseline"], "now": _COLOURS["model"]}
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


def _names(model: PlantModel) -> tuple[str, str]:
    origin = model.origin
    return (_short(origin.input_name), _short(origin.output_name)) if origin else ("u", "y")


def _short(tag: str) -> str:
    """Its end, which is what tells a plant's tags apart."""
    tag = printable(tag, len(tag))
    return tag if len(tag) <= _LONGEST_TAG else "…" + tag[1 - _LONGEST_TAG :]


def loop_panels(result: Result, curves: LoopCurves, index: int) -> list[Panel]:
    """Of one of the tunings in `curves`. All share their axes, so that they can be compared."""
    u, y = _names(result.model)
    panels = [
        ("Setpoint step", "The output after the setpoint rises by one unit.", "output", f"{y}\nper unit of setpoint"),
        ("Load step", "The output after one unit is added to the plant's input.", "load", f"{y}\nper unit of load"),
        (
            "Actuator",
            "The controller's output in that setpoint step, with no limits. Check that the actuator can deliver it.",
            "effort",
            f"{u}\nper unit of setpoint",
        ),
    ]
    return [Panel(title, caption, partial(_draw_loop, curves, index, *rest)) for title, caption, *rest in panels]


def replay_panels(result: Result) -> list[Panel]:
    """Each episode, with the output against its limits."""
    caption = "Simulated on the mean model. Below is the controller's output" + (
        ", with its limits." if result.settings.limits else "."
    )
    return [
        Panel(episode.name.capitalize(), caption, partial(_draw_episode, result, episode)) for episode in result.replay
    ]


def prediction_panels(found: Verification) -> list[Panel]:
    """The later log in the band that the first model predicts, and the plant then and now."""
    panels, y = [], _names(found.now.model)[1]
    if found.prediction is not None:
        caption = "The band is simulated, on plants drawn from the first model, with this log's setpoints."
        panels.append(Panel("The log and the prediction", caption, partial(_draw_prediction, found.prediction, y)))
    if found.plant_change is not None:
        caption = "Each model's step response, with its 95% band."
        panels.append(Panel("The plant, then and now", caption, partial(_draw_plants, found, y)))
    return panels


def _draw_prediction(prediction: Prediction, y: str, axes: Any) -> None:
    rows = envelope_rows(prediction.logged, _ROWS_DRAWN // 4)
    time, band = prediction.time[rows], (prediction.low[rows], prediction.high[rows])
    axes.fill_between(time, *band, color=_COLOURS["new"], alpha=0.25, linewidth=0, label="predicted")
    axes.plot(time, prediction.setpoint[rows], "k--", linewidth=0.8)
    axes.plot(time, prediction.logged[rows], color="#444", linewidth=0.8, label="log")
    axes.set(xlabel="time in the log (s)", ylabel=y)
    _legend(axes)


def _draw_plants(found: Verification, y: str, axes: Any) -> None:
    for result, label in ((found.promise, "then"), (found.now, "now")):
        _draw_curve(axes, *plant_step(result.model), label)
    axes.set(xlabel="time (s)", ylabel=f"{y}\nper unit of input")
    _legend(axes)


def log_panel(log: Log) -> Panel:
    """A log by itself."""
    return Panel(_short(log.source) or "The log", "", partial(_draw_signals, log))


def _two_rows(axes: Any, upper_label: str, lower_label: str, time_label: str) -> tuple[Any, Any]:
    axes.set_axis_off()
    upper = axes.inset_axes((0, 0.38, 1, 0.62))
    lower = axes.inset_axes((0, 0, 1, 0.3), sharex=upper)
    upper.set(ylabel=upper_label)
    upper.tick_params(labelbottom=False)
    lower.set(xlabel=time_label, ylabel=lower_label)
    return upper, lower


def _draw_episode(result: Result, episode: ReplayedEpisode, axes: Any) -> None:
    upper, lower = _two_rows(axes, _names(result.model)[1], "output", "time (s)")
    upper.plot(episode.time, episode.setpoint, "k--", linewidth=0.8)
    for label, y, u in episode_lines(result, episode):
        width = 0.8 if label == "log" else 1.5
        upper.plot(episode.time, y, color=_COLOURS[label], linewidth=width, label=label)
        lower.plot(episode.time, u, color=_COLOURS[label], linewidth=0.7 * width, drawstyle="steps-post")
    for limit in result.settings.limits or ():
        if limit is not None:
            lower.axhline(limit, color="#b42318", linewidth=0.8, linestyle=":")
    _legend(upper)


def _draw_signals(log: Log, axes: Any) -> None:
    upper, lower = _two_rows(axes, _short(log.output_name), _short(log.input_name), "time in the log (s)")
    for signal, on, colour, label in (
        (log.y, upper, "new", "output"),
        (log.setpoint, upper, "log", "setpoint"),
        (log.u, lower, "baseline", ""),
    ):
        if signal is not None:
            rows = envelope_rows(signal, _ROWS_DRAWN)
            on.plot(rows * log.dt, signal[rows], color=_COLOURS[colour], linewidth=0.9, label=label)
    for part in log.segments[1:]:
        upper.axvline(part.start * log.dt, color="#444", linewidth=0.6, linestyle=":")
    _legend(upper)


def _draw_static_curve(model: PlantModel, axes: Any) -> None:
    inputs, curve = static_curve(model)
    _draw_curve(axes, inputs, curve, "model")
    u, y = _names(model)
    axes.set(xlabel=u, ylabel=f"slope of {y}" if model.integrating else f"steady {y}")


def regret_panel(result: Result) -> Panel:
    """The change in error over the drawn plants."""
    caption = "The new gains against the baseline, on each freshly drawn plant. Left of zero is better."
    return Panel("Over the drawn plants", caption, partial(_draw_regret, result))


def choice_panel(result: Result, others: Sequence[Result], rules: Mapping[str, Performance]) -> Panel:
    """Error against peak sensitivity, for every tuning and rule."""
    caption = (
        "Lower is less error, and further left is more robust. Small dots are the other checked tunings. SIMC and "
        "lambda are textbook PI rules for the same model, and are not checked. An unstable loop has no point."
    )
    return Panel("Error against robustness", caption, partial(_draw_choice, result, others, rules))


def model_panels(model: PlantModel) -> list[Panel]:
    """The fit, the step response and any curve."""
    y, origin = _names(model)[1], model.origin
    caption = "The open-loop output after the input rises by one unit, with the model's 95% band."
    panels = [
        Panel("Plant step response", caption, partial(_draw_plant, *plant_step(model), f"{y}\nper unit of input"))
    ]
    if model.nonlinearity is not None:
        caption = "Where each steady input leads, with the curve's 95% band."
        panels.append(Panel("The plant's curve", caption, partial(_draw_static_curve, model)))
    if origin is None:
        return panels
    caption = "The logged output and input, and the model's output with its offset and drift."
    return [
        Panel("The log and the model's fit", caption, partial(_draw_log, origin.trace, y)),
        *panels * (not is_unknown(model)),
    ]


def _legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 0.99), ncols=4, borderaxespad=0, columnspacing=0.9, handletextpad=0.3
        )


def _draw_curve(axes: Any, time: Array, curve: Curve, label: str) -> None:
    axes.fill_between(time, curve.low, curve.high, color=_COLOURS[label], alpha=0.2, linewidth=0)
    axes.plot(time, curve.mean, color=_COLOURS[label], label=label, linewidth=1.8)


def _draw_loop(curves: LoopCurves, index: int, signal: str, label: str, axes: Any) -> None:
    for name, responses in (("baseline", curves.baseline), ("new", curves.tunings[index])):
        if responses:
            _draw_curve(axes, curves.time, responses[signal], name)
    for responses in filter(None, curves.tunings):
        axes.update_datalim([(0, responses[signal].low.min()), (0, responses[signal].high.max())])
    axes.axhline(0, color="#8a8f98", linewidth=0.8)
    if signal == "output" and curves.target is not None:
        axes.plot(curves.time, curves.target, "k--", linewidth=1.1, label="reference")
    axes.set(xlabel="time (s)", ylabel=label, xlim=(0, curves.time[-1]))
    _legend(axes)


def _draw_choice(result: Result, others: Sequence[Result], rules: Mapping[str, Performance], axes: Any) -> None:
    def points(sides: Sequence[Performance]) -> Array:
        pairs = [(side.peak_sensitivity, choice.relative_error(result, side)) for side in sides]
        return np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2).T

    checked = [other.after for other in others if other.verdict == Verdict.IMPROVED]
    axes.plot(*points(checked), ".-", color=_COLOURS["new"], linewidth=0.8)
    marks = [("baseline", result.before, "s", _COLOURS["baseline"])]
    marks += [("new", result.after, "o", _COLOURS["new"])] * has_new_gains(result)
    marks += [(name, side, marker, "#444") for (name, side), marker in zip(rules.items(), "^x", strict=False)]
    for name, side, marker, colour in marks:
        if points([side]).size:
            axes.plot(*points([side]), marker, color=colour, markersize=8, label=name)
    axes.axvline(FRAGILE_SENSITIVITY, color="#b42318", linewidth=0.8, linestyle=":")
    measure = "baseline's" if choice.is_against_baseline(result) else "new gains'"
    error = {"load": "load error", "setpoint": "setpoint error"}.get(
        result.settings.goal or "", "load and setpoint error"
    )
    axes.set(xlabel="peak sensitivity (fragile above 2)", ylabel=f"{error}\nover the {measure}")
    axes.set_xlim(left=1)
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    _legend(axes)


def _draw_plant(time: Array, curve: Curve, label: str, axes: Any) -> None:
    _draw_curve(axes, time, curve, "model")
    axes.set(xlabel="time (s)", ylabel=label)
    axes.margins(x=0)


def _draw_log(trace: Array, y_name: str, axes: Any) -> None:
    time, u, y, fitted = trace
    upper, lower = _two_rows(axes, y_name, "input", "time in the log (s)")
    upper.plot(time, y, color=_COLOURS["log"], linewidth=0.9, label="log")
    upper.plot(time, fitted, color=_COLOURS["model"], linewidth=1.1, label="model")
    lower.plot(time, u, color="#444", linewidth=0.8, drawstyle="steps-post")
    _legend(upper)


def _draw_regret(result: Result, axes: Any) -> None:
    goal, shown = result.settings.goal, [values[np.isfinite(values)] for values in regrets_of(result)]
    shown = [100 * np.expm1(np.minimum(values, 20)) for values in shown] if goal else shown
    labels = GOALS[goal] if goal else ("impulse cost J", "step cost")
    for values, label, colour in zip(shown, labels, ("#0b62b4", "#7b4fb5"), strict=False):
        if len(values):
            shares = np.linspace(0, 1, 201)
            axes.plot(np.quantile(values, shares), 100 * shares, color=colour, linewidth=1.8, label=label)
    left = min((np.quantile(values, 0.02) for values in shown if len(values)), default=0.0)
    right = max((np.quantile(values, 0.98) for values in shown if len(values)), default=0.0)
    margin = 0.12 * (max(right, 0) - min(left, 0)) or 1.0
    axes.axvline(0, color="k", linewidth=1.1)
    axes.set(xlabel="change in error (%)" if goal else "regret (no unit)", ylabel="plants at or below it (%)")
    axes.set_xlim(min(left, 0) - margin, max(right, 0) + margin)
    _legend(axes)


def as_svg(panel: Panel, salt: str = "") -> str:
    """Ready to stand inside HTML, with no reference to anything outside it. `salt` keeps its ids apart."""
    buffer = io.StringIO()
    with _style(panel.title + salt):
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
    """All of a result's panels in one figure."""
    panels = model_panels(result.model)
    if result.model.trusted:
        regret = [regret_panel(result)] * has_new_gains(result)
        panels = loop_panels(result, loop_curves([result], result), 0) + regret + panels
        panels += replay_panels(result) * is_judged(result)
    return side_by_side(panels)


def side_by_side(panels: Sequence[Panel], width: float = 4.6) -> Figure:
    """Up to three in a row, each that many inches wide."""
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with _style():
        figure = _NotebookFigure(figsize=(width * columns, 3.4 * rows), layout="constrained")
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            panel.draw(axes)
            axes.set_title(panel.title, loc="left", fontweight="bold", pad=22)
    return figure
