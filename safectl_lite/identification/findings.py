"""Checks on the fit. Each gives its cause and its cure."""

from typing import Any

import numpy as np

from ..runtime.arguments import Array
from ..runtime.limits import MAX_TAPS
from .estimate import Estimate
from .experiment import Experiment
from .model import Finding


def not_settling(mean: Array, horizon: int) -> list[Finding]:
    """The step response must level off within the lags that the log shows well."""
    step = np.cumsum(mean)
    if horizon > MAX_TAPS == len(step) and np.ptp(step[-MAX_TAPS // 4 :]) > 0.03 * np.abs(step).max():
        message = (
            f"The response does not settle within the limit of {MAX_TAPS:,} taps: the plant is integrating, or is "
            "sampled far faster than it moves. In the second case, run the controller and the log more slowly."
        )
        return [Finding("not-settling", message, blocking=True)]
    late = step[round(0.75 * horizon) - 1 :]
    return [unsettled()] if len(late) > 2 and np.ptp(late) >= 0.14 * np.abs(step[:horizon]).max() else []


def unsettled() -> Finding:
    message = (
        "The response does not settle: the plant is integrating or unstable, which is not supported, or the log is too "
        "short. If it does settle, log for longer, and hold the input until it has."
    )
    return Finding("not-settling", message, blocking=True)


def order_too_low(mean: Array, order: int) -> list[Finding]:
    step = np.cumsum(mean)
    needed = 1 + np.count_nonzero(np.maximum.accumulate(np.abs(step - step[-1])[::-1]) > 0.02 * np.abs(step).max())
    if order >= needed:
        return []
    message = f"The response does not settle within {order} taps. Raise the order to {needed} or more, or leave it out."
    return [Finding("order-too-low", message, blocking=True)]


def drift(unexplained: Array, response: Array, rich: bool) -> list[Finding]:
    """Drift is a change of level that stands clear of the fast noise."""
    change = 1.2 * np.ptp([part.mean() for part in np.array_split(unexplained, 6)])  # a ramp ends beyond the middles
    if change < 3 * np.median(
        [part.std() for part in np.array_split(unexplained, max(2, min(12, len(response) // 30)))]
    ):
        return []
    share = change / (np.ptp(response) or 1.0)
    if share < 0.1:
        return []
    message = (
        f"The output drifts on its own, by about {share:.0%} of its response to the input. The fit allows for that, "
        "but a slow response can hide in it. Test while the process is steady, or switch the input more often."
    )
    return [Finding("drift", message, blocking=bool(share > (5.0 if rich else 1.0)))]


def varying_gain(spread: float) -> list[Finding]:
    if spread < 0.08:
        return []
    message = (
        f"The gain differs by about {spread:.0%} between parts of the log, so the plant is nonlinear or disturbed. The "
        "uncertainty was widened by that much. Test with smaller moves, around the usual operating point."
    )
    return [Finding("varying-gain", message, blocking=spread > 0.35)]


def outliers(samples: Any, rows: int) -> list[Finding]:
    if len(samples) == 0:
        return []
    shown = ", ".join(str(sample + 1) for sample in samples[:5]) + (", ..." if len(samples) > 5 else "")
    message = (
        f"{len(samples)} outlier(s) in the output (sample {shown}) were replaced by the model's values. "
        "Check the sensor and the logger."
    )
    return [Finding("outliers", message, blocking=len(samples) > 0.1 * rows)]


def poor_fit(estimate: Estimate, experiment: Experiment) -> list[Finding]:
    if estimate.fit >= 0.4:
        return []
    message = (
        f"The fit is poor ({max(estimate.fit, 0):.0%}): noise, another input or nonlinearity moves the output more "
        "than this input does. Check the columns, hold other inputs steady, and test with larger moves."
    )
    vague = np.linalg.norm(estimate.factor) > 0.6 * np.linalg.norm(estimate.mean)
    return [
        Finding(
            "poor-fit",
            message,
            blocking=bool(estimate.fit < 0.15 and vague if experiment.is_rich else estimate.fit < 0.3),
        )
    ]


def same_row_response(estimate: Estimate) -> list[Finding]:
    first, doubt = abs(estimate.mean[0]), np.linalg.norm(estimate.factor[0])
    if first <= 4 * doubt or first < 0.2 * np.abs(estimate.mean).max():
        return []
    message = (
        "The output responds in the same row as the input. A sampled controller sees its effect a sample later; if the "
        "logger reads y after it writes u, shift y down by one row, or the model will lack that delay."
    )
    return [Finding("same-row", message)]
