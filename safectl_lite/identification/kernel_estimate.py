"""From the kernel fit to an estimate whose uncertainty can be relied on."""

import math

import numpy as np
from scipy.special import chdtri

from ..lti.signals import convolve
from ..runtime.arguments import Array
from . import findings
from .estimate import Estimate
from .excitation import no_response
from .experiment import Experiment
from .fit import Fit
from .hyper_search import averaged_posterior, other_onsets
from .kernel_fit import KernelFitter
from .noise import whiten
from .outliers import resolution, wild_values
from .regressors import between_knots

# The posterior treats the noise model as known. These factors on its deviations were set with bench/coverage.py.
_CAUTION = {"many moves": 1.3, "few moves": 1.7}
_LEAST_GAIN_DOUBT = 0.002


def kernel_estimate(u: Array, y: Array, experiment: Experiment, order: int | None, alpha: float) -> Estimate:
    wild, y = wild_values(y)
    u_scale, y_scale, y_level = u.std(), y.std(), y.mean()
    fitter = KernelFitter((u - experiment.rest_level) / u_scale, (y - y_level) / y_scale, experiment)
    fit = fitter.run()
    rivals = [] if fit.evidence.ringing else other_onsets(fit.evidence, fit.hyper)
    unknowns, covariance = averaged_posterior(fit.evidence, [fit.hyper, *rivals])
    mean, fitted, drift = fit.impulse_of(unknowns), fit.explained(unknowns), fit.drift_of(unknowns)
    response, residual = convolve(fit.u, mean), (fit.y - fitted)[fit.background.first :]
    white = whiten(np.array([response[fit.background.first :], residual]), fit.filters)
    spread = _gain_spread(*white)
    rounding = _rounding_bias(resolution(y) / y_scale, residual) / (np.ptp(response) + 1e-3)
    knots = slice(fit.evidence.ramp)
    caution = _CAUTION["many moves" if experiment.is_rich else "few moves"]
    covariance = caution**2 * _slow_noise_excess(white[1]) * covariance[knots, knots]
    covariance += (spread**2 + rounding**2 + _LEAST_GAIN_DOUBT**2) * np.outer(unknowns[knots], unknowns[knots])
    factor = _factor(fit, covariance)
    taps = order or _taps_needed(mean, factor)
    padding = max(taps - len(mean), 0)
    estimate = Estimate(
        np.pad(mean[:taps], (0, padding)) * (y_scale / u_scale),
        np.pad(factor[:taps], ((0, padding), (0, 0))) * (y_scale / u_scale),
        math.sqrt(chdtri(factor.shape[1], alpha)),
        fit.y * y_scale + y_level,
        (fitted - drift + drift.mean()) * y_scale + y_level,
        response * y_scale,
        fit.background.first,
        drift=(drift - drift.mean()) * y_scale,
    )
    # Around a few moves, a start that is not at rest counts as drift too.
    unexplained = (drift + fit.y - fitted if experiment.is_rich else fit.y - response)[fit.background.first :]
    if not _shows_response(fit):
        runs_away = np.ptp(drift) > 10 * residual.std()
        estimate.findings += [findings.unsettled()] * bool(runs_away) + [no_response()]
    else:
        estimate.findings += findings.not_settling(mean, experiment.longest_lag) or (
            [findings.unsettled()] if fitter.may_integrate(fit) else []
        )
        estimate.findings += findings.drift(unexplained, response, experiment.is_rich) + findings.varying_gain(spread)
    estimate.findings += findings.order_too_low(mean, taps) + findings.outliers(
        np.union1d(wild, fitter.outliers), len(y)
    )
    return estimate


def _shows_response(fit: Fit) -> bool:
    """Whether the input explains the output clearly better than drift alone can."""
    silent = fit.hyper._replace(size=-60.0)
    rivals = (silent._replace(wander=silent.wander + more) for more in (0, 2, 4, 7, 10))
    return fit.cost < min(map(fit.evidence.beside(()).cost, rivals)) - 10


def _rounding_bias(quantum: float, residual: Array) -> float:
    """A level is misread by up to half a quantum for as long as it is held, unless noise dithers it."""
    dither = max(residual.var() - quantum**2 / 6, 0.0)
    return 0.4 * quantum * math.exp(-12 * dither / quantum**2) if quantum > 1e-9 else 0.0


def _gain_spread(response: Array, noise: Array) -> float:
    """How much more the gain differs between parts of the log than noise explains (DerSimonian and Laird).

    A nonlinear or changing plant shows up here, and its spread does not shrink with a longer log.
    """
    parts = list(zip(np.array_split(response, 8), np.array_split(noise, 8), strict=True))
    weights = np.array([part.var() * len(part) for part, _ in parts]) / (noise.var() + 1e-300) + 1e-12
    errors = np.array([(part - part.mean()) @ error for part, error in parts]) / (noise.var() + 1e-300) / weights
    scatter = weights @ (errors - weights @ errors / weights.sum()) ** 2
    return min(math.sqrt(max(scatter - 14, 0) / (weights.sum() - weights @ weights / weights.sum() + 1e-9)), 1.0)


def _slow_noise_excess(innovations: Array) -> float:
    """The variance that the noise model missed at low frequencies, as a factor of at least 1."""
    power = np.abs(np.fft.rfft(innovations - innovations.mean())[1:]) ** 2 + 1e-300
    return max(1.0, *(float(power[:count].mean() / power.mean()) - 1 / math.sqrt(count) for count in (8, 32)))


def _factor(fit: Fit, covariance: Array) -> Array:
    """The covariance's leading directions, judged on the impulse and the step response alike."""
    widths = np.sqrt(np.gradient(fit.evidence.knots))
    values, vectors = np.linalg.eigh(covariance * widths * widths[:, None])
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    factor = between_knots(fit.evidence.knots, vectors * np.sqrt(np.maximum(values, 0)) / widths[:, None])[:, ::-1]
    in_impulse, in_step = np.sum(factor**2, axis=0), np.sum(np.cumsum(factor, axis=0) ** 2, axis=0)
    share = in_impulse / in_impulse.sum() + in_step / in_step.sum()
    least_first = np.argsort(share)
    return factor[:, np.sort(least_first[np.cumsum(share[least_first]) > 2e-3])]


def _taps_needed(mean: Array, factor: Array) -> int:
    """Cut the tail where it could move the step response by a tenth of the gain's own doubt, and no more."""
    remaining = np.cumsum(np.column_stack([mean, factor])[::-1], axis=0)[::-1]
    size = np.linalg.norm(remaining, axis=1)
    matters = size > min(0.1 * np.linalg.norm(remaining[0, 1:]), 2e-3 * size.max())
    return int(np.flatnonzero(matters)[-1]) + 1 if matters.any() else len(mean)
