"""Checks on the data and the fit. Each gives its cause and its cure."""

import math
from typing import Any

import numpy as np

from ..runtime.arguments import Array
from .estimate import Estimate
from .experiment import Experiment
from .model import Finding, PlantModel
from .outliers import resolution

GENERAL_TEST = (
    "With the loop in manual, switch the input between two levels, far enough apart to move the output by ten times "
    "its noise. Hold each level for a tenth to a half of the settling time, for ten settling times in all."
)


def better_test(model: PlantModel) -> str:
    """A test sized for this plant."""
    settling = max(model.settling_time, 5 * model.dt)
    return (
        f"With the loop in manual, switch the input at random between two levels as far apart as the process allows, "
        f"holding each for {_rounded(max(settling / 10, model.dt))} to {_rounded(settling)} s, for at least "
        f"{_rounded(max(10 * settling, 2 * model.dt * (model._origin.rows if model._origin else 0)))} s."
    )


def _rounded(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):g}"


def no_response() -> Finding:
    message = (
        "The output shows no clear response to the input: there is too little excitation, or the columns are wrong or "
        f"swapped. {GENERAL_TEST}"
    )
    return Finding("no-response", message, blocking=True)


def narrow_excitation(u: Array) -> list[Finding]:
    """One sinusoid or one ramp says nothing about any other frequency."""
    curvature, slope = np.diff(u, 3), np.diff(u)[1:-1]
    left = curvature - slope * (curvature @ slope) / (slope @ slope + 1e-300)
    if np.linalg.norm(left) > 1e-2 * np.linalg.norm(curvature) + 1e-6 * np.linalg.norm(slope):
        return []
    message = f"The input is a single ramp or sinusoid, which is too little excitation to show dynamics. {GENERAL_TEST}"
    return [Finding("narrow-excitation", message, blocking=True)]


def weak_excitation(model: PlantModel) -> list[Finding]:
    low, high = model.gain_interval
    doubt = (high - low) / 2 / (np.abs(np.cumsum(model.mean)).max() or 1.0)
    if doubt < 0.35:
        return []
    message = f"There is little excitation against the noise: the gain is only known to lie in {low:.3g} to {high:.3g}."
    return [Finding("weak-excitation", f"{message} {better_test(model)}", blocking=bool(doubt > 1))]


def not_settling(mean: Array, horizon: int) -> list[Finding]:
    """The step response must level off within the lags that the log shows well."""
    step = np.cumsum(mean)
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
        f"The output drifts on its own, by about {share:.0%} of its response to the input. The fit allows for that, but "
        "a slow response can hide in it. Test while the process is steady, or switch the input more often."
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


def poor_fit(estimate: Estimate) -> list[Finding]:
    if estimate.fit >= 0.4:
        return []
    message = (
        f"The fit is poor ({max(estimate.fit, 0):.0%}): noise, another input or nonlinearity moves the output more than "
        "this input does. Check the columns, hold other inputs steady, and test with larger moves."
    )
    vague = np.linalg.norm(estimate.factor) > 0.6 * np.linalg.norm(estimate.mean)
    return [Finding("poor-fit", message, blocking=bool(estimate.fit < 0.15 and vague))]


def same_row_response(estimate: Estimate) -> list[Finding]:
    first, doubt = abs(estimate.mean[0]), np.linalg.norm(estimate.factor[0])
    if first <= 4 * doubt or first < 0.2 * np.abs(estimate.mean).max():
        return []
    message = (
        "The output responds in the same row as the input. A sampled controller sees its effect a sample later; if the "
        "logger reads y after it writes u, shift y down by one row, or the model will lack that delay."
    )
    return [Finding("same-row", message)]


def clipped_output(y: Array, experiment: Experiment, fit: float) -> list[Finding]:
    """A signal at a limit stops dead there, or loses its noise. One that merely settles does neither."""
    y = y[experiment.first_move :]
    steps, quantum = np.abs(np.diff(y)), resolution(y)
    if len(np.unique(y)) < 6 or (experiment.is_rich and fit > 0.99):
        return []
    for limit in (y.max(), y.min()):
        stuck = (y[1:] == limit) & (y[:-1] == limit)
        stuck[: np.argmax(y != limit)] = False  # still at rest
        if stuck.sum() < max(5, 0.02 * len(y)):
            continue
        free = (y[2:] != limit) & (y[1:-1] != limit) & (y[:-2] != limit)
        noise = np.median(np.abs(np.diff(y, 2))[free]) if free.any() else 0.0
        arrivals = np.flatnonzero(stuck[2:] & ~stuck[1:-1])
        approach = np.median(steps[arrivals]) if len(arrivals) else 0.0
        if noise > max(2.5 * quantum, 2e-3 * np.ptp(y)) or approach > max(2.5 * quantum, 0.1 * steps.max()):
            message = (
                f"The output is clipped at {limit:g} in {stuck.mean():.0%} of the test, which hides part of the "
                "response. Test with smaller moves, or away from that limit."
            )
            return [Finding("clipped", message, blocking=bool(stuck.mean() > 0.05))]
    return []


def clipped_input(u: Array) -> list[Finding]:
    at_limit = (u == u.max()) | (u == u.min())
    visits = np.count_nonzero(np.diff(at_limit))
    if at_limit.mean() < 0.1 or visits < 6 or len(np.unique(u)) < max(30, math.sqrt(len(u))):
        return []
    message = (
        f"The input is clipped in {at_limit.mean():.0%} of the log. That is harmless if the log shows what the "
        "actuator really did; otherwise test inside its range."
    )
    return [Finding("clipped-input", message)]
