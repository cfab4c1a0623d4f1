"""Long signals: impulse responses that run until they have died out, and FFT convolution."""

import math

import numpy as np

from ..runtime.arguments import Array
from ..runtime.threads import blocks
from . import polynomials


def fast_length(least: int) -> int:
    """A length of at least `least` that an FFT handles well."""
    return min(odd << max(0, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 9, 15, 25, 27))


def convolve(signal: Array, response: Array) -> Array:
    """The first len(signal) samples of the convolution."""
    response = response[: len(signal)]
    size = fast_length(min(len(signal), max(4 * len(response), 16_384)) + len(response))
    spectrum, output = np.fft.rfft(response, size), np.zeros(len(signal) + size)
    for block in blocks(len(signal), size - len(response)):  # overlap-add, so time stays linear in a long log
        output[block.start : block.start + size] += np.fft.irfft(np.fft.rfft(signal[block], size) * spectrum, size)
    return output[: len(signal)]


def impulse_response(num: Array, den: Array) -> Array:
    """Of a stable filter, until what is left is below rounding."""
    den = polynomials.trim(den)
    if len(den) == 1:
        return num / den[0]
    # Repeated poles decay more slowly than their radius says, hence the 40 time constants.
    length = len(num) + 8 * len(den) + math.ceil(-40 / math.log(max(polynomials.pole_radius(den), 1e-3)))
    return polynomials.run_filter(np.ones(1), den, polynomials.add(num, np.zeros(length)))
