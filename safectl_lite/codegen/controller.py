"""The controller as C."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..laws.realisation import Realisation, realise
from ..lti import pid_forms
from ..lti.controller import Controller, as_controller
from ..runtime.arguments import Array, choice
from ..runtime.files import PathLike, as_path, write_files
from .fixed_point import checked_scales, integer_values
from .output_range import Limits, checked_guard, checked_limits, rounded_inward
from .rendering import Literals, render, require_c_name

REALS = ("float", "double", "integer")
_HEADROOM = 1e8  # between the largest usable error's terms and overflow
_REGION_ROUNDING = 1e-5  # of the terms of a half-plane, so that gains on its edge pass in float


def export_controller(
    controller: Any,
    folder: PathLike,
    *,
    name: str,
    real: str = "float",
    limits: Sequence[float | None] | None = None,
    baseline: Controller | None = None,
    sensor_range: Sequence[float | None] | None = None,
    safe_output: float | None = None,
    bad_samples: int | None = None,
    sensor_counts: int | None = None,
    actuator_counts: int | None = None,
) -> list[Path]:
    """Write NAME.c and NAME.h, and return their paths. `limits` is (lowest, highest) output; None leaves a side open.

    Give a Result to have its baseline, verdict, limits and safe region in the code too. With a `baseline`,
    NAME_select switches between the two at run time. A measurement outside `sensor_range` is a bad sample, and after
    `bad_samples` of them in a row the output is `safe_output`. `real="integer"` needs both ranges and their counts.
    """
    options = {"name": name, "real": real, "limits": limits, "sensor_range": sensor_range, "safe_output": safe_output}
    options |= {"bad_samples": bad_samples, "sensor_counts": sensor_counts, "actuator_counts": actuator_counts}
    return write_files(controller_files(controller, as_path(folder, "folder"), options, baseline))


def controller_files(
    source: Any, folder: Path, options: Mapping[str, Any], baseline: Controller | None = None
) -> dict[Path, str]:
    name, real = require_c_name(options["name"]), choice(options.get("real", "float"), "real", REALS)
    guard = checked_guard(options.get("sensor_range"), options.get("safe_output"), options.get("bad_samples"))
    about = {"verdict": "none; these gains were exported without a check.", "input": "u", "output": "y"}
    limits, result = options.get("limits"), source if hasattr(source, "verdict") else None
    if result is not None:
        about["verdict"] = f"{result.verdict}{'' if result.settings.goal else ', for a reference'}. {result.reason}"
        if (origin := result.model.origin) is not None:
            about |= {"input": origin.input_name, "output": origin.output_name}
        limits = result.settings.limits if limits is None else limits
        source, baseline = result.controller, baseline or result.baseline
    laws, limits = _laws(source, baseline), checked_limits(limits) or (None, None)
    values = {"about": about, "controller": laws["new"], "guard": guard}
    values["forms"] = {label: _forms(law) for label, law in laws.items()}
    if real == "integer":
        scales = checked_scales(
            guard.sensor_range, options.get("sensor_counts"), limits, options.get("actuator_counts")
        )
        template, literal = "integer", Literals("double")
        values |= integer_values(laws, scales, guard)
    elif options.get("sensor_counts") is not None or options.get("actuator_counts") is not None:
        raise InputError("Counts are for integer C. Give --real integer too, or leave them out.")
    else:
        template, literal = "controller", Literals(real)
        values |= _floating_values(laws, limits, literal, None if result is None else result.safe_region())
    return {folder / f"{name}.{end}": render(f"{template}.{end}", name, literal, **values) for end in "hc"}


def _laws(new: Any, baseline: Any) -> dict[str, Controller]:
    laws = {"new": as_controller(new, "controller")}
    if not laws["new"].basis.dt_is_known:
        raise InputError(
            "The controller's sample time is unknown (dt=True), and the C must state it. Give dt in seconds."
        )
    if baseline is not None:
        laws["baseline"] = as_controller(baseline, "baseline", laws["new"].dt)
        if list(map(repr, laws["baseline"].basis)) != list(map(repr, laws["new"].basis)):
            raise InputError("The baseline and the controller need the same basis: the same terms, dt and tf.")
    return laws


def _floating_values(laws: Mapping[str, Controller], limits: Limits, literal: Literals, region: Any) -> dict[str, Any]:
    parts, rho = realise(laws["new"].basis), laws["new"].rho
    gains = {label: _gain_set(parts, law.rho) | _weights(law) for label, law in laws.items()}
    sizes = [np.abs(each["coefficients"]).max() for each in gains.values()]
    literal.require_no_underflow([*(each["integral"] for each in gains.values()), *sizes])
    headroom = min(_HEADROOM * max(1, *sizes), float(np.finfo(literal.kind).max))
    return {
        "parts": parts,
        "gains": gains,
        "weighted": any(np.any(law.basis.weights != 1) for law in laws.values()),
        "memory": sum(section.order for section in parts.sections),
        "per_gain": np.array([_gain_set(parts, unit)["coefficients"] for unit in np.eye(len(rho))]).T,
        "region": _region_rows(
            rho, *(region or (np.vstack([np.eye(len(rho)), -np.eye(len(rho))]), np.append(rho, -rho)))
        ),
        "has_region": region is not None,
        "limits": rounded_inward(limits, literal),
        "headroom": headroom,
        "single": Literals("float"),
    }


def _region_rows(rho: Array, A: Array, b: Array) -> Array:
    """Each scaled to terms of about 1 at the tuned gains. A bound on a sign stays exact."""
    sizes = np.abs(A) @ np.abs(rho) + np.abs(b)
    rows = np.column_stack([A, b + _REGION_ROUNDING * sizes * (b != 0)])
    return rows / np.where(sizes > 0, sizes, np.abs(A).max(axis=1))[:, None]


def _gain_set(parts: Realisation, rho: Array) -> dict[str, Any]:
    nums = [rho @ section.numerators for section in parts.sections]
    states = [section.resting_state(rho) for section in parts.sections]
    direct, integral, resting = rho @ parts.direct, rho @ parts.integral, [value for state in states for value in state]
    first_output = direct + integral + sum(num[0] + state[0] for num, state in zip(nums, states, strict=True))
    return {
        "direct": direct,
        "integral": integral,
        "first_output": first_output,
        "nums": nums,
        "resting": resting,
        "coefficients": np.concatenate([[direct, integral, first_output], *nums, resting]),
    }


def _weights(law: Controller) -> dict[str, float]:
    return {"withheld": law.rho[0] * (1 - law.b), "unweighted": 1 - law.c}


def _forms(controller: Controller) -> dict[str, Any]:
    return {
        "parallel": pid_forms.parallel_gains(controller),
        "isa": pid_forms.isa_gains(controller),
        "per_sample": pid_forms.per_sample_gains(controller) if controller.basis.is_pid else None,
        "smoothing": pid_forms.derivative_smoothing(controller),
        "b": controller.b,
        "c": controller.c,
        "arm_pid": pid_forms.arm_pid_gains(controller),
        "biquads": pid_forms.biquad_coefficients(controller),
    }
