"""Marginal likelihood and posterior for one set of whitened normal equations.

The model is y = Φ·x + white noise of variance σ², where x holds the response at the knots and the drift's terms, and
has the prior N(0, σ²·P). The offset and the transient are eliminated first. With RᵀR = ΦᵀΦ and Rᵀb = Φᵀy, and
S = I + R·P·Rᵀ,

    −2·log evidence = n·log(yᵀy − bᵀb + bᵀS⁻¹b) + log det S + constants      (σ² at its best)
    posterior mean = P·Rᵀ·S⁻¹·b        posterior covariance = σ²·(P − P·Rᵀ·S⁻¹·R·P)
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....runtime.arguments import Array, Indices
from .prior import CONTINUOUS, Hyper, hyperprior, prior_covariance

_INVISIBLE = 3  # in the logarithm of a drift's variance, below what the data can just show


class Posterior(NamedTuple):
    """Over the knots and then the drift's terms."""

    mean: Array
    covariance: Array
    noise_variance: float  # of the innovations
    free_parameters: float  # the trace of the hat matrix


class Evidence:
    """`gram` is over the knots, the drift terms (the ramp first), the terms that have a fixed `ridge`, and y."""

    def __init__(
        self, gram: Array, knots: Indices, ridge: Array, *, rows: int, observed: int, earliest: int, log_volume: float
    ) -> None:
        self.knots, self.rows, self.observed, self.earliest = knots, rows, observed, earliest
        unknowns = len(gram) - 1 - len(ridge)
        fixed, kept = slice(unknowns, -1), np.r_[:unknowns, -1]
        normal = gram[fixed, fixed] + np.diag(ridge)
        self.of_fixed = np.linalg.solve(normal, gram[fixed, kept])  # their weights, from (−x, 1)
        reduced = gram[np.ix_(kept, kept)] - gram[kept, fixed] @ self.of_fixed
        self.constant = np.linalg.slogdet(normal)[1] - np.log(ridge[1:]).sum() + log_volume
        self.root, self.data = _square_root(reduced[:-1, :-1], reduced[:-1, -1])
        self.unexplained = max(reduced[-1, -1] - self.data @ self.data, 1e-12 * abs(reduced[-1, -1]), 1e-300)
        self.ramp, self.wander = len(knots), slice(len(knots) + 1, unknowns)
        ramp, wander = self.root[:, self.ramp], self.root[:, self.wander]
        self._drift_parts = np.outer(ramp, ramp), wander @ wander.T
        # A drift this small is as good as none, and the search can still climb back from it.
        self.least_drift = [-math.log(np.trace(part) + 1e-9) - _INVISIBLE for part in self._drift_parts]
        self._factored = lru_cache(maxsize=16)(self._factor)
        self.cost = lru_cache(maxsize=None)(self._cost)

    def _active(self, hyper: Hyper) -> tuple[slice, Array]:
        """The knots from the delay on, and their times after it."""
        after = slice(min(int(np.searchsorted(self.knots, hyper.delay)), len(self.knots) - 1), len(self.knots))
        return after, (self.knots[after] - self.knots[after.start]).astype(float)

    def _factor(self, hyper: Hyper) -> tuple[Array, Array, bool]:
        """L with L·Lᵀ = S, L⁻¹·b, and whether the factoring failed."""
        after, time = self._active(hyper)
        root = self.root[:, after]
        matrix = root @ prior_covariance(time, hyper)[0] @ root.T
        matrix += math.exp(hyper.ramp) * self._drift_parts[0] + math.exp(hyper.wander) * self._drift_parts[1]
        matrix.flat[:: len(matrix) + 1] += 1
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        return lower, lapack.dtrtrs(lower, self.data, lower=True)[0], bool(failed)

    def _cost(self, hyper: Hyper) -> float:
        """−2·log(evidence·hyperprior)."""
        lower, white, failed = self._factored(hyper)
        if failed:
            return math.inf
        penalties = hyperprior(hyper, self.observed)[0]
        misfit = self.rows * math.log(self.unexplained + white @ white)
        return misfit + 2 * np.log(lower.diagonal()).sum() + penalties @ penalties + self.constant

    def _whitened(self, hyper: Hyper) -> tuple[Array, Array, float]:
        """L⁻¹·R, L⁻¹·b and σ²."""
        lower, white, _ = self._factored(hyper)
        regressors = lapack.dtrtri(lower, lower=True)[0] @ self.root
        return regressors, white, float(self.unexplained + white @ white) / self.rows

    def gradient_and_curvature(self, hyper: Hyper) -> tuple[Array, Array]:
        """Of the cost in the continuous hyperparameters.

        With α = Rᵀ·S⁻¹·b and Pₖ a derivative of P, the gradient is tr(Rᵀ·S⁻¹·R·Pₖ) − αᵀ·Pₖ·α/σ². The curvature is the
        average information, (Pₖ·α)ᵀ·Rᵀ·S⁻¹·R·(Pₗ·α)/σ².
        """
        regressors, white, variance = self._whitened(hyper)
        after, time = self._active(hyper)
        alpha, information = white @ regressors, regressors[:, after].T @ regressors[:, after]
        traces, changes = np.empty(CONTINUOUS), np.zeros((CONTINUOUS, len(alpha)))  # the rows Pₖ·α
        for k, derivative in enumerate(prior_covariance(time, hyper, slopes=True)):
            traces[k], changes[k, after] = np.vdot(information, derivative), derivative @ alpha[after]
        for k, terms, size in ((-2, self.ramp, math.exp(hyper.ramp)), (-1, self.wander, math.exp(hyper.wander))):
            traces[k], changes[k, terms] = size * np.sum(regressors[:, terms] ** 2), size * alpha[terms]
        penalties, penalty_slopes = hyperprior(hyper, self.observed)
        in_data = changes @ regressors.T
        gradient = traces - changes @ alpha / variance + 2 * penalties @ penalty_slopes
        return gradient, in_data @ in_data.T / variance + 2 * penalty_slopes.T @ penalty_slopes

    def posterior(self, hyper: Hyper) -> Posterior:
        regressors, white, variance = self._whitened(hyper)
        after, time = self._active(hyper)
        diagonal = np.zeros(regressors.shape[1])
        diagonal[self.ramp], diagonal[self.wander] = math.exp(hyper.ramp), math.exp(hyper.wander)
        prior = np.diag(diagonal)
        prior[after, after] += prior_covariance(time, hyper)[0]
        gain = regressors @ prior
        return Posterior(white @ gain, variance * (prior - gain.T @ gain), variance, float(np.vdot(gain, regressors)))


def _square_root(gram: Array, products: Array) -> tuple[Array, Array]:
    """R and b with RᵀR = gram and Rᵀb = products, leaving out what the data does not excite."""
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.diagonal().max() + 1e-300))
    upper, order, rank, _ = lapack.dpstrf(gram / scale / scale[:, None], tol=1e-13)
    root = np.empty((rank, len(gram)))
    root[:, order - 1] = np.triu(upper[:rank])
    return root * scale, lapack.dtrtrs(upper[:rank, :rank], (products / scale)[order[:rank] - 1], trans=1)[0]
