"""Residuals that the input still explains are model error, and not noise.

The whitened residual is regressed on the input's past, as an FIR e with the prior N(0, λ·σ²·P). With the eigenvalues s
of the regressors' Gram matrix under P, and the residual's components z along them, λ changes −2·log evidence by

    Σ log(1 + λ·s) − z²·λ·s/(1 + λ·s).
"""

from typing import NamedTuple

import numpy as np

from ...model.records import Finding, Flaw
from ...runtime.arguments import Array
from ..estimators.candidate import Candidate
from ..knots import between_knots, place_knots, whitened_gram
from ..trust import finding

_MOST_ROWS = 40_000
_DENSE_TAPS = 40  # from the delay on; enough to see the first swings of a resonance
_SIGNIFICANT = 16  # in −2·log evidence
_WORTH_A_WARNING = 0.15  # its response's RMS, over the model's own


class Leftover(NamedTuple):
    impulse: Array
    share: float


def leftover(leader: Candidate) -> Leftover | None:
    """None unless it is significant. After a few moves any residual looks like a response, so none is sought."""
    data = leader.data
    if (
        not data.experiment.is_rich
        or (data.starts and len(data) > _MOST_ROWS)
        or leader.residual.std() < 3 * data.floor
    ):
        return None
    u, residual = (signal[:_MOST_ROWS] for signal in (data.u, data.y - leader.fitted))
    u = data.by_stretch(np.cumsum, u - u.mean()) if leader.integrating else u
    taps = max(min(len(u) // 5, max(2 * len(leader.mean), 4 * _DENSE_TAPS)), 4)
    onset = min(int(np.argmax(np.abs(leader.mean) > 0.1 * np.abs(leader.mean).max())), taps - 1)
    knots = np.union1d(place_knots(taps, onset, growth=0.3), np.arange(onset, min(onset + _DENSE_TAPS, taps)))
    first = max(leader.first, min(taps, len(u) // 10))
    gram = whitened_gram(
        u, residual, knots, lambda t: np.array([np.ones(len(t)), t / len(u)]), first, leader.noise.filters, data.starts
    )
    fixed, kept = slice(len(knots), -1), np.r_[: len(knots), -1]
    gram = gram[np.ix_(kept, kept)] - gram[kept, fixed] @ np.linalg.solve(gram[fixed, fixed], gram[fixed, kept])
    deviations = (
        (knots >= data.under_feedback) / (1 + np.abs(knots - onset) / _DENSE_TAPS) / np.sqrt(np.gradient(knots))
    )
    values, vectors = np.linalg.eigh(gram[:-1, :-1] * deviations * deviations[:, None])
    values, products = np.maximum(values, 1e-12 * values[-1]), (gram[:-1, -1] * deviations) @ vectors
    squares = products**2 / values / (gram[-1, -1] / (len(u) - first))
    sizes = np.geomspace(0.1, 1e6, 30)[:, None] / values[-1]
    gains = np.sum(squares * sizes * values / (1 + sizes * values) - np.log1p(sizes * values), axis=1)
    if not gains.max() > _SIGNIFICANT:
        return None
    size = sizes[gains.argmax(), 0]
    impulse = between_knots(knots, deviations * (vectors @ (size * products / (1 + size * values))))
    return Leftover(impulse, float(data.response(u, impulse)[first:].std() / (leader.response.std() + 1e-300)))


def unexplained_response(error: Leftover) -> list[Finding]:
    """Say so, where the residual still depends on the input."""
    if error.share < _WORTH_A_WARNING:
        return []
    message = (
        f"The input explains part of what the model misses ({error.share:.0%} of the response), so the plant has "
        "dynamics that no model here describes, or is nonlinear. The uncertainty was widened by that error. Test for "
        "longer, with smaller moves."
    )
    return [finding(Flaw.MODEL_ERROR, message, error.share)]
