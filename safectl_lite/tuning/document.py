"""A Result as the JSON document that docs/formats.md describes, and back."""

import base64
import hashlib
import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import InputError
from ..identification.model import Finding, Origin, PlantModel
from ..lti.basis import Basis
from ..lti.controller import Controller
from ..lti.transfer import TransferFunction
from ..runtime.arguments import Array, frozen
from ..runtime.files import PathLike, as_path, json_text, read_json, require_version
from .check import Check
from .performance import Performance
from .result import Result, Settings, Verdict

FORMAT_VERSION = 1


def result_text(result: Result) -> str:
    basis, model = result.baseline.basis, result.model
    document = {
        "format_version": FORMAT_VERSION,
        "verdict": result.verdict,
        "reason": result.reason,
        "warnings": result.warnings,
        "controller": {"rho": result.controller.rho.tolist(), **_system(result.controller)},
        "baseline": {"rho": result.baseline.rho.tolist(), **_system(result.baseline)},
        "basis": {"names": basis.names, "tf": basis.tf, "functions": [_system(function) for function in basis]},
        "reference": _system(result.reference),
        "settings": asdict(result.settings),
        "objective": result.objective,
        "check": asdict(result.check),
        "before": asdict(result.before),
        "after": asdict(result.after),
        "log": None if model._origin is None else {**asdict(model._origin), "trace": _packed(model._origin.trace)},
        "model": {**model_summary(model), "mean": model.mean.tolist(), "factor": _packed(model.factor)},
        "regrets": _packed(result._regrets),
    }
    return json_text({**document, "checksum": _checksum(document)})


def model_summary(model: PlantModel) -> dict[str, Any]:
    names = ("gain", "gain_interval", "delay", "settling_time", "fit", "trusted", "dt", "radius", "alpha")
    return {name: getattr(model, name) for name in names} | {"findings": list(map(asdict, model._findings))}


def load_result(path: PathLike) -> Result:
    """Read what `Result.save` or `safectl-lite tune --out` wrote. The log is not needed."""
    file = as_path(path, "path")
    document = read_json(file, "result file")
    require_version(document.get("format_version"), FORMAT_VERSION, file, "result file")
    try:
        # Changed gains under an unchanged verdict would be flashed as "improved".
        if document["checksum"] != _checksum(document):
            raise ValueError("its content does not match its checksum")
        return _result(document)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is damaged or was edited ({cause}). Restore it, or tune again.") from None


def _checksum(document: dict[str, Any]) -> str:
    """Over the values that decide what is flashed, however the JSON is laid out."""
    keys = ("verdict", "controller", "baseline", "basis", "reference", "settings", "check", "model")
    canonical = json.loads(
        json.dumps([document[key] for key in keys]), parse_int=_plain_number, parse_float=_plain_number
    )
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()


def _plain_number(text: str) -> float:
    return float(text) + 0.0  # 1 and 1.0 are the same number, and so are 0.0 and -0.0


def _system(system: TransferFunction | Controller) -> dict[str, Any]:
    return {"num": system.num.tolist(), "den": system.den.tolist(), "dt": system.dt}


def _packed(array: Array) -> dict[str, Any]:
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _unpacked(packed: dict[str, Any], rows: tuple[int, ...] | None = None) -> Array:
    array = np.frombuffer(base64.b64decode(packed["float64"], validate=True), "<f8").reshape(packed["shape"])
    if array.ndim != 2 or not array.size or (rows and len(array) not in rows):
        raise ValueError(f"an array has the shape {array.shape}")
    return frozen(array.astype(float))


def _model(stored: dict[str, Any], log: dict[str, Any] | None) -> PlantModel:
    model = PlantModel(stored["mean"], _unpacked(stored["factor"]), stored["radius"], stored["dt"])
    model.alpha, model._findings = stored["alpha"], [Finding(**finding) for finding in stored["findings"]]
    if log is not None:
        texts = {name: str(log[name]) for name in ("source", "sha256", "input_name", "output_name", "estimator")}
        model._origin = Origin(
            rows=int(log["rows"]), fit=float(log["fit"]), trace=_unpacked(log["trace"], (4,)), **texts
        )
    return model


def _performance(stored: dict[str, Any]) -> Performance:
    if not all(value is None or math.isfinite(value) for value in stored.values()):
        raise ValueError("a figure is not a finite number")
    return Performance(**stored)


def _result(document: dict[str, Any]) -> Result:
    stored, settings = document["basis"], document["settings"]
    basis = Basis([TransferFunction(**function) for function in stored["functions"]], stored["names"], stored["tf"])
    if not isinstance(document["warnings"], list):
        raise ValueError("its warnings are not a list")
    return Result(
        Verdict(document["verdict"]),
        str(document["reason"]),
        list(map(str, document["warnings"])),
        Controller(document["controller"]["rho"], basis),
        Controller(document["baseline"]["rho"], basis),
        TransferFunction(**document["reference"]),
        _model(document["model"], document["log"]),
        Settings(**{**settings, "limits": settings["limits"] and tuple(settings["limits"])}),
        float(document["objective"]),
        Check(**document["check"]),
        _performance(document["before"]),
        _performance(document["after"]),
        _unpacked(document["regrets"], (1, 2)),
    )
