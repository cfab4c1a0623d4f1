"""Step responses of a controller around an FIR plant."""

from typing import NamedTuple

import numpy as np

from ..runtime.arguments import Array, ComplexArray
from .controller import Controller, in_lowest_terms
from .signals import fast_length

_LONGEST = 1 << 19


class StepResponses(NamedTuple):
    output: Array  # after a unit step of the setpoint
    effort: Array  # the plant's input, after that step
    load: Array  # the output after a unit step added to the plant's input


def step_responses(plants: Array, controller: Controller, samples: int) -> StepResponses:
    """For one impulse response or a row of them, in stable loops.

    Dividing spectra costs n·log(n) where filtering costs n². A decaying window keeps the FFT from wrapping around.
    """
    size = fast_length(2 * max(samples, 32))
    window = 1e-10 ** (np.arange(size) / size)

    def spectrum(signal: Array) -> ComplexArray:
        return np.fft.rfft(signal[..., :size] * window[: signal.shape[-1]], size)

    plant, (num, den) = spectrum(plants), map(spectrum, in_lowest_terms(controller))
    step = spectrum(np.ones(size)) / (den + plant * num)
    spectra = (plant * num * step, num * step, plant * den * step)
    return StepResponses(*(np.fft.irfft(values, size)[..., :samples] / window[:samples] for values in spectra))


def final_values(plant: Array, controller: Controller) -> tuple[float, float]:
    """Of the output, after the setpoint step and after the load step."""
    num, den = (polynomial.sum() for polynomial in in_lowest_terms(controller))
    closed = den + plant.sum() * num
    return float(plant.sum() * num / closed), float(plant.sum() * den / closed)


def settled_responses(plant: Array, controller: Controller) -> StepResponses:
    """Long enough that both outputs have all but reached their final values."""
    finals, samples = final_values(plant, controller), max(2 * len(plant), 128)
    while True:
        responses = step_responses(plant, controller, samples)
        errors = [np.abs(signal - final) for signal, final in zip(responses[::2], finals, strict=True)]
        if samples >= _LONGEST or all(error[-samples // 4 :].max() <= 1e-3 * error.max() + 1e-12 for error in errors):
            return responses
        samples = min(3 * samples, _LONGEST)


def settling_samples(response: Array, final: float) -> int:
    """Until it stays within 2% of its final value."""
    outside = np.flatnonzero(np.abs(response - final) > 0.02 * (abs(final) or np.abs(response).max()))
    return int(outside[-1]) + 1 if len(outside) else 0
