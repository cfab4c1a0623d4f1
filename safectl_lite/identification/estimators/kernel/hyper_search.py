"""Choosing the hyperparameters, and allowing for their own uncertainty."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ....runtime.arguments import Array
from .evidence import Evidence, Posterior
from .prior import CONTINUOUS, Hyper

_PLAUSIBLE = 16  # above the lowest cost
_TEMPERING = 2  # of the weights, since a few ladders stand for the whole neighbourhood
# The ranges of the logarithms. A longer correlation would leave the response no freedom of shape.
_SIZE, _LENGTH, _KNEE, _QUICKEST_DECAY, _DRIFT_SPAN = (-60, 60), (-2.5, 1.5), (-1, 15), -1.5, 30
_DECAY_RUNG, _LENGTH_RUNG = 0.3, 0.7  # the ladders' steps


def best_hyper(evidence: Evidence, start: Hyper, tolerance: float = 0.2) -> Hyper:
    """Newton steps in the continuous hyperparameters, by turns with a walk of the delay along the knots."""
    best = _bounded(evidence, shifted(evidence, start, 0))
    while math.isinf(evidence.cost(best)):  # too large a prior for the arithmetic
        best = best._replace(size=best.size - 3, ramp=best.ramp - 3, wander=best.wander - 3)
    for _ in range(6):
        settled = _newton(evidence, best, tolerance)
        best = _walk_delay(evidence, settled)
        if evidence.cost(best) > evidence.cost(settled) - 5 * tolerance:
            break
    return best


def shifted(evidence: Evidence, hyper: Hyper, knots: int) -> Hyper:
    """With the delay moved by that many knots."""
    position = int(np.searchsorted(evidence.knots, hyper.delay)) + knots
    return hyper._replace(delay=int(evidence.knots[min(max(position, evidence.earliest), len(evidence.knots) - 1)]))


def _bounded(evidence: Evidence, hyper: Hyper) -> Hyper:
    drifts = [(least, least + _DRIFT_SPAN) for least in evidence.least_drift]
    ranges = [_SIZE, (_QUICKEST_DECAY, math.log(4 * evidence.rows)), _LENGTH, _KNEE, *drifts]
    return hyper.moved_to(min(max(float(x), low), high) for x, (low, high) in zip(hyper[2:], ranges, strict=True))


def _newton(evidence: Evidence, hyper: Hyper, tolerance: float) -> Hyper:
    """Until a step lowers the cost by less than `tolerance`. One at its bound stays there."""
    for _ in range(25):
        slope, curvature = evidence.gradient_and_curvature(hyper)
        here = hyper.continuous
        nudged = _bounded(evidence, hyper.moved_to(here - 1e-6 * np.sign(slope)))
        free = nudged.continuous != here
        # Damping by each slope holds every step near 2 or below, also where the curvature vanishes.
        damped = curvature * free * free[:, None] + np.diag(np.abs(slope) / 2 + 1e-6)
        step = -np.linalg.solve(damped, slope * free)
        trials = (_bounded(evidence, hyper.moved_to(here + share * step)) for share in (1, 0.4, 0.12))
        better = next((trial for trial in trials if evidence.cost(trial) < evidence.cost(hyper)), hyper)
        if evidence.cost(better) > evidence.cost(hyper) - tolerance:
            return better
        hyper = better
    return hyper


def _walk_delay(evidence: Evidence, hyper: Hyper) -> Hyper:
    """Move the onset by whole samples while the evidence improves."""
    for stride in (3, 1):
        for way in (stride, -stride):
            start = hyper
            while evidence.cost(trial := shifted(evidence, hyper, way)) < evidence.cost(hyper):
                hyper = trial
            if hyper != start:
                break
    return hyper


def other_onsets(evidence: Evidence, best: Hyper) -> list[Hyper]:
    """The best hyperparameters for each other onset. A softer one starts earlier, and may last longer."""
    found = []
    for onset in sorted({0, 1, 2} - {best.onset}):
        lead = (onset - best.onset) * math.exp(best.decay)
        starts = [
            best._replace(onset=onset, delay=round(best.delay - share * lead), decay=best.decay + longer)
            for share in (0.1, 0.3, 0.7, 2.0)
            for longer in (-0.3, 0.5)
        ]
        start = min((_bounded(evidence, shifted(evidence, start, 0)) for start in starts), key=evidence.cost)
        found.append(best_hyper(evidence, start, 0.5))
    return found


def averaged_posterior(evidence: Evidence, peaks: Sequence[Hyper]) -> tuple[Array, Array]:
    """The moments of a mixture around these hyperparameters.

    A noisy step test cannot tell a long delay with a jump from a short one with a slow start, yet the best gains
    differ. So the uncertainty has to span both.
    """
    lowest = min(map(evidence.cost, peaks))
    weights: list[float] = []
    posteriors: list[Posterior] = []
    for peak in peaks:
        if evidence.cost(peak) < lowest + _PLAUSIBLE:
            members = _neighbours(evidence, peak, lowest + _PLAUSIBLE)
            likelihoods = np.exp((lowest - np.array(list(map(evidence.cost, members)))) / (2 * _TEMPERING))
            weights += list(likelihoods * (likelihoods[0] / likelihoods.sum()))
            posteriors += members.values()
    shares = np.array(weights) / sum(weights)
    means, covariances, *_ = zip(*posteriors, strict=True)
    mean = shares @ np.array(means)
    apart = np.array(means) - mean
    return mean, np.tensordot(shares, np.array(covariances), 1) + (apart.T * shares) @ apart


def _neighbours(evidence: Evidence, peak: Hyper, highest: float) -> dict[Hyper, Posterior]:
    """The posteriors at `peak` and along ladders from it."""
    valleys = np.linalg.inv(evidence.gradient_and_curvature(peak)[1] + 0.3 * np.eye(CONTINUOUS))

    def along(index: int, by: float) -> Callable[[Hyper], Hyper]:
        """One hyperparameter moves, and the others follow at the least cost."""
        step = by * valleys[index] / valleys[index, index]
        return lambda hyper: _bounded(evidence, hyper.moved_to(hyper.continuous + step))

    ladders: list[tuple[int, Callable[[Hyper], Hyper]]] = [
        (4, lambda hyper: shifted(evidence, hyper, 1)),
        (4, lambda hyper: shifted(evidence, hyper, -1)),
        (2, along(1, _DECAY_RUNG)),
        (1, along(1, -_DECAY_RUNG)),
        (1, along(2, -_LENGTH_RUNG)),
    ]
    members = {peak: evidence.posterior(peak)}
    for rungs, climb in ladders:
        hyper = peak
        for _ in range(rungs):
            hyper = climb(hyper)
            if not evidence.cost(hyper) < highest:
                break
            members[hyper] = evidence.posterior(hyper)
    return members
