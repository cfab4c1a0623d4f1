"""Recognising a signal that sat at a limit."""

import math

import numpy as np

from ..runtime.arguments import Array
from .experiment import Experiment
from .model import Finding
from .outliers import resolution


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
