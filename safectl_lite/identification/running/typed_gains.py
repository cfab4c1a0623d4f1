"""Comparing a baseline that the user gave with the law that the log shows at work."""

import math
from typing import NamedTuple

from ...lti.controller import Controller
from ...lti.pid_forms import at_another_rate
from .loop_rate import SLOWER
from .recovery import RunningLaw

# Factors within which two gains count as the same, for a law that fits tightly and for one that fits loosely.
_ALIKE = {True: 1.15, False: 1.5}
# Rows that are slower than the loop alias its derivative, and a loose fit then shares that term out among the others.
# Only a wrong unit shows in them. Smaller errors are left to the simulation of the log.
_ALIKE_IF_ALIASED = 5.0
_VISIBLE = 0.2  # kd/(kp·dt), below which a log hardly shows the derivative
_SAME_WEIGHT = 0.1


class Mismatch(NamedTuple):
    """The log's own law at the baseline's rate, and each term that differs."""

    found: Controller
    ratios: dict[str, float]  # of the given gain over the log's
    weights: dict[str, float]  # the log's, where the given ones are others


def mismatch(law: RunningLaw, given: Controller) -> Mismatch:
    """Both are PIDs."""
    found, log_dt = at_another_rate(law.controller, given.dt), law.controller.dt
    is_slower = log_dt >= SLOWER * given.dt
    is_at_its_rate, is_aliased = law.is_tight and not is_slower, is_slower and bool(given.kd) and not law.is_tight
    names = ["kp", "ki"]
    # Blocks differ in whether this sample's error is in the sum already, which moves kp by ki·dt.
    if abs(given.kp - found.kp) <= 1.1 * abs(found.ki) * log_dt:
        names.remove("kp")
    if not is_aliased and max(abs(found.kd), abs(given.kd) * is_at_its_rate) > _VISIBLE * abs(found.kp) * log_dt:
        names.append("kd")
    pairs = {name: (getattr(given, name), getattr(found, name)) for name in names}
    ratios = {
        name: own / seen if seen else math.inf for name, (own, seen) in pairs.items() if seen or own and law.is_tight
    }
    alike = _ALIKE_IF_ALIASED if is_aliased else _ALIKE[is_at_its_rate]
    shown = {"b": found.b} | ({"c": found.c} if found.kd and given.kd else {})
    return Mismatch(
        found,
        {name: ratio for name, ratio in ratios.items() if not 1 / alike < ratio < alike},
        {
            name: value
            for name, value in shown.items()
            if law.shows_weights and abs(value - getattr(given, name)) > _SAME_WEIGHT
        },
    )
