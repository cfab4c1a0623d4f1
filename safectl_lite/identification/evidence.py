"""Marginal likelihood and posterior for one set of whitened normal equations."""

import copy
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..runtime.arguments import Array
from .prior import Hyper, implausibility, kernel_matrix


class Evidence:
    """`gram` is over the knots, the drift terms (the ramp first), the terms that have a fixed `ridge`, and y."""

    def __init__(
        self, gram: Array, knots: Any, ridge: Array, *, rows: int, observed: int, ringing: bool, log_volume: float
    ) -> None:
        self.knots, self.rows, self.observed, self.ringing = knots, rows, observed, ringing
        unknowns = len(gram) - 1 - len(ridge)
        fixed, kept = slice(unknowns, -1), np.r_[:unknowns, -1]
        normal = gram[fixed, fixed] + np.diag(ridge)
        self.of_fixed = np.linalg.solve(normal, gram[fixed, kept])
        reduced = gram[np.ix_(kept, kept)] - gram[kept, fixed] @ self.of_fixed
        self.constant = np.linalg.slogdet(normal)[1] - np.log(ridge[1:]).sum() + log_volume
        self.root, self.data = _square_root(reduced[:-1, :-1], reduced[:-1, -1])
        self.unexplained = max(reduced[-1, -1] - self.data @ self.data, 1e-12 * abs(reduced[-1, -1]), 1e-300)
        self.ramp, self.wander = len(knots), slice(len(knots) + 1, unknowns)
        ramp, wander = self.root[:, self.ramp], self.root[:, self.wander]
        self._drift_seen = np.outer(ramp, ramp), wander @ wander.T
        # A drift far below what the data can show is as good as none, and the search can still climb back from it.
        self.least_drift = [-math.log(np.trace(seen) + 1e-9) - 3 for seen in self._drift_seen]
        self._hold(())

    def beside(self, modes: Sequence[Hyper]) -> "Evidence":
        """The same data, with these further terms in the prior held fixed."""
        other = copy.copy(self)
        other._hold(modes)
        return other

    def _hold(self, modes: Sequence[Hyper]) -> None:
        self.modes, self._held = tuple(modes), np.zeros((self.root.shape[1],) * 2)
        for mode in modes:
            after, time = self._active(mode)
            self._held[after, after] += kernel_matrix(time, mode, self.ringing)[0]
        self._held_seen = np.eye(len(self.root)) + (self.root @ self._held @ self.root.T if modes else 0)
        self._factored = lru_cache(maxsize=16)(self._factor)
        self.cost = lru_cache(maxsize=None)(self._cost)

    def _active(self, hyper: Hyper) -> tuple[slice, Array]:
        """The knots from the delay on, and their times after it."""
        after = slice(min(int(np.searchsorted(self.knots, hyper.delay)), len(self.knots) - 1), len(self.knots))
        return after, (self.knots[after] - self.knots[after.start]).astype(float)

    def _factor(self, hyper: Hyper) -> tuple[Array, Array, bool]:
        after, time = self._active(hyper)
        root = self.root[:, after]
        matrix = root @ kernel_matrix(time, hyper, self.ringing)[0] @ root.T
        matrix += math.exp(hyper.ramp) * self._drift_seen[0] + math.exp(hyper.wander) * self._drift_seen[1]
        matrix += self._held_seen
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        return lower, lapack.dtrtrs(lower, self.data, lower=True)[0], bool(failed)

    def _cost(self, hyper: Hyper) -> float:
        """−2·log(evidence·hyperprior), with the noise variance at its best."""
        lower, white, failed = self._factored(hyper)
        if failed:
            return math.inf
        doubts = np.concatenate([implausibility(term, self.ringing, self.observed)[0] for term in (hyper, *self.modes)])
        misfit = self.rows * math.log(self.unexplained + white @ white)
        return misfit + 2 * np.log(lower.diagonal()).sum() + doubts @ doubts + self.constant

    def _whitened(self, hyper: Hyper) -> tuple[Array, Array, float]:
        lower, white, _ = self._factored(hyper)
        seen = lapack.dtrtri(lower, lower=True)[0] @ self.root
        return seen, white, float(self.unexplained + white @ white) / self.rows

    def slope_and_curvature(self, hyper: Hyper) -> tuple[Array, Array]:
        """Of the cost in the continuous hyperparameters. The curvature is the average information."""
        seen, white, variance = self._whitened(hyper)
        after, time = self._active(hyper)
        pull = white @ seen
        information = seen[:, after].T @ seen[:, after]
        traces, pushes = np.empty(6), np.zeros((6, len(pull)))
        for k, change in enumerate(kernel_matrix(time, hyper, self.ringing, slopes=True)):
            traces[k], pushes[k, after] = np.vdot(information, change), change @ pull[after]
        for k, terms, size in ((4, self.ramp, math.exp(hyper.ramp)), (5, self.wander, math.exp(hyper.wander))):
            traces[k], pushes[k, terms] = size * np.sum(seen[:, terms] ** 2), size * pull[terms]
        doubts, gradients = implausibility(hyper, self.ringing, self.observed)
        moved = pushes @ seen.T
        slope = traces - pushes @ pull / variance + 2 * doubts @ gradients
        return slope, moved @ moved.T / variance + 2 * gradients.T @ gradients

    def unexplained_power(self, hyper: Hyper, frequencies: Array) -> Array:
        """How strongly the data asks for one more damped oscillation at each frequency; noise alone gives about 1."""
        seen, white, variance = self._whitened(hyper)
        after, time = self._active(hyper)
        waves = np.exp(np.outer(time, 1j * frequencies - math.exp(-hyper.decay)))
        heard = seen[:, after] @ waves.real + 1j * (seen[:, after] @ waves.imag)
        return np.abs(white @ heard) ** 2 / (variance * np.sum(np.abs(heard) ** 2, axis=0) + 1e-300)

    def posterior(self, hyper: Hyper) -> tuple[Array, Array, float]:
        """Mean and covariance over the knots and the drift terms, and the variance of the noise's innovations."""
        seen, white, variance = self._whitened(hyper)
        after, time = self._active(hyper)
        diagonal = np.zeros(seen.shape[1])
        diagonal[self.ramp], diagonal[self.wander] = math.exp(hyper.ramp), math.exp(hyper.wander)
        prior = np.diag(diagonal) + self._held
        prior[after, after] += kernel_matrix(time, hyper, self.ringing)[0]
        learned = seen @ prior
        return white @ learned, variance * (prior - learned.T @ learned), variance


def _square_root(gram: Array, products: Array) -> tuple[Array, Array]:
    """R and b with RᵀR = gram and Rᵀb = products, leaving out what the data does not excite."""
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.diagonal().max() + 1e-300))
    upper, order, rank, _ = lapack.dpstrf(gram / scale / scale[:, None], tol=1e-13)
    root = np.empty((rank, len(gram)))
    root[:, order - 1] = np.triu(upper[:rank])
    return root * scale, lapack.dtrtrs(upper[:rank, :rank], (products / scale)[order[:rank] - 1], trans=1)[0]
