"""The controller as C."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..lti import pid_forms
from ..lti.controller import Controller, as_controller
from ..runtime.arguments import Array, finite
from ..runtime.files import PathLike, as_path, write_files
from .realisation import Realisation, realise
from .rendering import Literals, render, require_c_name

Limits = tuple[float | None, float | None]


def export_controller(
    controller: Any,
    folder: PathLike,
    *,
    name: str,
    real: str = "float",
    limits: Sequence[float | None] | None = None,
    baseline: Controller | None = None,
) -> list[Path]:
    """Write NAME.c and NAME.h, and return their paths. `limits` is (lowest, highest) output; None leaves a side open.

    Give a Result to have its baseline, verdict and limits in the code too. With a `baseline`, NAME_select switches
    between the two at run time.
    """
    return write_files(controller_files(controller, as_path(folder, "folder"), name, real, limits, baseline))


def controller_files(
    source: Any, folder: Path, name: str, real: str, limits: Any = None, baseline: Controller | None = None
) -> dict[Path, str]:
    name, literal = require_c_name(name), Literals(real)
    about = {"verdict": "none; these gains were exported without a check.", "input": "u", "output": "y"}
    if hasattr(source, "verdict"):
        about["verdict"] = f"{source.verdict}. {source.reason}"
        if (origin := source.model._origin) is not None:
            about |= {"input": origin.input_name, "output": origin.output_name}
        limits = source.settings.limits if limits is None else limits
        source, baseline = source.controller, baseline or source.baseline
    laws = {"new": as_controller(source, "controller")}
    if baseline is not None:
        laws["baseline"] = _in_same_basis(as_controller(baseline, "baseline"), laws["new"])
    parts = realise(laws["new"].basis)
    gains = {label: _gain_set(parts, law.rho, literal) for label, law in laws.items()}
    values = {
        "about": about,
        "controller": laws["new"],
        "forms": {label: _forms(law) for label, law in laws.items()},
        "parts": parts,
        "gains": gains,
        "limits": _inward(checked_limits(limits) or (None, None), literal),
        "largest_error": float(np.finfo(literal.kind).max) / 1e8 / max(1, *(g["largest"] for g in gains.values())),
        "single": Literals("float"),
    }
    return {folder / f"{name}.{end}": render(f"controller.{end}", name, literal, **values) for end in "hc"}


def checked_limits(limits: Any) -> Limits | None:
    if limits is None:
        return None
    if isinstance(limits, str) or not isinstance(limits, Sequence | np.ndarray) or len(limits) != 2:
        raise InputError(f"limits must be (lowest, highest) output, not {limits!r}.")
    low, high = (
        None if limit is None or limit == side * math.inf else finite(limit, "Each limit")
        for limit, side in zip(limits, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"The lower limit, {low:g}, must be below the upper one, {high:g}.")
    return low, high


def _inward(limits: Limits, literal: Literals) -> Limits:
    """Rounded so that the output never passes the limit as the user gave it."""

    def rounded(limit: float | None, side: int) -> float | None:
        if limit is None:
            return None
        near = literal.kind(literal(limit).rstrip("f"))
        return float(np.nextafter(near, literal.kind(-side * math.inf)) if side * float(near) > side * limit else near)

    return rounded(limits[0], -1), rounded(limits[1], 1)


def _in_same_basis(baseline: Controller, controller: Controller) -> Controller:
    if list(map(repr, baseline.basis)) != list(map(repr, controller.basis)):
        raise InputError("The baseline and the controller need the same basis: the same terms, dt and tf.")
    return baseline


def _gain_set(parts: Realisation, rho: Array, literal: Literals) -> dict[str, Any]:
    nums = [rho @ section.numerators for section in parts.sections]
    resting = [section.resting_state(rho) for section in parts.sections]
    direct, integral = rho @ parts.direct, rho @ parts.integral
    sizes = [abs(direct), abs(integral), *(np.abs(values).max() for values in nums + resting)]
    literal.require_no_underflow([integral, max(sizes)])
    first_output = direct + integral + sum(num[0] + state[0] for num, state in zip(nums, resting, strict=True))
    return {
        "direct": direct,
        "integral": integral,
        "first_output": first_output,
        "nums": nums,
        "resting": [value for state in resting for value in state],
        "largest": max(sizes),
    }


def _forms(controller: Controller) -> dict[str, Any]:
    return {
        "parallel": pid_forms.parallel_gains(controller),
        "isa": pid_forms.isa_gains(controller),
        "per_sample": pid_forms.per_sample_gains(controller) if controller.basis.is_pid else None,
        "arm_pid": pid_forms.arm_pid_gains(controller),
        "biquads": pid_forms.biquad_coefficients(controller),
    }
