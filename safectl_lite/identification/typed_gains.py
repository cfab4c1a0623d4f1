"""Comparing the gains that the user typed with those that the log shows at work."""

import math

from ..logs.log import Log
from ..lti.controller import Controller
from ..lti.pid_forms import at_another_rate, parallel_gains
from .recovery import running_law

_ALIKE = 1.3  # a factor, wide enough for a noisy log
_VISIBLE = 0.2  # kd/(kp·dt), below which a log hardly shows the derivative


def about_typed_gains(log: Log, typed: Controller) -> list[str]:
    """A warning where they differ, which names the usual mistake behind the factor."""
    law = running_law(log) if log.setpoint is not None and typed.basis.is_pid else None
    if law is None or not law.fits:
        return []
    given, found = parallel_gains(typed), parallel_gains(at_another_rate(law.controller, typed.dt))
    ratios = {name: given.get(name, 0.0) / found[name] for name in found if found[name]}
    if abs(found.get("kd", 0.0)) < _VISIBLE * abs(found["kp"]) * log.dt:
        ratios.pop("kd", None)
    # Blocks differ in whether this sample's error is in the sum already, which moves kp by ki·dt.
    if abs(given.get("kp", 0.0) - found["kp"]) <= 1.1 * abs(found.get("ki", 0.0)) * log.dt:
        ratios.pop("kp", None)
    differing = {name: ratio for name, ratio in ratios.items() if not 1 / _ALIKE < ratio < _ALIKE}
    if not differing:
        return []
    shown = ", ".join(f"{name} {value:.3g}" for name, value in found.items())
    causes = " ".join(_cause(name, ratio, typed.dt) for name, ratio in differing.items())
    return [
        f"The gains given are not those at work in the log, which are {shown} (per second, in the log's units). "
        f"{causes} The verdict is against the gains given. Unless they were changed since, correct them or leave them "
        "out, and do not type the new gains with the same mistake."
    ]


def _cause(name: str, ratio: float, dt: float) -> str:
    if ratio <= 0:
        return f"The {name} given {'has the other sign' if ratio else 'is zero'}."
    mistakes = [(100.0, "a factor of 100: per cent against a fraction")]
    if name != "kp":
        mistakes += [(60.0, "a factor of 60: minutes against seconds")]
        mistakes += [(dt, f"a factor of dt ({dt:g} s): per sample against per second")]
    distance, mistake = min((abs(abs(math.log(ratio)) - abs(math.log(factor))), text) for factor, text in mistakes)
    return f"The {name} given is {ratio:.3g} times that{', which looks like ' + mistake if distance < 0.2 else ''}."
