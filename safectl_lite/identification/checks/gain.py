"""A gain that is not constant: curved over the input's range, or different between parts of the log."""

import math

import numpy as np

from ...lti.signals import convolve
from ...model.records import Finding
from ...runtime.arguments import Array
from ..estimators.candidate import Candidate
from ..noise import whiten

WORTH_A_WARNING, _TOO_LARGE = 0.08, 0.35  # the gain's standard deviation, over its mean
_PARTS = 8
_LEAST_SHARE = 0.04  # of the response's energy, for a part to count
_BY_CHANCE = 14  # the 95% quantile of χ² with _PARTS − 1 degrees of freedom
_CURVE_EXPLAINS = 0.85  # of the variance that the linear model leaves, fast noise aside
_CURVE_SIGNIFICANT = 20  # in −2·log-likelihood
_MOST_ROWS = 200_000


def gain_spread(leader: Candidate) -> tuple[float, bool]:
    """The gain's relative standard deviation, and whether it comes from a curve."""
    along_the_log, over_the_range = _spread_along_the_log(leader), _spread_over_the_range(leader)
    is_curved = over_the_range >= WORTH_A_WARNING
    return min(max(along_the_log, over_the_range), 1.0), is_curved


def _spread_along_the_log(leader: Candidate) -> float:
    """How much more the gain differs between parts of the log than noise explains (DerSimonian and Laird).

    That spread does not shrink with a longer log. Where one part holds nearly all the movement, there is little to
    compare it with, and the divisor is held up so that a trifle is not magnified.
    """
    response, noise = whiten(np.array([leader.response[leader.first :], leader.residual]), leader.noise.filters)
    parts = list(zip(np.array_split(response, _PARTS), np.array_split(noise, _PARTS), strict=True))
    variance = leader.noise.innovations.var()
    weights = np.array([part.var() * len(part) for part, _ in parts]) / variance + 1e-12
    errors = np.array([(part - part.mean()) @ error for part, error in parts]) / variance / weights
    moving = weights > _LEAST_SHARE * weights.sum()  # elsewhere a disturbance would pass for any gain at all
    weights, errors = weights[moving], errors[moving]
    scatter = weights @ (errors - weights @ errors / weights.sum()) ** 2
    return math.sqrt(
        max(scatter - _BY_CHANCE, 0) / max(weights.sum() - weights @ weights / weights.sum(), weights.sum() / 4)
    )


def _spread_over_the_range(leader: Candidate) -> float:
    """Fit y = g ∗ (a₁·u + a₂·u² + a₃·u³). If that explains most of the misfit, give the spread of its slope."""
    data, rows = leader.data, slice(leader.first, _MOST_ROWS)
    if data.starts:  # each stretch's input counts from another level
        return 0.0
    u = data.u[:_MOST_ROWS] / np.abs(data.u).max()
    levels = np.unique(np.quantile(u, np.linspace(0, 1, 41), method="nearest"))
    levels = np.union1d(levels, 0.0) if not data.has_transient else levels
    if len(levels) < 3:
        return 0.0
    powers = np.arange(1, min(len(levels), 4))
    inputs = [np.cumsum(u**power) if leader.integrating else u**power for power in powers]
    time = np.linspace(0, 1, len(u))
    signals = np.array([*(convolve(signal, leader.mean) for signal in inputs), np.ones(len(u)), time])[:, rows]
    target = (data.y - leader.fitted + leader.response + leader.drift)[rows]
    linear = signals[[0, -2, -1]]
    weights = np.linalg.lstsq(signals.T, target, rcond=1e-10)[0]
    left = np.array([target - weights @ signals, target - np.linalg.lstsq(linear.T, target, rcond=1e-10)[0] @ linear])
    curved, straight = np.sum(whiten(left, leader.noise.filters) ** 2, axis=1) + 1e-300
    slow = left.var(axis=1) - np.diff(left[0]).var() / 2
    if slow[0] > (1 - _CURVE_EXPLAINS) * slow[1] or len(target) * math.log(straight / curved) < _CURVE_SIGNIFICANT:
        return 0.0
    return _slope_spread(levels, levels[:, None] ** powers @ weights[: len(powers)])


def _slope_spread(levels: Array, curve: Array) -> float:
    widths, mean = np.diff(levels), (curve[-1] - curve[0]) / np.ptp(levels)
    return math.sqrt(widths @ (np.diff(curve) / widths / mean - 1) ** 2 / widths.sum())


def varying_gain(spread: float, is_curved: bool) -> list[Finding]:
    if spread < WORTH_A_WARNING:
        return []
    cause = (
        f"The plant is nonlinear: its gain differs by about {spread:.0%} over the input's range."
        if is_curved
        else f"The gain differs by about {spread:.0%} between parts of the log, so the plant is nonlinear or disturbed."
    )
    cure = "The uncertainty was widened by that much. Test with smaller moves, in one log for each operating point."
    return [Finding("curved-gain" if is_curved else "varying-gain", f"{cause} {cure}", blocking=spread > _TOO_LARGE)]
