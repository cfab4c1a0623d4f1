"""When to try the ringing prior, and where to start it."""

import math
from typing import Any

import numpy as np

from ..runtime.arguments import Array
from .fit import NOISE_FLOOR, Fit
from .noise import whiten
from .prior import Hyper
from .regressors import place_knots

_RINGING_KNOTS = 400


def ringing_knots(taps: int, delay: int) -> Any:
    return place_knots(taps, delay, math.ceil(max(taps - delay, 1) / _RINGING_KNOTS))


def ringing_starts(smooth: Fit, taps: int) -> list[Hyper]:
    spectrum = np.abs(np.fft.rfft(smooth.impulse, 8 * len(smooth.impulse)))
    sharpened = spectrum * np.sqrt(np.arange(len(spectrum)))  # finds a resonance beside a larger static gain
    in_noise = _noise_spectrum(smooth)
    peaks = {
        math.log(math.pi * max(np.argmax(values) / len(values), 1e-3)) for values in (spectrum, sharpened, in_noise)
    }
    size = math.log(np.max(smooth.impulse**2) / smooth.posterior[2] + 1e-20) - 1
    return [
        smooth.hyper._replace(onset=0, size=size, decay=decay, length=decay - shorter, shape=shape)
        for decay in (math.log(taps / 10), math.log(taps / 4))
        for shape in sorted(peaks)
        for shorter in (0, 2)
    ]


def _noise_spectrum(fit: Fit) -> Array:
    return 1 / np.abs(np.fft.rfft(fit.filters[-1], 1024))


def may_ring(fit: Fit, rich: bool) -> bool:
    """The smooth prior follows the first swings of a resonance, and leaves the rest in the residual."""
    if np.abs(fit.impulse).sum() > 1.3 * np.abs(np.cumsum(fit.impulse)).max():
        return True
    if not rich:
        spectrum = _noise_spectrum(fit)
        return bool(spectrum.max() > 1.4 * spectrum[0] and spectrum.max() > 2 * np.median(spectrum)) or bool(
            np.abs(np.diff(fit.impulse, prepend=0)).sum() > 5 * np.abs(fit.impulse).max()
        )
    first = fit.background.first
    moves, noise = whiten(np.array([np.diff(fit.u, prepend=0)[first:], fit.residual[first:]]), fit.filters)
    lags = min(200, len(noise) // 4)
    correlations = np.array([noise[lag:] @ moves[: len(moves) - lag] for lag in range(lags)])
    correlations /= np.linalg.norm(moves) * noise.std() + 1e-300
    return bool(np.mean(correlations**2) > 2.5 and fit.posterior[2] > 10 * NOISE_FLOOR**2)
