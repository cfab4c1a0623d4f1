"""One ellipsoid for all the rivals that the log cannot tell apart.

With weights wᵢ ∝ exp(−Δscoreᵢ/(2·TEMPERING)), it has the mixture's mean Σ wᵢ·gᵢ and at least its covariance,
Σ wᵢ·(Σᵢ + (gᵢ − mean)·(gᵢ − mean)ᵀ). Each rival's own distance counts with a floor on its weight, so that it lies
within the plants that are drawn.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..lti.spectra import response
from ..runtime.arguments import Array
from .estimators.candidate import Candidate

TOLD_APART = 14  # in score
_TEMPERING = 2.0
_LEAST_WEIGHT = 0.1  # which puts a rival about three deviations from the mean
_LOST_VARIANCE = 2e-3  # at any frequency, when directions are dropped
_TAIL_CUT = 1e-3  # of the step response
_TAPER = 0.5  # of the length, over which the cut tail fades: an abrupt end would ripple at every frequency


def blended(rivals: Sequence[Candidate], scores: Array) -> tuple[Array, Array]:
    """One mean and covariance that cover every rival, each weighted by its score."""
    weights = np.exp((scores.min() - scores) / (2 * _TEMPERING))
    weights /= weights.sum()
    taps = max(len(rival.mean) for rival in rivals)
    means = np.array([padded(rival.mean, taps) for rival in rivals])
    mean = weights @ means
    own = [math.sqrt(weight) * padded(rival.factor, taps) for rival, weight in zip(rivals, weights, strict=True)]
    return mean, np.hstack([*own, (means - mean).T * np.sqrt(np.maximum(weights, _LEAST_WEIGHT))])


def coordinates(rivals: Sequence[Candidate], mean: Array, factor: Array) -> list[list[float]]:
    """For each, the z at which mean + factor @ z comes nearest to it."""
    differences = np.array([padded(rival.mean, len(mean)) - mean for rival in rivals])
    return np.linalg.lstsq(factor, differences.T, rcond=None)[0].T.tolist()


def padded(values: Array, taps: int) -> Array:
    """Along the first axis, cut or filled with zeros."""
    result = np.zeros((taps, *values.shape[1:]))
    result[: len(values)] = values[:taps]
    return result


def leading_directions(factor: Array) -> Array:
    """The fewest that keep the variance at every frequency, and that of the taps themselves."""
    omega = np.append(0.0, np.geomspace(0.3 / len(factor), math.pi, 48))
    spectra = response(np.ascontiguousarray(factor.T), omega)
    spectra /= np.linalg.norm(spectra, axis=0) + 1e-300
    gram = factor.T @ factor
    values, vectors = np.linalg.eigh((spectra @ spectra.conj().T).real + gram * (3 / (np.trace(gram) + 1e-300)))
    directions = factor @ vectors[:, np.cumsum(values) > _LOST_VARIANCE][:, ::-1]
    largest = directions[np.abs(directions).argmax(axis=0), np.arange(directions.shape[1])]
    return directions * np.where(largest < 0, -1.0, 1.0)  # eigh's own signs depend on rounding


def trimmed(mean: Array, factor: Array) -> tuple[Array, Array]:
    """Without the tail that could hardly move the step response, or any ringing's peak."""
    both = np.column_stack([mean, factor])
    remaining = np.cumsum(np.linalg.norm(both, axis=1)[::-1])[::-1]
    cut = min(_TAIL_CUT * remaining[0], 0.1 * np.linalg.norm(factor, axis=1).sum())
    kept = int(np.count_nonzero(remaining > cut))
    taps = min(len(mean), kept + math.ceil(_TAPER * kept))
    kept = min(kept, taps - round(taps * _TAPER / 4))
    both[kept:taps] *= (0.5 + 0.5 * np.cos(np.linspace(0, math.pi, taps - kept + 2)[1:-1]))[:, None]
    return both[:taps, 0], both[:taps, 1:]
