"""The Gaussian prior on the impulse response.

The smooth prior is a Matérn 3/2 process in logarithmic time, which suits sums of lags. The ringing prior is the DC
kernel times a cosine. Both lie under an exponential envelope that starts at the delay.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..runtime.arguments import Array


class Hyper(NamedTuple):
    """After the first two, all are logarithms. Times are in samples, and variances are relative to the noise's."""

    delay: int
    onset: int  # the envelope starts with a jump (0), a slope (1) or a curve (2), as one, two or more lags do
    size: float  # the response's variance
    decay: float  # the envelope's time constant
    length: float  # of the correlation
    shape: float  # smooth prior: where its time axis turns logarithmic; ringing prior: the frequency
    ramp: float  # the variance of a steady drift
    wander: float  # that of each stretch of a random walk in the level

    @property
    def continuous(self) -> Array:
        return np.array(self[2:])

    def moved_to(self, continuous: Iterable[float]) -> "Hyper":
        return Hyper(self.delay, self.onset, *continuous)


def kernel_matrix(time: Array, hyper: Hyper, ringing: bool, slopes: bool = False) -> list[Array]:
    """The covariance at these times after the delay; with `slopes`, also its derivatives in decay, length and shape."""
    aged = np.minimum(time / math.exp(hyper.decay), 40.0)
    begun = aged + 0.5 / math.exp(hyper.decay)
    envelope = np.exp(hyper.size / 2 - aged) * (-3 * np.expm1(-begun)) ** hyper.onset
    scale = envelope * envelope[:, None]
    correlation, *changes = (_ringing if ringing else _smooth)(
        time, math.exp(hyper.length), math.exp(hyper.shape), slopes
    )
    covariance = scale * correlation
    if not slopes:
        return [covariance]
    stretch = aged - hyper.onset * begun / np.expm1(begun)
    return [covariance, covariance * (stretch + stretch[:, None]), *(scale * change for change in changes)]


def _smooth(time: Array, length: float, knee: float, slopes: bool) -> list[Array]:
    warped = np.log1p(time / knee) * (math.sqrt(3) / length)
    signed = warped[:, None] - warped
    apart = np.abs(signed)
    fading = np.exp(-apart)
    correlation = (1 + apart) * fading
    correlation[0, 0] += 0.25  # a delay that ends between two samples takes any share of the first tap
    if not slopes:
        return [correlation]
    shift = time / (knee + time) * (math.sqrt(3) / length)
    return [correlation, apart * apart * fading, fading * signed * (shift[:, None] - shift)]


def _ringing(time: Array, length: float, frequency: float, slopes: bool) -> list[Array]:
    apart = np.arange(time[-1] + 1)
    fading, phase = np.exp(-np.minimum(apart / length, 40.0)), frequency * apart
    by_distance = [fading * np.cos(phase)]
    if slopes:
        by_distance += [by_distance[0] * apart / length, -fading * np.sin(phase) * phase]
    distance = np.abs(time[:, None] - time).astype(int)
    return [values[distance] for values in by_distance]


def implausibility(hyper: Hyper, ringing: bool, observed: int) -> tuple[Array, Array]:
    """A weak prior on the hyperparameters, as terms whose squares add to the cost, and those terms' gradients.

    The first says that a test is usually run until the plant has settled. Without it, slow noise passes for a tail.
    """
    overlong = 3.0 if hyper.decay > math.log(observed / 6) else 0.0
    weight = 0.0 if ringing else 1.0
    terms = [overlong * (hyper.decay - math.log(observed / 6)), weight * (hyper.length - 0.5)]
    gradients = [[0, overlong, 0, 0, 0, 0], [0, 0, weight, 0, 0, 0], [0, -0.7 * weight, 0, 0.7 * weight, 0, 0]]
    return np.array([*terms, 0.7 * weight * (hyper.shape - hyper.decay)]), np.array(gradients)
