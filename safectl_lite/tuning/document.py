"""A Result as the JSON document that docs/formats.md describes, and back."""

import base64
import hashlib
import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import InputError
from ..lti.basis import Basis
from ..lti.controller import Controller
from ..lti.transfer import TransferFunction
from ..model.details import annotate, findings_of, origin_of, terms_of, traits_of
from ..model.plant_model import PlantModel
from ..model.records import Finding, Origin, Term, Traits
from ..runtime.arguments import Array, frozen
from ..runtime.files import PathLike, as_path, json_text, read_json, require_version
from .check import Check
from .performance import Performance
from .result import OperatingPoint, Result, Settings, Verdict

FORMAT_VERSION = 2


def result_text(result: Result) -> str:
    basis = result.baseline.basis
    first, *others = map(_stored_point, result.points)
    document = {
        "format_version": FORMAT_VERSION,
        "verdict": result.verdict,
        "reason": result.reason,
        "warnings": result.warnings,
        "controller": _stored_controller(result.controller),
        "baseline": _stored_controller(result.baseline),
        "basis": {"names": basis.names, "tf": basis.tf, "functions": [_system(function) for function in basis]},
        "reference": _system(result.reference),
        "settings": asdict(result.settings),
        "objective": result.objective,
        **first,
        "other_points": others,
        "regrets": _packed(result._regrets),
    }
    return json_text({**document, "checksum": _checksum(document)})


def _stored_controller(controller: Controller) -> dict[str, Any]:
    return {"rho": controller.rho.tolist(), "b": controller.b, "c": controller.c, **_system(controller)}


def _stored_point(point: OperatingPoint) -> dict[str, Any]:
    model, origin = point.model, origin_of(point.model)
    ellipsoid = {"mean": model.mean.tolist(), "factor": _packed(model.factor), "traits": asdict(traits_of(model))}
    return {
        "check": asdict(point.check),
        "before": asdict(point.before),
        "after": asdict(point.after),
        "log": None if origin is None else {**asdict(origin), "trace": _packed(origin.trace)},
        "model": model_summary(model) | ellipsoid,
    }


def model_summary(model: PlantModel) -> dict[str, Any]:
    names = (
        "gain",
        "gain_interval",
        "delay",
        "settling_time",
        "fit",
        "trusted",
        "dt",
        "radius",
        "alpha",
        "integrating",
    )
    lists = {"findings": list(map(asdict, findings_of(model))), "terms": list(map(asdict, terms_of(model)))}
    return {name: getattr(model, name) for name in names} | lists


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
    keys: tuple[str, ...] = ("verdict", "controller", "baseline", "basis", "reference", "settings", "check", "model")
    keys += ("other_points",) if document["format_version"] > 1 or "other_points" in document else ()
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
    ellipsoid = stored["mean"], _unpacked(stored["factor"]), stored["radius"], stored["dt"]
    model = PlantModel(*ellipsoid, integrating=stored.get("integrating", False))
    model.alpha = stored["alpha"]
    annotate(model, findings=[Finding(**finding) for finding in stored["findings"]])
    annotate(model, terms=[Term(**term) for term in stored.get("terms", [])])
    if log is not None:
        texts = {name: str(log[name]) for name in ("source", "sha256", "input_name", "output_name", "estimator")}
        origin = Origin(
            rows=int(log["rows"]),
            fit=float(log["fit"]),
            trace=_unpacked(log["trace"], (4,)),
            reading=str(log.get("reading", "")),
            rivals=tuple(map(str, log.get("rivals", ()))),
            closed_loop=bool(log.get("closed_loop")),
            **texts,
        )
        annotate(model, origin=origin)
    annotate(model, traits=Traits(**stored["traits"]) if "traits" in stored else _traits_of_version_1(model))
    return model


def _traits_of_version_1(model: PlantModel) -> Traits:
    """Version 1 read them off a finding's code and the estimator's name."""
    return Traits(
        doubtful_delay=int(any(finding.code == "same-row" for finding in findings_of(model))),
        noise_counted_twice=(origin := origin_of(model)) is not None and origin.estimator == "least-squares",
    )


def _performance(stored: dict[str, Any]) -> Performance:
    if not all(value is None or math.isfinite(value) for value in stored.values()):
        raise ValueError("a figure is not a finite number")
    return Performance(**stored)


def _point(stored: dict[str, Any]) -> OperatingPoint:
    model, check = _model(stored["model"], stored["log"]), Check(**stored["check"])
    return OperatingPoint(model, check, _performance(stored["before"]), _performance(stored["after"]))


def _controller(stored: dict[str, Any], basis: dict[str, Any]) -> Controller:
    functions = [TransferFunction(**function) for function in basis["functions"]]
    weights = [{"kp": stored.get("b", 1.0), "kd": stored.get("c", 1.0)}.get(name, 1.0) for name in basis["names"]]
    return Controller(stored["rho"], Basis(functions, basis["names"], basis["tf"], weights))


def _result(document: dict[str, Any]) -> Result:
    settings = document["settings"]
    if not isinstance(document["warnings"], list):
        raise ValueError("its warnings are not a list")
    return Result(
        verdict=Verdict(document["verdict"]),
        reason=str(document["reason"]),
        warnings=list(map(str, document["warnings"])),
        controller=_controller(document["controller"], document["basis"]),
        baseline=_controller(document["baseline"], document["basis"]),
        reference=TransferFunction(**document["reference"]),
        settings=Settings(**{**settings, "limits": settings["limits"] and tuple(settings["limits"])}),
        objective=float(document["objective"]),
        **_point(document)._asdict(),
        _regrets=_unpacked(document["regrets"], (1, 2)),
        _other_points=tuple(map(_point, document.get("other_points", []))),
    )
