"""One pass of the kernel estimate, and what follows from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..lti.signals import convolve
from ..runtime.arguments import Array
from .background import Background
from .evidence import Evidence
from .noise import fit_noise
from .prior import Hyper
from .regressors import between_knots

NOISE_FLOOR = 1e-3  # of the output's spread; straight lines between knots are no more exact than this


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

    @property
    def slowest(self) -> float:
        """The prior's longest time constant, in samples."""
        return max(math.exp(term.decay) for term in (self.hyper, *self.evidence.modes))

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
