"""Polynomials in rising powers of q⁻¹."""

import numpy as np

from ..runtime.arguments import Array, ComplexArray
from ..runtime.jit import kernel

DIFFERENCE = np.array([1.0, -1.0])


def plant_denominator(integrating: bool) -> Array:
    """What follows a model's impulse response."""
    return DIFFERENCE if integrating else np.ones(1)


def add(first: Array, second: Array) -> Array:
    """Of two polynomials in q⁻¹."""
    total = np.zeros(max(len(first), len(second)))
    total[: len(first)] += first
    total[: len(second)] += second
    return total


def trim(polynomial: Array) -> Array:
    """Without trailing zeros, but never empty."""
    nonzero = np.flatnonzero(polynomial)
    return polynomial[: nonzero[-1] + 1 if len(nonzero) else 1]


def vanishes_at_one(polynomial: Array, tolerance: float = 1e-14) -> bool:
    """Whether it has the factor 1 − q⁻¹."""
    return bool(abs(polynomial.sum()) <= tolerance * np.abs(polynomial).sum())


def without_difference(polynomial: Array) -> Array:
    """The quotient by 1 − q⁻¹, of a polynomial that vanishes at q = 1."""
    return np.cumsum(polynomial)[:-1] if len(polynomial) > 1 else np.zeros(1)


def split_integrators(den: Array, tolerance: float = 1e-14) -> tuple[int, Array]:
    """`den` as (1 − q⁻¹)^count times the rest."""
    count = 0
    while len(den) > 1 and vanishes_at_one(den, tolerance):
        count, den = count + 1, without_difference(den)
    return count, den


def exact_quotient(dividend: Array, divisor: Array) -> Array | None:
    """The quotient, or None where a remainder is left."""
    if len(divisor) > len(dividend):
        return None
    quotient = run_filter(np.ones(1), divisor, dividend)[: len(dividend) - len(divisor) + 1]
    remainder = dividend - np.convolve(quotient, divisor)
    return quotient if np.abs(remainder).max() <= 1e-13 * np.abs(dividend).max() else None


def pole_radius(den: Array) -> float:
    """The largest pole magnitude of 1/den."""
    return float(np.abs(np.roots(den)).max()) if len(den) > 1 else 0.0


def evaluate(polynomial: Array, omega: Array) -> ComplexArray:
    """At q = exp(jω), with ω in radians per sample."""
    real, imaginary = _horner(np.array(polynomial, dtype=float), np.cos(omega), -np.sin(omega))
    return real + 1j * imaginary


def run_filter(num: Array, den: Array, signal: Array) -> Array:
    """What `scipy.signal.lfilter` gives, without the second that it takes to import."""
    driven = np.convolve(signal, num / den[0])[: len(signal)]
    return driven if len(den) == 1 else _recurse(np.array(den[:0:-1] / den[0]), driven)


@kernel
def _horner(polynomial: Array, cosine: Array, sine: Array) -> tuple[Array, Array]:
    real, imaginary = np.zeros(len(cosine)), np.zeros(len(cosine))
    for power in range(len(polynomial) - 1, -1, -1):
        coefficient = polynomial[power]
        for k in range(len(cosine)):
            turned = real[k] * cosine[k] - imaginary[k] * sine[k]
            imaginary[k] = real[k] * sine[k] + imaginary[k] * cosine[k]
            real[k] = turned + coefficient
    return real, imaginary


@kernel
def _recurse(feedback: Array, driven: Array) -> Array:
    order = len(feedback)
    output = np.zeros(order + len(driven))
    for t in range(len(driven)):
        past = output[t : t + order]
        total = 0.0
        for k in range(order):
            total += feedback[k] * past[k]
        value = driven[t] - total
        output[t + order] = 0.0 if abs(value) < 1e-290 else value  # denormal tails are a hundred times slower
    return output[order:]
