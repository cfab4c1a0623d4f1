"""The kernel-regularised fit: response, noise model and background, each refitted in turn."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..lti.signals import convolve
from ..runtime.arguments import Array
from ..runtime.limits import MAX_TAPS
from .background import Background, with_transient
from .evidence import Evidence
from .experiment import Experiment, moves_before_the_test
from .hyper_search import best_hyper, other_onsets, shifted
from .noise import fit_noise, whiten, whitening_filters
from .outliers import spikes_in_residual
from .prior import Hyper
from .regressors import between_knots, place_knots, whitened_gram

NOISE_FLOOR = 1e-3  # of the output's spread; straight lines between knots are no more exact than this
_RINGING_KNOTS = 260


@dataclass
class Fit:
    """One pass, on signals scaled to unit spread. Its unknowns are the response at the knots, then the drift."""

    u: Array
    y: Array
    background: Background
    filters: Array
    evidence: Evidence
    hyper: Hyper

    @property
    def cost(self) -> float:
        return self.evidence.cost(self.hyper)

    @cached_property
    def posterior(self) -> tuple[Array, Array, float]:
        return self.evidence.posterior(self.hyper)

    @cached_property
    def impulse(self) -> Array:
        return self.impulse_of(self.posterior[0])

    @cached_property
    def residual(self) -> Array:
        return self.y - self.explained(self.posterior[0])

    def impulse_of(self, unknowns: Array) -> Array:
        return between_knots(self.evidence.knots, unknowns[: self.evidence.ramp])

    def drift_of(self, unknowns: Array) -> Array:
        return self.background.drift(unknowns[self.evidence.ramp :])

    def explained(self, unknowns: Array) -> Array:
        start_up = self.background.start_up(self.evidence.of_fixed @ np.append(-unknowns, 1.0))
        return convolve(self.u, self.impulse_of(unknowns)) + self.drift_of(unknowns) + start_up

    def refitted_noise(self) -> Array:
        """From the residuals of drawn responses: the best one's has lost the slow noise that it absorbed."""
        mean, covariance, _ = self.posterior
        generator = np.random.default_rng(0)
        series = [self.residual]
        if len(self.y) < 20_000:
            lower, failed = lapack.dpotrf(
                covariance + np.diag(1e-3 * np.abs(covariance.diagonal()) + 1e-200), lower=True
            )
            draws = [] if failed else generator.standard_normal((2, len(mean))) @ lower.T
            errors = [self.y - self.explained(mean + draw) for draw in draws]
            series = [*errors, *(2 * self.residual - error for error in errors)] or series
        versions = np.array(series)[:, self.background.first :]
        return fit_noise(versions + NOISE_FLOOR * generator.standard_normal(versions.shape))


