"""What each command does with its arguments."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..codegen.controller import about_other_limits
from ..errors import ChoiceError, InputError
from ..jobs import firmware, job, models, sources
from ..jobs.options import ALL, flag
from ..logs.table import printable
from ..report import text
from ..results.document import load_result, model_summary, result_text
from ..runtime.files import json_text, write_files
from ..tuning.textbook import textbook_pi
from .progress import slow_stages


def _options(arguments: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in ALL and value is not None}


def _written(paths: Sequence[Path], folder: Path) -> str:
    return f"Wrote to {folder}: {', '.join(path.relative_to(folder).as_posix() for path in paths)}"


def _tune(arguments: Namespace) -> int:
    options, folder = _options(arguments), arguments.out
    if folder is None and (options.get("problem") or options.get("solver")):
        raise InputError("--problem and --solver write files, so they need --out DIR.")
    with slow_stages() as announce:
        result = job.run(arguments.logs, options, folder, announce=announce)
        announce("Writing the files")
        paths = [] if folder is None else job.write(result, options, folder)
    if arguments.json:
        print(result_text(result), end="")
    else:
        print(text.summary(result, verbose=arguments.verbose))
        print(_written(paths, folder) if paths else "Add --out DIR to write the report, the result and the C code.")
    if paths and (note := firmware.about_other_sets(folder, result.settings.export["name"])):
        print(note, file=sys.stderr)
    return 0


def _inspect(arguments: Namespace) -> int:
    options = _options(arguments)
    with slow_stages() as announce:
        announce("Reading the log")
        try:
            log = sources.read(arguments.log, options)
        except ChoiceError as error:
            if not error.loops:
                raise
            print(json_text({"loops": error.loops}) if arguments.json else text.loops(str(error), error.loops), end="")
            return 0
        announce("Fitting the model")
        model = models.inspected(log, options)
    if arguments.json:
        read = {"rows": len(log), "dt": log.dt, "input": log.input_name, "output": log.output_name}
        pi = dict(zip(("kp", "ki"), textbook_pi(model), strict=True)) if model.trusted else None
        print(json_text({"log": read, "model": model_summary(model), "warnings": model.warnings, "pi": pi}), end="")
    else:
        print(text.inspection(log, model))
    return 0


def _export(arguments: Namespace) -> int:
    result, folder = load_result(arguments.result), arguments.out or arguments.result.parent
    export = firmware.export_options(_options(arguments), result.settings, folder)
    paths = write_files(firmware.code_files(result, export, folder), firmware.optional_parts(folder, export["name"]))
    print(f"Verdict: {result.verdict}. {about_other_limits(result, export.get('limits'))}".strip())
    print(_written(paths, folder))
    return 0


def _demo(arguments: Namespace) -> int:
    from ..jobs import demo
    from .parser import build_parser

    folder = Path.cwd() / arguments.out if str(arguments.out).startswith("-") else arguments.out
    log = folder / demo.LOG_NAME
    words = ["tune", str(log)]
    for name, value in demo.OPTIONS.items():
        words += [flag(name), *map(str, value if isinstance(value, list) else [value])]
    words += ["--out", str(folder)]
    write_files({folder / name: content for name, content in demo.simulated_logs().items()})
    print(f"This demo tunes a simulated oven from its log at work, {log}, with no gains typed.\n", flush=True)
    _tune(build_parser().parse_args(words))
    print(f"\nOpen {folder / 'report.html'} in a browser. This command repeats the run; adapt it to your own log:")
    print(f"  safectl-lite {shlex.join(words)}")
    return 0


def _batch(arguments: Namespace) -> int:
    from ..jobs.batch import plan, tune_loops

    loops, folder = plan(arguments.file, arguments.out)
    outcomes = tune_loops(loops, folder, None, progress=True)
    width = max(len(printable(outcome.name)) for outcome in outcomes)
    for outcome in outcomes:
        detail = f"{outcome.baseline} -> {outcome.gains}" if outcome.verdict == "improved" else outcome.message
        print(f"{printable(outcome.name):<{width}}  {outcome.verdict:<13}  {printable(detail, 600)}")
    reused = sum(outcome.reused for outcome in outcomes)
    print(f"\n{len(outcomes)} loops, {reused} already done. The table, with the warnings, is {folder / 'summary.csv'}.")
    verdicts = {outcome.verdict for outcome in outcomes}
    return 1 if "crashed" in verdicts else 2 if "error" in verdicts else 0


def _bench(arguments: Namespace) -> int:
    from ..solver_comparison import output
    from ..solver_comparison.comparison import compare_solvers

    paths = output.output_paths(arguments.out) if arguments.out else None
    document = compare_solvers(arguments.problems, arguments.peers, arguments.seconds)
    print(json_text(document) if arguments.json else output.table(document), end="")
    if paths:
        files: dict[Path, str | bytes] = {paths[0]: json_text(document), paths[1]: output.plot(document)}
        print(_written(write_files(files), arguments.out), file=sys.stderr)
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "tune": _tune,
    "inspect": _inspect,
    "export": _export,
    "demo": _demo,
    "batch": _batch,
    "bench": _bench,
}
