"""A Log to a PlantModel, with the checks on the data."""

import numpy as np

from ..errors import InputError, LogError
from ..logs.log import Log, fingerprint
from ..runtime.arguments import choice, probability, whole
from ..runtime.limits import MAX_TAPS, refuse_above
from ..runtime.threads import serial_blas
from . import clipping, excitation, findings
from .estimate import Estimate
from .experiment import Experiment, describe
from .feedback import feedback
from .kernel_estimate import kernel_estimate
from .least_squares import least_squares_estimate
from .model import Finding, Origin, PlantModel, thinned_trace

_FEWEST_ROWS = 20


def identify(log: Log, *, order: int | None = None, estimator: str = "kernel", alpha: float = 0.01) -> PlantModel:
    """Fit an uncertain FIR model of `order` taps, which misses the plant with probability `alpha`.

    "kernel" finds the length, delay, offset, initial transient and noise colour itself. "least-squares" is the
    paper's estimator, for a long, zero-mean test with white noise.
    """
    if not isinstance(log, Log):
        raise InputError(f"identify needs a Log(u, y, dt) or the result of read_log, not {type(log).__name__}.")
    estimator, alpha = choice(estimator, "estimator", ["kernel", "least-squares"]), probability(alpha, "alpha")
    order = None if order is None else whole(order, "order")
    refuse_above(MAX_TAPS, order or 0, "taps", "Use a longer sample time.")
    _require_a_test(log)
    experiment = describe(log.u)
    with serial_blas():
        if estimator == "kernel":
            estimate = kernel_estimate(log.u, log.y, experiment, order, alpha)
        else:
            estimate = least_squares_estimate(log.u, log.y, order, alpha)
        model = PlantModel(estimate.mean, estimate.factor, estimate.radius, log.dt)
        model.alpha = alpha
        trace = thinned_trace(log.dt, log.u, log.y, estimate.fitted + estimate.drift, estimate.first)
        names = log.input_name, log.output_name
        model._origin = Origin(log.source, fingerprint(log), len(log), *names, estimator, estimate.fit, trace)
        model._findings = _check(log, experiment, estimate, model) + [Finding("reading", text) for text in log.warnings]
    return model


def _require_a_test(log: Log) -> None:
    if len(log) < _FEWEST_ROWS:
        raise LogError(f"The log has {len(log)} rows, and a model needs {_FEWEST_ROWS}. {excitation.GENERAL_TEST}")
    for signal, name in ((log.u, log.input_name), (log.y, log.output_name)):
        size = np.abs(signal).max()
        if size > 1e60 or 0 < size < 1e-60:
            raise LogError(
                f"{name} reaches {size:.3g}. Remove error codes from it, or use units that bring it nearer 1."
            )
    if np.ptp(log.u) <= 1e-13 * np.abs(log.u).max():
        raise LogError(
            f"The input ({log.input_name}) never changes, so there is no excitation. Check the column, and that the "
            f"log starts before the first move. {excitation.GENERAL_TEST}"
        )
    if np.ptp(log.y) <= 1e-13 * np.abs(log.y).max():
        raise LogError(f"The output ({log.output_name}) never changes. Check the column and the sensor.")


def _check(log: Log, experiment: Experiment, estimate: Estimate, model: PlantModel) -> list[Finding]:
    found = feedback(log.u, estimate) + estimate.findings + excitation.narrow_excitation(log.u)
    found += clipping.clipped_output(log.y, experiment, estimate.fit)
    if not any(finding.blocking for finding in found):  # these would only restate the cause
        found += (
            excitation.weak_excitation(model) + findings.same_row_response(estimate) + clipping.clipped_input(log.u)
        )
        found += excitation.slow_input(log.u, model)
    found += excitation.repeating_input(log.u, experiment, model)
    return sorted(found + findings.poor_fit(estimate, experiment), key=lambda finding: not finding.blocking)
