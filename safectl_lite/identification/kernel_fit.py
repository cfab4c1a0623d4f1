"""The kernel-regularised fit: response, noise model and background, each refitted in turn."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.arguments import Array
from ..runtime.limits import MAX_TAPS
from .background import Background, with_transient
from .evidence import Evidence
from .experiment import Experiment, moves_before_the_test
from .fit import NOISE_FLOOR, Fit
from .hyper_search import best_hyper, other_onsets, refit_modes, shifted, with_one_more_mode
from .noise import whitening_filters
from .outliers import spikes_in_residual
from .prior import Hyper
from .regressors import place_knots, whitened_gram
from .ringing import may_ring, ringing_knots, ringing_starts


class KernelFitter:
    """Runs the passes."""

    def __init__(self, u: Array, y: Array, experiment: Experiment) -> None:
        self.u, self.y, self.experiment = u, y, experiment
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
        knots = place_knots(min(MAX_TAPS, rows), 0, math.inf, growth=0.2)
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

    def _taps(self, fit: Fit) -> int:
        lasting = fit.slowest * (7 if fit.evidence.ringing else 11)
        return min(fit.hyper.delay + 12 + round(lasting), MAX_TAPS, 4 * len(self.y))

    def _pass_after(self, last: Fit) -> Fit:
        hyper, background, self.variance = last.hyper, last.background, last.posterior[2]
        rows, slowest = len(self.y), last.slowest
        if self.experiment.is_rich:
            background = with_transient(rows, hyper.delay, min(slowest, rows / 8), last.impulse)
        elif self.has_transient:
            background = with_transient(rows, 0, min(2 * slowest, self.experiment.first_move))
        taps, filters, ringing = self._taps(last), last.refitted_noise(), last.evidence.ringing
        knots = ringing_knots(taps, hyper.delay) if ringing else place_knots(taps, hyper.delay, math.inf)
        evidence = self._evidence(knots, background, filters, ringing=ringing).beside(last.evidence.modes)
        return Fit(self.u, self.y, background, filters, *refit_modes(evidence, best_hyper(evidence, hyper), 0.5))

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
        if not may_ring(smooth, self.experiment.is_rich):
            return smooth
        # After a few moves, the noise model may have taken the ringing for its own.
        filters = smooth.filters if self.experiment.is_rich else whitening_filters([-0.6])
        delay = smooth.hyper.delay
        taps = min(MAX_TAPS, max(self._taps(smooth), min(delay + 200, len(self.y) // 2)))
        evidence = self._evidence(ringing_knots(taps, delay), smooth.background, filters, ringing=True)
        hyper = best_hyper(evidence, min(ringing_starts(smooth, taps), key=evidence.cost), 1.0)
        fit = Fit(self.u, self.y, smooth.background, filters, evidence, hyper)
        rival = self._evidence(smooth.evidence.knots, smooth.background, filters)
        if not fit.cost < rival.cost(best_hyper(rival, smooth.hyper, 1.0)) + 5:
            return smooth
        for _ in range(2):  # so up to three resonances
            evidence, hyper = with_one_more_mode(fit.evidence, fit.hyper)
            fit = self._pass_after(replace(fit, evidence=evidence, hyper=hyper))
        # Judged on the same rows and background, each with the noise model that suits it.
        rival = self._evidence(smooth.evidence.knots, fit.background, smooth.filters)
        return fit if fit.cost < rival.cost(smooth.hyper) - 2 else smooth
