"""The kernel fit: response, noise model and background, each refitted in turn."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ....runtime.arguments import Array, Indices
from ....runtime.limits import MAX_TAPS
from ...knots import between_knots, place_knots, whitened_gram
from ...noise import FIRST_FILTERS, noise_from_draws
from ...prepared import Prepared
from ..separable import TIME_CONSTANTS_KEPT
from .background import Background, with_transient
from .evidence import Evidence, Posterior
from .hyper_search import best_hyper, other_onsets, shifted
from .prior import Hyper

_MOST_PASSES = 6
_WORTH_A_PASS = 6  # in −2·log evidence
_FIRST_NOISE_VARIANCE = 0.1  # of the output's
_FIRST_DRIFT = 6  # above the least, in the logarithm of its variance
_DELAYS_TRIED = (0, 1.5, 4, 9)  # in time constants


@dataclass
class Pass:
    """Its unknowns are the response at the knots, and then the drift."""

    data: Prepared
    background: Background
    evidence: Evidence
    hyper: Hyper

    @property
    def cost(self) -> float:
        return self.evidence.cost(self.hyper)

    @cached_property
    def posterior(self) -> Posterior:
        return self.evidence.posterior(self.hyper)

    def impulse_of(self, unknowns: Array) -> Array:
        return between_knots(self.evidence.knots, unknowns[: self.evidence.ramp])

    def drift_of(self, unknowns: Array) -> Array:
        return self.background.drift(unknowns[self.evidence.ramp :])

    def explained(self, unknowns: Array) -> Array:
        start_up = self.background.start_up(self.evidence.of_fixed @ np.append(-unknowns, 1.0))
        return self.data.response(self.data.u, self.impulse_of(unknowns)) + self.drift_of(unknowns) + start_up

    def refitted_noise(self) -> Array:
        """From the residuals of drawn responses: the best one's has lost the slow noise that it absorbed."""
        mean, covariance, first = self.posterior.mean, self.posterior.covariance, self.background.first
        fitted = self.explained(mean)

        def errors(normal: np.random.Generator) -> Array:
            jitter = np.diag(1e-3 * np.abs(covariance.diagonal()) + 1e-200)
            lower, failed = lapack.dpotrf(covariance + jitter, lower=True)
            draws = normal.standard_normal((2, len(mean))) @ lower.T * (not failed)
            return np.array([self.explained(mean + draw) - fitted for draw in draws])[:, first:]

        return noise_from_draws((self.data.y - fitted)[first:], self.data.floor, errors)


def last_pass(data: Prepared) -> Pass:
    """Each pass places its knots and its noise model by the one before, until they agree."""
    latest = _first_pass(data)
    for _ in range(_MOST_PASSES):
        previous, latest = latest, _pass_after(latest)
        same_rows = latest.background.first == previous.background.first
        same_delay = abs(latest.hyper.delay - previous.hyper.delay) <= 2
        if same_rows and same_delay and latest.cost > previous.cost - _WORTH_A_PASS:
            break
    return latest


def _evidence(data: Prepared, knots: Indices, background: Background, filters: Array, variance: float) -> Evidence:
    """The whitened normal equations, with the noise floor added."""
    gram = whitened_gram(data.u, data.y, knots, background, background.first, filters, data.starts)
    rows = len(data) - background.first
    gram[-1, -1] += rows * data.floor**2 * (filters[-1] @ filters[-1])
    return Evidence(
        gram,
        knots,
        background.ridge(variance),
        rows=rows - 1,
        observed=data.experiment.longest_lag,
        earliest=int(data.under_feedback),
        log_volume=-2 * np.log(filters[:, 0]).sum(),
    )


def _background(data: Prepared, delay: int, slowest: float, response: Array | None = None) -> Background:
    """Around a few moves, the transient must be gone by the first of them, or it would pass for the response."""
    rows, extras = len(data), tuple(data.extras)
    if not data.has_transient:
        return Background(rows, tails=extras)
    if data.experiment.is_rich or data.under_feedback:
        return with_transient(rows, delay, min(slowest, rows / 8), extras, response)
    return with_transient(rows, 0, min(2 * slowest, data.experiment.first_move), extras)


def _first_pass(data: Prepared) -> Pass:
    """Knows nothing of the time scale, so it starts from the best of a grid of lags and delays."""
    rows, longest = len(data), min(data.experiment.rows, MAX_TAPS)
    background = _background(
        data, 0, min(rows / 30, 3000) if data.experiment.is_rich else data.experiment.first_move / 4 + 1
    )
    knots = place_knots(longest, 0, growth=0.2)
    evidence = _evidence(data, knots, background, FIRST_FILTERS, _FIRST_NOISE_VARIANCE)
    drift = [least + _FIRST_DRIFT for least in evidence.least_drift]
    size = math.log(10 * rows / evidence.unexplained / np.ptp(np.append(data.u, 0)) ** 2)  # of the squared gain
    starts = [
        shifted(evidence, Hyper(round(delay * math.exp(decay)), 0, size - 2 * decay, decay, 0.0, decay, *drift), 0)
        for decay in np.arange(0.5, math.log(longest / 2), 1.0)
        for delay in _DELAYS_TRIED
    ]
    sharp = best_hyper(evidence, min(starts, key=evidence.cost), 0.5)
    return Pass(data, background, evidence, min([sharp, *other_onsets(evidence, sharp)], key=evidence.cost))


def _pass_after(last: Pass) -> Pass:
    data, hyper, slowest = last.data, last.hyper, math.exp(last.hyper.decay)
    background = _background(data, hyper.delay, slowest, last.impulse_of(last.posterior.mean))
    taps = min(hyper.delay + 12 + round(TIME_CONSTANTS_KEPT * slowest), MAX_TAPS, 4 * len(data))
    knots, variance = place_knots(taps, hyper.delay), last.posterior.noise_variance
    evidence = _evidence(data, knots, background, last.refitted_noise(), variance)
    return Pass(data, background, evidence, best_hyper(evidence, hyper))
