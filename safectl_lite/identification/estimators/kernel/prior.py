"""The Gaussian prior on the impulse response g. With τ the time since the delay,

    cov(g(τ), g(τ′)) = e(τ)·e(τ′)·(1 + d)·exp(−d)
    e(τ) = √size·exp(−τ/decay)·(3·(1 − exp(−(τ + ½)/decay)))^onset
    d = √3·|log(1 + τ/knee) − log(1 + τ′/knee)|/length

That is a Matérn 3/2 process in logarithmic time, which suits sums of lags, under an exponential envelope.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....runtime.arguments import Array

CONTINUOUS = 6  # the hyperparameters from `size` on
_FADED = 40.0  # time constants, past which the envelope is held so that nothing underflows
_FIRST_TAP_FREEDOM = 0.25  # a delay that ends between two samples takes any share of the first tap
_SETTLES_IN = 6  # time constants
_OVERLONG_WEIGHT, _USUAL_LOG_LENGTH, _KNEE_WEIGHT = 3.0, 0.5, 0.7


class Hyper(NamedTuple):
    """After the first two, all are logarithms. Times are in samples, and variances are relative to the noise's."""

    delay: int
    onset: int  # the envelope starts with a jump (0), a slope (1) or a curve (2), as one, two or more lags do
    size: float  # the response's variance
    decay: float  # the envelope's time constant
    length: float  # of the correlation
    knee: float  # where the time axis turns logarithmic
    ramp: float  # the variance of a steady drift
    wander: float  # that of each stretch of a random walk in the level

    @property
    def continuous(self) -> Array:
        return np.array(self[2:])

    def moved_to(self, continuous: Iterable[float]) -> "Hyper":
        return Hyper(self.delay, self.onset, *continuous)


def prior_covariance(time: Array, hyper: Hyper, slopes: bool = False) -> list[Array]:
    """At these times after the delay. That is also its derivative in size; `slopes` adds decay, length and knee."""
    decay, knee, rate = math.exp(hyper.decay), math.exp(hyper.knee), math.sqrt(3) / math.exp(hyper.length)
    aged = np.minimum(time / decay, _FADED)
    begun = aged + 0.5 / decay
    envelope = np.exp(hyper.size / 2 - aged) * (-3 * np.expm1(-begun)) ** hyper.onset
    scale = envelope * envelope[:, None]
    warped = np.log1p(time / knee) * rate
    signed = warped[:, None] - warped
    distance = np.abs(signed)
    fading = scale * np.exp(-distance)
    covariance = (1 + distance) * fading
    covariance[0, 0] += _FIRST_TAP_FREEDOM * scale[0, 0]
    if not slopes:
        return [covariance]
    by_decay, by_knee = aged - hyper.onset * begun / np.expm1(begun), time / (knee + time) * rate
    return [
        covariance,
        covariance * (by_decay + by_decay[:, None]),
        distance * distance * fading,
        fading * signed * (by_knee[:, None] - by_knee),
    ]


def hyperprior(hyper: Hyper, observed: int) -> tuple[Array, Array]:
    """A weak prior on the hyperparameters, as terms whose squares add to the cost, and those terms' gradients.

    The first says that a test is usually run until the plant has settled. Without it, slow noise passes for a tail.
    """
    overlong = hyper.decay - math.log(observed / _SETTLES_IN)
    weight = _OVERLONG_WEIGHT if overlong > 0 else 0.0
    terms = [weight * overlong, hyper.length - _USUAL_LOG_LENGTH, _KNEE_WEIGHT * (hyper.knee - hyper.decay)]
    gradients = [[0, weight, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0], [0, -_KNEE_WEIGHT, 0, _KNEE_WEIGHT, 0, 0]]
    return np.array(terms), np.array(gradients)
