"""Frequency responses of long FIR filters at any frequencies."""

import numpy as np

from ..runtime.arguments import Array, ComplexArray
from ..runtime.jit import kernel
from ..runtime.threads import blocks


def split_response(filters: Array, omega: Array) -> Array:
    """For each row of taps, the real parts at `omega` and then the imaginary parts."""
    total = np.zeros((len(filters), 2 * len(omega)))
    turn = np.concatenate([np.cos(omega), -np.sin(omega)])
    powers = np.empty((min(filters.shape[1], 64) + 1, len(turn)))
    powers[-1, : len(omega)], powers[-1, len(omega) :] = 1.0, 0.0
    for block in blocks(filters.shape[1], len(powers) - 1):
        _next_powers(powers, turn)
        total += filters[:, block] @ powers[: block.stop - block.start]
    return total


def response(filters: Array, omega: Array) -> ComplexArray:
    """Σ g[k]·exp(−jωk), for each row g."""
    split = split_response(filters, omega)
    return split[:, : len(omega)] + 1j * split[:, len(omega) :]


@kernel
def _next_powers(powers: Array, turn: Array) -> None:
    """Start from the last row, and make each later row the one before it times `turn`."""
    count = len(turn) // 2
    cosine, sine, first, last = turn[:count], turn[count:], powers[0], powers[-1]
    for k in range(len(turn)):
        first[k] = last[k]
    for row in range(1, len(powers)):
        real, imaginary = powers[row - 1][:count], powers[row - 1][count:]
        new_real, new_imaginary = powers[row][:count], powers[row][count:]
        for k in range(count):
            new_real[k] = real[k] * cosine[k] - imaginary[k] * sine[k]
        for k in range(count):
            new_imaginary[k] = real[k] * sine[k] + imaginary[k] * cosine[k]
