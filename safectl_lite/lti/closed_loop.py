"""Step responses of a controller around an FIR plant g, or around g/(1 − q⁻¹) where the plant integrates."""

from typing import NamedTuple

import numpy as np

from ..runtime.arguments import Array, ComplexArray
from .controller import Controller
from .family import law_of
from .polynomials import DIFFERENCE
from .signals import fast_length

SETTLING_BAND = 0.02  # of the final value
_LONGEST = 1 << 20


class StepResponses(NamedTuple):
    output: Array  # after a unit step of the setpoint
    effort: Array  # the plant's input, after that step
    load: Array  # the output after a unit step added to the plant's input


def plant_denominator(integrating: bool) -> Array:
    return DIFFERENCE if integrating else np.ones(1)


def step_responses(plants: Array, controller: Controller, samples: int, integrating: bool = False) -> StepResponses:
    """For one impulse response or a row of them, in stable loops.

    Dividing spectra costs n·log(n) where filtering costs n². A decaying window keeps the FFT from wrapping around.
    """
    size = fast_length(2 * max(samples, 32))
    window = np.exp(np.arange(size) * (np.log(1e-10) / size))

    def spectrum(signal: Array) -> ComplexArray:
        return np.fft.rfft(signal[..., :size] * window[: signal.shape[-1]], size)

    plant, pole = spectrum(plants), spectrum(DIFFERENCE) if integrating else 1.0
    num, den, withheld = spectrum(np.array(_same_length(*law_of(controller))))
    step = spectrum(np.ones(size)) / (den * pole + plant * num)
    spectra = (plant * (num - withheld) * step, pole * (num - withheld) * step, plant * den * step)
    return StepResponses(*(np.fft.irfft(values, size)[..., :samples] / window[:samples] for values in spectra))


def _same_length(*parts: Array) -> list[Array]:
    return [np.append(part, np.zeros(max(map(len, parts)) - len(part))) for part in parts]


def final_values(plant: Array, controller: Controller, integrating: bool = False) -> tuple[float, float]:
    """Of the output, after the setpoint step and after the load step."""
    num, den, withheld = (polynomial.sum() for polynomial in law_of(controller))
    closed = (0.0 if integrating else den) + plant.sum() * num
    return float(plant.sum() * (num - withheld) / closed), float(plant.sum() * den / closed)


def settled_responses(plant: Array, controller: Controller, integrating: bool = False) -> StepResponses:
    """Long enough that both outputs have all but reached their final values."""
    finals, samples = final_values(plant, controller, integrating), max(2 * len(plant), 128)
    while True:
        responses = step_responses(plant, controller, samples, integrating)
        errors = [np.abs(signal - final) for signal, final in zip(responses[::2], finals, strict=True)]
        # By area, since a low tail that lasts can hold much of the IAE.
        if samples >= _LONGEST or all(error[-samples // 4 :].sum() <= 1e-3 * error.sum() + 1e-12 for error in errors):
            return responses
        samples = min(3 * samples, _LONGEST)


def settling_samples(response: Array, final: float) -> int:
    """Until it stays within the settling band around its final value."""
    outside = np.flatnonzero(np.abs(response - final) > SETTLING_BAND * (abs(final) or np.abs(response).max()))
    return int(outside[-1]) + 1 if len(outside) else 0
