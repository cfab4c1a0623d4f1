"""Choosing the hyperparameters, and allowing for their own uncertainty."""

import math
from collections.abc import Callable

import numpy as np

from ..runtime.arguments import Array
from .evidence import Evidence
from .prior import Hyper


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
    position = np.searchsorted(evidence.knots, hyper.delay) + knots
    return hyper._replace(delay=int(evidence.knots[min(max(position, 0), len(evidence.knots) - 1)]))


def _bounded(evidence: Evidence, hyper: Hyper) -> Hyper:
    # A longer correlation would leave the response no freedom of shape, and the uncertainty too small.
    length, shape = ((-2, max(hyper.decay, 0) + 0.5), (-8, 1.15)) if evidence.ringing else ((-2.5, 1.5), (-1, 15))
    drifts = [(least, least + 30) for least in evidence.least_drift]
    ranges = [(-60, 60), (-1.5, math.log(4 * evidence.rows)), length, shape, *drifts]
    return Hyper(hyper.delay, *(min(max(float(x), low), high) for x, (low, high) in zip(hyper[1:], ranges, strict=True)))


def _newton(evidence: Evidence, hyper: Hyper, tolerance: float) -> Hyper:
    for _ in range(25):
        slope, curvature = evidence.slope_and_curvature(hyper)
        here = np.array(hyper[1:])
        nudged = _bounded(evidence, Hyper(hyper.delay, *(here - 1e-6 * np.sign(slope))))
        free = np.array(nudged[1:]) != here
        # Damping by each slope holds every step near 2 or below, also where the curvature vanishes.
        damped = curvature * free * free[:, None] + np.diag(np.abs(slope) / 2 + 1e-6)
        step = -np.linalg.solve(damped, slope * free)
        trials = (_bounded(evidence, Hyper(hyper.delay, *(here + share * step))) for share in (1, 0.4, 0.12))
        better = next((trial for trial in trials if evidence.cost(trial) < evidence.cost(hyper)), hyper)
        if evidence.cost(better) > evidence.cost(hyper) - tolerance:
            return better
        hyper = better
    return hyper


def _walk_delay(evidence: Evidence, hyper: Hyper) -> Hyper:
    for stride in (3, 1):
        for way in (stride, -stride):
            start = hyper
            while evidence.cost(trial := shifted(evidence, hyper, way)) < evidence.cost(hyper):
                hyper = trial
            if hyper != start:
                break
    return hyper


def averaged_posterior(evidence: Evidence, best: Hyper) -> tuple[Array, Array]:
    """The moments of a mixture over nearby hyperparameters, since the best is itself uncertain."""
    curvature = evidence.slope_and_curvature(best)[1] + 0.3 * np.eye(6)
    valleys = np.linalg.inv(curvature)

    def along(index: int, by: float) -> Callable[[Hyper], Hyper]:
        """One hyperparameter moves, and the others follow at the least cost."""
        step = by * valleys[index] / valleys[index, index]
        return lambda hyper: _bounded(evidence, Hyper(hyper.delay, *(hyper[1:] + step)))

    ladders: list[tuple[int, Callable[[Hyper], Hyper]]] = [
        (6, lambda hyper: shifted(evidence, hyper, 1)),
        (6, lambda hyper: shifted(evidence, hyper, -1)),
        (3, along(1, 0.25)),
        (2, along(1, -0.25)),
        (1, along(2, -0.7)),
    ]
    members = {best: evidence.posterior(best)}
    for rungs, climb in ladders:
        hyper = best
        for _ in range(rungs):
            hyper = climb(hyper)
            if not evidence.cost(hyper) < evidence.cost(best) + 16:
                break
            members[hyper] = evidence.posterior(hyper)
    costs = np.array([evidence.cost(hyper) for hyper in members])
    weights = np.exp((costs.min() - costs) / 4)  # tempered, as a few ladders stand for the whole neighbourhood
    weights /= weights.sum()
    means, covariances, _ = zip(*members.values(), strict=True)
    mean = weights @ np.array(means)
    apart = np.array(means) - mean
    return mean, np.tensordot(weights, np.array(covariances), 1) + (apart.T * weights) @ apart
