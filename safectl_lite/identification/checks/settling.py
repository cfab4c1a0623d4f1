"""A response that does not level off within the log, or within the model."""

import numpy as np

from ...model.plant_model import PlantModel
from ...model.records import Finding, Flaw
from ...model.settling import settling_samples
from ...runtime.arguments import Array
from ..experiment import Experiment
from ..trust import finding

_UNSEEN = 0.1  # of the step response's range, still to come when the log ends
_SHOWN = 4  # deviations by which the step response stands clear of zero


def runs_away(kind: str) -> list[Finding]:
    """Refuse a plant that is unstable or a double integrator."""
    cause = "is a double integrator, or as good as one over this log" if kind == "double integrator" else "is unstable"
    message = (
        f"The response does not settle, and neither does its slope: the plant {cause}, which is not supported. "
        "Close an inner loop first (on the speed, for a position), and tune the outer loop from a new log."
    )
    return [finding(Flaw.NOT_SETTLING, message)] if kind else []


def not_settled(model: PlantModel, experiment: Experiment) -> list[Finding]:
    """Where the log ends before the response does, the gain is an extrapolation."""
    step = np.cumsum(model.mean)
    unseen = np.abs(step[experiment.longest_lag :] - step[-1]).max(initial=0.0) / np.abs(step).max()
    if unseen < _UNSEEN:
        return []
    message = (
        f"The log ends before the plant has settled, so about {min(unseen, 1):.0%} of its step response is "
        "extrapolated. That tail counts as uncertainty, and a loop depends little on it. A longer test narrows it."
    )
    return [finding(Flaw.UNSETTLED, message)]


def tail_is_the_doubt(model: PlantModel, experiment: Experiment) -> bool:
    """Whether the log shows the gain's sign: the step response has clearly got somewhere, and does not turn back."""
    step, deviations = np.cumsum(model.mean), np.linalg.norm(np.cumsum(model.factor, axis=0), axis=1)
    shown = (step * np.sign(step[-1]) > _SHOWN * deviations)[: experiment.longest_lag]
    return bool(shown.any() and abs(step[-1]) > 0.5 * np.abs(step).max())


def order_too_low(mean: Array, order: int) -> list[Finding]:
    """Where the `order` that was asked for cuts the response short."""
    step = np.cumsum(mean)
    needed = 1 + settling_samples(step, step[-1], np.abs(step).max())
    if order >= needed:
        return []
    message = f"The response does not settle within {order} taps. Raise the order to {needed} or more, or leave it out."
    return [finding(Flaw.ORDER_TOO_LOW, message)]
