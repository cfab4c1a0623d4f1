"""From the kernel fit to a candidate."""

from dataclasses import replace

import numpy as np

from ...knots import between_knots
from ...prepared import Prepared
from ..candidate import PARAMETER_COST, Candidate
from .hyper_search import averaged_posterior, other_onsets
from .passes import last_pass

_SHAPE_PARAMETERS = 3  # the delay, the decay and the onset are fitted too


def kernel_candidate(data: Prepared, integrating: bool) -> Candidate:
    """An integrating plant is fitted to the summed input, and its unknown balance point is the drift's ramp."""
    summed = data.by_stretch(np.cumsum, data.u - data.u.mean() * data.has_transient) if integrating else data.u
    scale = float(summed.std()) if integrating else 1.0
    fit = last_pass(replace(data, u=summed / scale) if integrating else data)
    unknowns, covariance = averaged_posterior(fit.evidence, [fit.hyper, *other_onsets(fit.evidence, fit.hyper)])
    knots, mean, drift = fit.evidence.knots, fit.impulse_of(unknowns) / scale, fit.drift_of(unknowns)
    widths = np.sqrt(np.gradient(knots))  # so that each eigenvalue is an energy over the taps
    values, vectors = np.linalg.eigh(covariance[: len(knots), : len(knots)] * widths * widths[:, None])
    kept = values > 1e-10 * values[-1]
    response, drift = data.response(summed, mean), drift - drift.mean()
    if integrating:
        ramp = np.polyval(np.polyfit(np.arange(len(data)), drift, 1), np.arange(len(data)))
        response, drift = response + ramp, drift - ramp
    return Candidate(
        name="a kernel FIR" + " with an integrator" * integrating,
        data=data,
        mean=mean,
        factor=between_knots(knots, vectors[:, kept] * np.sqrt(values[kept]) / widths[:, None]) / scale,
        response=response,
        drift=drift,
        fitted=fit.explained(unknowns),
        first=fit.background.first,
        complexity=PARAMETER_COST
        * data.oversampling
        * (
            fit.posterior.free_parameters
            + _SHAPE_PARAMETERS
            + len(fit.background.time_constants)
            + data.experiment.is_rich * 2
        ),
        integrating=integrating,
    )
