"""One tuning job, from files and options to a result and its files."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..identification.experiment import describe
from ..identification.identify import identify
from ..identification.typed_gains import about_typed_gains
from ..logs.log import Log
from ..logs.reader import read_log
from ..lti.controller import Controller
from ..lti.pid_forms import at_another_rate
from ..model.plant_model import PlantModel
from ..runtime.files import is_ours, require_readable, require_replaceable, write_files
from ..runtime.limits import MAX_OPERATING_POINTS, refuse_above
from ..tuning.document import load_result, result_text
from ..tuning.reference_choice import CHOSEN
from ..tuning.result import Result, Settings, wishes_of
from ..tuning.tune import tune
from . import firmware, systems
from .options import BLOCK, GOAL, LOG, METHOD, MODEL, Options, flag, given

_HEAD = 1 << 16  # bytes in which a result shows its first keys
_RESULT_KEYS = (b'"format_version"', b'"verdict"', b'"generator"', b'"checksum"')


def read(path: Path, options: Options) -> Log:
    reading = given(options, LOG)
    order = reading.pop("date_order", None)
    return read_log(path, **reading, day_first=None if order is None else order == "day-first")


def fit(log: Log, options: Options) -> PlantModel:
    if options.get("estimator") == "least-squares":  # it knows no offset, so the operating point goes first
        experiment = describe(log.u)
        rest = slice(None if experiment.is_rich else max(experiment.first_move, 1))
        labels: dict[str, Any] = {"input_name": log.input_name, "output_name": log.output_name, "source": log.source}
        log = Log(log.u - log.u[rest].mean(), log.y - log.y[rest].mean(), log.dt, **labels, warnings=log.warnings)
    return identify(log, **given(options, MODEL))


def at_loop_rate(model: PlantModel, options: Options) -> PlantModel:
    return model.resampled(options["loop_dt"]) if "loop_dt" in options else model


def run(
    sources: Sequence[Path],
    options: Options,
    folder: Path | None = None,
    *,
    follow_folder: bool = True,
    announce: Callable[[str], Any] = str,
) -> Result:
    """Tune from logs or a stored result. What would stop the files from going into `folder` is refused first.

    With `follow_folder`, the C keeps the options of the set that it replaces.
    """
    refuse_above(MAX_OPERATING_POINTS, len(sources), "logs", "Keep the operating points that differ most.")
    stored = _stored_result(sources, options)
    followed = folder if follow_folder else None
    export = firmware.export_options(options, stored.settings if stored else _settings_in(followed), followed)
    if folder is not None:
        names = ["result.json", f"{export['name']}.c", f"{export['name']}.h"]
        require_replaceable(folder / name for name in names + ["report.html"] * options.get("report", True))
    options = _with_stored_choices(options, stored) if stored else options
    systems.check_forms(options)
    if stored:
        models = [at_loop_rate(point.model, options) for point in stored.points]
        baseline, notes = _stored_baseline(stored, options, models[0].dt), list[str]()
    else:
        announce("Reading the log")
        logs = [read(source, options) for source in sources]
        baseline, notes = _baseline(logs, options)
        announce("Fitting the model")
        models = [at_loop_rate(fit(log, options), options) for log in logs]
    reference = systems.reference_from(options, models[0], baseline)
    if stored and not (reference or "goal" in options or stored.settings.reference_note.startswith(CHOSEN)):
        reference = stored.reference, stored.settings.reference_note
    announce("Tuning and checking")
    result = tune(models, baseline, reference and reference[0], **given(options, GOAL + METHOD))
    settings = replace(
        result.settings,
        reference_note=reference[1] if reference else result.settings.reference_note,
        limits=export.pop("limits", None),
        export=export,
        block=given(options, BLOCK),
        isa_form="kc" in options or bool(stored and stored.settings.isa_form and not systems.has_gains(options)),
        recovered_baseline=not systems.has_gains(options) and (not stored or stored.settings.recovered_baseline),
    )
    return replace(result, settings=settings, warnings=notes + result.warnings)


def _baseline(logs: Sequence[Log], options: Options) -> tuple[Controller, list[str]]:
    """With warnings about it."""
    if "loop_dt" not in options and any(abs(log.dt / logs[0].dt - 1) > 1e-6 for log in logs):
        times = ", ".join(f"{log.dt:g} s" for log in logs)
        raise InputError(f"The logs have different sample times ({times}). Give the controller's own as --loop-dt.")
    dt = options.get("loop_dt", logs[0].dt)
    running = next((log for log in logs if log.setpoint is not None), logs[0])
    if not systems.has_gains(options):
        return systems.recovered_baseline(running, options, dt), []
    typed = systems.baseline_from(options, dt)
    return typed, about_typed_gains(running, typed)


def _stored_result(sources: Sequence[Path], options: Options) -> Result | None:
    results = [source for source in sources if _is_result(source)]
    if not results:
        return None
    if len(sources) > 1:
        raise InputError(f"{results[0]} is a stored result, which is tuned alone. Give it, or give the logs.")
    if unused := given(options, LOG + MODEL):
        raise InputError(
            f"{results[0]} holds a model already, so {flag(next(iter(unused)))} has no effect. Leave it out, or give "
            "the log."
        )
    return load_result(results[0])


def _is_result(source: Path) -> bool:
    """A log may be JSON too."""
    require_readable(source)
    with source.open("rb") as file:
        head = file.read(_HEAD).replace(b"\0", b"")  # as UTF-16 has them
        file.seek(max(source.stat().st_size - _HEAD, 0))
        ends = head + file.read().replace(b"\0", b"")
    return b"{" in head[:16] and (head.startswith(b'{\n "generator"') or sum(key in ends for key in _RESULT_KEYS) > 1)


def _settings_in(folder: Path | None) -> Settings | None:
    with suppress(InputError):  # a damaged result is about to be replaced anyway
        if folder is not None and is_ours(folder / "result.json"):
            return load_result(folder / "result.json").settings
    return None


def _with_stored_choices(options: Options, stored: Result) -> Options:
    """A retune keeps the goal, the limits and the block, unless the options ask for something else."""
    wishes = wishes_of(stored.settings)._asdict()
    kept = {name: value for name, value in wishes.items() if value is not None and value is not False}
    if systems.has_reference(options) or options.get("method", "safe") != "safe":
        kept = {name: value for name, value in kept.items() if name not in ("goal", "tune_weight")}
    if options.get("block", stored.settings.block.get("block")) == stored.settings.block.get("block"):
        kept |= stored.settings.block
    return kept | dict(options)


def _stored_baseline(stored: Result, options: Options, dt: float) -> Controller:
    old = stored.baseline
    if not systems.has_gains(options):
        return systems.adjusted(at_another_rate(old, dt), options)
    law: dict[str, Any] = {}
    if (
        old.basis.is_pid
        and ("kp" in options or "kc" in options)
        and options.get("block") == stored.settings.block.get("block")
    ):
        law = {"b": old.b}
        if old.basis.tf is not None and ("kd" in options or "td" in options):
            law |= {"tf": old.basis.tf, "c": old.c}
    return systems.baseline_from(law | dict(options), dt)


def write(result: Result, options: Options, folder: Path) -> list[Path]:
    """The result, its report and its C, as one set."""
    files: dict[Path, str | bytes] = {folder / "result.json": result_text(result)}
    if options.get("report", True):
        from ..report.page import report_html

        files[folder / "report.html"] = report_html(result)
    files |= firmware.code_files(result, result.settings.export, folder)
    return write_files(
        files, [folder / "report.html", *firmware.optional_parts(folder, result.settings.export["name"])]
    )