class KernelFitter:
    """Runs the passes. `order` fixes the number of taps."""

    def __init__(self, u: Array, y: Array, experiment: Experiment, order: int | None) -> None:
        self.u, self.y, self.experiment, self.order = u, y, experiment, order
        self.has_transient = experiment.is_rich or moves_before_the_test(y, experiment)
        self.outliers: Any = np.zeros(0, dtype=int)
        self.variance = 0.1

    def run(self) -> Fit:
        fit = self._ringing_if_likelier(self._refined(self._first_pass()))
        self.outliers, self.y = spikes_in_residual(self.y, fit.residual, fit.background.first)
        if len(self.outliers):
            return self._ringing_if_likelier(self._refined(self._first_pass()))
        return fit

    def _refined(self, fit: Fit) -> Fit:
        for _ in range(6):
            previous, fit = fit, self._pass_after(fit)
            same_rows = fit.background.first == previous.background.first
            if abs(fit.hyper.delay - previous.hyper.delay) <= 2 and same_rows and fit.cost > previous.cost - 6:
                break
        return fit

    def _evidence(self, knots: Any, background: Background, filters: Array, *, ringing: bool = False) -> Evidence:
        gram = whitened_gram(self.u, self.y, knots, background, background.first, filters)
        rows = len(self.y) - background.first
        gram[-1, -1] += rows * NOISE_FLOOR**2 * (filters[-1] @ filters[-1])
        return Evidence(
            gram,
            knots,
            background.ridge(self.variance),
            rows=rows - 1,
            observed=self.experiment.longest_lag,
            ringing=ringing,
            log_volume=-2 * np.log(filters[:, 0]).sum(),
        )

    def _first_pass(self) -> Fit:
        """Knows nothing of the time scale. It assumes coloured noise, since the opposite error overfits."""
        rows = len(self.y)
        knots = place_knots(self.order or min(MAX_TAPS, rows), 0, math.inf, growth=0.2)
        background = Background(rows)
        if self.has_transient:
            slowest = min(rows / 30, 3000) if self.experiment.is_rich else self.experiment.first_move / 2
            background = with_transient(rows, 0, slowest)
        filters = whitening_filters([-0.6])
        evidence = self._evidence(knots, background, filters)
        drift = [least + 6 for least in evidence.least_drift]
        size = math.log(rows / evidence.unexplained / np.ptp(self.u) ** 2 * 10)
        starts = [
            shifted(evidence, Hyper(round(delay * math.exp(decay)), 0, size - 2 * decay, decay, 0.0, decay, *drift), 0)
            for decay in np.arange(0.5, math.log(min(rows, MAX_TAPS) / 2), 1.0)
            for delay in (0, 1.5, 4, 9)
        ]
        sharp = best_hyper(evidence, min(starts, key=evidence.cost), 0.5)
        hyper = min([sharp, *other_onsets(evidence, sharp)], key=evidence.cost)
        return Fit(self.u, self.y, background, filters, evidence, hyper)

    def _taps(self, hyper: Hyper) -> int:
        return self.order or min(hyper.delay + 12 + round(11 * math.exp(hyper.decay)), MAX_TAPS, 4 * len(self.y))

    def _pass_after(self, last: Fit) -> Fit:
        hyper, background, self.variance = last.hyper, last.background, last.posterior[2]
        rows, slowest = len(self.y), math.exp(hyper.decay)
        if self.experiment.is_rich:
            background = with_transient(rows, hyper.delay, min(slowest, rows / 8), last.impulse)
        elif self.has_transient:
            background = with_transient(rows, 0, min(2 * slowest, self.experiment.first_move))
        taps, filters, ringing = self._taps(hyper), last.refitted_noise(), last.evidence.ringing
        knots = _ringing_knots(taps, hyper.delay) if ringing else place_knots(taps, hyper.delay, math.inf)
        evidence = self._evidence(knots, background, filters, ringing=ringing)
        return Fit(self.u, self.y, background, filters, evidence, best_hyper(evidence, hyper))

    def may_integrate(self, fit: Fit) -> bool:
        """Whether an integrator and a quick response explain the log as well. An input with no slow moves hides one."""
        rows, hyper = len(self.y), fit.hyper
        if self.experiment.swings < 2 or fit.evidence.ringing or 60 * math.exp(hyper.decay) < rows:
            return False
        summed = np.append(np.zeros(hyper.delay), np.cumsum(self.u - self.u.mean()))[:rows]
        background = replace(fit.background, tails=(*fit.background.tails, summed / (summed.std() or 1.0)))
        evidence = self._evidence(fit.evidence.knots, background, fit.filters)
        loose = hyper._replace(onset=0, ramp=max(hyper.ramp, evidence.least_drift[0] + 8))
        starts = [loose._replace(decay=hyper.decay - k, shape=max(hyper.shape - k, -1)) for k in (1.0, 2.0, 3.5)]
        rival = best_hyper(evidence, min(starts, key=evidence.cost), 0.5)
        slope = (evidence.of_fixed @ np.append(-evidence.posterior(rival)[0], 1.0))[-1] / (summed.std() or 1.0)
        dominates = abs(slope) > 0.3 * np.abs(fit.impulse).max()
        return bool(dominates and evidence.cost(rival) < fit.cost + 6)

    def _ringing_if_likelier(self, smooth: Fit) -> Fit:
        if not _may_ring(smooth, self.experiment.is_rich):
            return smooth
        # After a few moves, the noise model may have taken the ringing for its own.
        filters = smooth.filters if self.experiment.is_rich else whitening_filters([-0.6])
        delay = smooth.hyper.delay
        taps = min(self.order or MAX_TAPS, max(self._taps(smooth.hyper), min(delay + 150, len(self.y) // 2)))
        evidence = self._evidence(_ringing_knots(taps, delay), smooth.background, filters, ringing=True)
        hyper = best_hyper(evidence, min(_ringing_starts(smooth, taps), key=evidence.cost), 1.0)
        fit = Fit(self.u, self.y, smooth.background, filters, evidence, hyper)
        if not fit.cost < smooth.cost + (5 if self.experiment.is_rich else len(self.y) / 2):
            return smooth
        fit = self._pass_after(self._pass_after(fit))
        # Judged on the same rows and background, each with the noise model that suits it.
        rival = self._evidence(smooth.evidence.knots, fit.background, smooth.filters)
        return fit if fit.cost < rival.cost(smooth.hyper) - 2 else smooth


def _ringing_knots(taps: int, delay: int) -> Any:
    return place_knots(taps, delay, math.ceil(0.6 * max(taps - delay, 1) / _RINGING_KNOTS))


def _ringing_starts(smooth: Fit, taps: int) -> list[Hyper]:
    spectrum = np.abs(np.fft.rfft(smooth.impulse, 8 * len(smooth.impulse)))
    sharpened = spectrum * np.sqrt(np.arange(len(spectrum)))  # finds a resonance beside a larger static gain
    in_noise = _noise_spectrum(smooth)
    peaks = {
        math.log(math.pi * max(np.argmax(values) / len(values), 1e-3)) for values in (spectrum, sharpened, in_noise)
    }
    size = math.log(np.max(smooth.impulse**2) / smooth.posterior[2] + 1e-20) - 1
    return [
        smooth.hyper._replace(onset=0, size=size, decay=decay, length=decay - shorter, shape=shape)
        for decay in (math.log(taps / 10), math.log(taps / 4))
        for shape in sorted(peaks)
        for shorter in (0, 2)
    ]


def _noise_spectrum(fit: Fit) -> Array:
    return 1 / np.abs(np.fft.rfft(fit.filters[-1], 1024))


def _may_ring(fit: Fit, rich: bool) -> bool:
    """The smooth prior follows the first swings of a resonance, and leaves the rest in the residual."""
    if np.abs(fit.impulse).sum() > 1.3 * np.abs(np.cumsum(fit.impulse)).max():
        return True
    if not rich:
        spectrum = _noise_spectrum(fit)
        return bool(spectrum.max() > 1.4 * spectrum[0] and spectrum.max() > 2 * np.median(spectrum)) or bool(
            np.abs(np.diff(fit.impulse, prepend=0)).sum() > 5 * np.abs(fit.impulse).max()
        )
    first = fit.background.first
    moves, noise = whiten(np.array([np.diff(fit.u, prepend=0)[first:], fit.residual[first:]]), fit.filters)
    lags = min(200, len(noise) // 4)
    correlations = convolve(noise[::-1], moves)[::-1][:lags] / (np.linalg.norm(moves) * noise.std() + 1e-300)
    return bool(np.mean(correlations**2) > 2.5 and fit.posterior[2] > 10 * NOISE_FLOOR**2)
