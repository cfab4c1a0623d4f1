"""One tuning job, from a file and options to a result and its files."""

from dataclasses import replace
from pathlib import Path

from ..codegen.controller import checked_limits, controller_files
from ..codegen.rendering import require_c_name
from ..errors import InputError
from ..identification.experiment import describe
from ..identification.identify import identify
from ..identification.model import PlantModel
from ..logs.log import Log
from ..logs.reader import read_log
from ..runtime.files import require_readable, require_replaceable
from ..tuning.document import load_result, result_text
from ..tuning.result import Result
from ..tuning.tune import CHOSEN, tune
from .options import LOG, METHOD, MODEL, flag
from .systems import Options, baseline_from, check_forms, reference_from

DEFAULT_NAME = "controller"


def read(path: Path, options: Options) -> Log:
    given = {option.name: options[option.name] for option in LOG if option.name in options}
    order = given.pop("date_order", None)
    return read_log(path, **given, day_first=None if order is None else order == "day-first")


def fit(log: Log, options: Options) -> PlantModel:
    if options.get("estimator") == "least-squares":  # it knows no offset, so the operating point goes first
        experiment = describe(log.u)
        rest = slice(None if experiment.is_rich else max(experiment.first_move, 1))
        labels = {"input_name": log.input_name, "output_name": log.output_name, "source": log.source}
        log = Log(log.u - log.u[rest].mean(), log.y - log.y[rest].mean(), log.dt, **labels, warnings=log.warnings)
    return identify(log, **{option.name: options[option.name] for option in MODEL if option.name in options})


def run(source: Path, options: Options, folder: Path | None = None) -> Result:
    """Tune from a log or a stored result. What would stop the files from going into `folder` is refused first."""
    name, limits = require_c_name(options.get("name", DEFAULT_NAME)), checked_limits(options.get("limits"))
    if folder is not None:
        require_replaceable(folder / file for file in ("result.json", "report.html", f"{name}.c", f"{name}.h"))
    stored = _stored_result(source, options)
    check_forms(options, needs_baseline=stored is None)
    model = stored.model if stored else fit(read(source, options), options)
    baseline = baseline_from(options, model.dt) or (stored.baseline if stored else None)
    assert baseline is not None
    reference = reference_from(options, model, baseline)
    if reference is None and stored and not stored.settings.reference_note.startswith(CHOSEN):
        reference = stored.reference, stored.settings.reference_note
    method = {option.name: options[option.name] for option in METHOD if option.name in options}
    result = tune(model, baseline, reference and reference[0], **method)
    note = reference[1] if reference else result.settings.reference_note
    limits = limits or (stored.settings.limits if stored else None)
    return replace(result, settings=replace(result.settings, reference_note=note, limits=limits))


def _stored_result(source: Path, options: Options) -> Result | None:
    require_readable(source)
    with source.open("rb") as file:
        if source.suffix.lower() != ".json" and not file.read(256).lstrip().startswith(b'{\n "generator"'):
            return None
    if unused := [flag(option.name) for option in LOG + MODEL if option.name in options]:
        raise InputError(
            f"{source} holds a model already, so {unused[0]} has no effect. Leave it out, or give the log."
        )
    return load_result(source)


def code_files(result: Result, options: Options, folder: Path) -> dict[Path, str | bytes]:
    name, real = options.get("name", DEFAULT_NAME), options.get("real", "float")
    files: dict[Path, str | bytes] = {**controller_files(result, folder, name, real, options.get("limits"))}
    if options.get("problem") or options.get("solver"):
        from ..codegen.problem import problem_files

        if not result.model.trusted:
            raise InputError(f"No problem is exported, since firmware would get gains from it. {result.reason}")
        files |= problem_files(result.problem(), folder, name, real, options.get("solver", False))
    return files


def output_files(result: Result, options: Options, folder: Path) -> dict[Path, str | bytes]:
    from ..report.page import report_html

    code = code_files(result, options, folder)
    return {folder / "result.json": result_text(result), folder / "report.html": report_html(result), **code}
