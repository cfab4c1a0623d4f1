"""A job's options as a baseline and a reference."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..identification.model import PlantModel
from ..lti.controller import Controller
from ..lti.reference import first_order, second_order
from ..lti.transfer import TransferFunction
from ..runtime.arguments import non_negative, positive
from ..runtime.threads import serial_blas
from ..tuning.reference_choice import Shape, choose_shape, reference_delay
from ..tuning.tune import describe_shape, require_stable_baseline
from .options import flag

Options = Mapping[str, Any]

# Each form's leading option, and those that may go with it.
_BASELINE_FORMS = {"kp": ["ki", "kd", "tf"], "kc": ["ti", "td", "tf"], "fir": ["integrator"], "rho": ["basis"]}
_REFERENCE_FORMS = {"tau": ["delay"], "omega": ["damping", "delay"], "reference": [], "delay": []}


def _form(options: Options, forms: Mapping[str, list[str]]) -> str | None:
    given = [name for name in options if name in forms or any(name in others for others in forms.values())]
    lead = next((name for name in forms if name in options), None)
    for name in given:
        if lead is None:
            raise InputError(f"{flag(name)} needs {' or '.join(flag(key) for key in forms if name in forms[key])} too.")
        if name not in (lead, *forms[lead]):
            raise InputError(f"{flag(name)} does not go with {flag(lead)}. Give one form only.")
    return lead


def check_forms(options: Options, *, needs_baseline: bool) -> None:
    _form(options, _REFERENCE_FORMS)
    if _form(options, _BASELINE_FORMS) is None and needs_baseline:
        raise InputError(
            "Give the gains now in the loop, as --kp with --ki and --kd, or in another form (see --help). "
            "If there are none yet, `safectl-lite inspect` suggests a PI."
        )


def baseline_from(options: Options, dt: float) -> Controller | None:
    form = _form(options, _BASELINE_FORMS)
    if "tf" in options and "kd" not in options and "td" not in options:
        raise InputError("--tf filters the derivative, so it needs --kd or --td too.")
    if form == "kp":
        return Controller.pid(options["kp"], options.get("ki"), options.get("kd"), dt=dt, tf=options.get("tf"))
    if form == "kc":
        kc = options["kc"]
        ki = kc / positive(options["ti"], "--ti (leave it out for no integral)") if "ti" in options else None
        kd = kc * non_negative(options["td"], "--td") if "td" in options else None
        return Controller.pid(kc, ki, kd, dt=dt, tf=options.get("tf"))
    if form == "fir":
        return Controller.fir(options["fir"], integrator=options.get("integrator", False), dt=dt)
    if form == "rho":
        if "basis" not in options:
            raise InputError("--rho needs --basis too: one NUM/DEN for each gain.")
        return Controller(options["rho"], [_parse_system(text, "--basis", dt) for text in options["basis"]])
    return None


def reference_from(options: Options, model: PlantModel, baseline: Controller) -> tuple[TransferFunction, str] | None:
    """With its description. What the options leave out is chosen from the model."""
    form = _form(options, _REFERENCE_FORMS)
    if form is None:
        return None
    if form == "reference":
        return _parse_system(options["reference"], "--reference", model.dt), f"--reference {options['reference']}"
    delay = non_negative(options["delay"], "--delay") if "delay" in options else reference_delay(model)
    source = "" if "delay" in options else " (the delay is the model's)"
    if form == "omega":
        omega, damping = options["omega"], options.get("damping", 1.0)
        note = f"second order, --omega {omega:g} --damping {damping:g} --delay {delay:g}{source}"
        return second_order(omega, damping, delay=delay, dt=model.dt), note
    if form == "tau":
        shape = Shape(options["tau"], delay)
    else:
        with serial_blas():
            require_stable_baseline(model, baseline, options.get("method", "safe"))
            shape, source = choose_shape(model, baseline, delay), " (tau is chosen from the model)"
    return first_order(shape.lag, delay=shape.delay, dt=model.dt), describe_shape(shape) + source


def _parse_system(text: str, option: str, dt: float) -> TransferFunction:
    num, slash, den = text.partition("/")
    try:
        parts = [
            list(map(float, part.strip("[]() ").replace(",", " ").split())) for part in (num, den if slash else "1")
        ]
    except ValueError:
        raise InputError(
            f"{option} {text!r} is not NUM/DEN. Separate coefficients by commas, as in 0,0.2/1,-0.8."
        ) from None
    return TransferFunction(parts[0], parts[1], dt)
