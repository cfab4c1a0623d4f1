"""Kernels that close the loop at every frequency of every scenario.

`plants` has a row for each scenario: real parts, then imaginary parts. `fixed` has the rows Re and Im of the
controller's numerator N, of its denominator D, and of the reference W.
"""

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel


@kernel
def loop_costs(plants: Array, fixed: Array, weights: Array) -> Array:
    """Σ weights·|W − T|² for each row of weights and each scenario; infinite where the loop is unstable."""
    count = fixed.shape[1]
    num_re, num_im, den_re, den_im, target_re, target_im = fixed[0], fixed[1], fixed[2], fixed[3], fixed[4], fixed[5]
    costs = np.empty((len(weights), len(plants)))
    closed_re, closed_im, squares = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(plants)):
        plant_re, plant_im = plants[i][:count], plants[i][count:]
        for k in range(count):
            closed_re[k] = den_re[k] + plant_re[k] * num_re[k] - plant_im[k] * num_im[k]
        for k in range(count):
            closed_im[k] = den_im[k] + plant_re[k] * num_im[k] + plant_im[k] * num_re[k]
        for k in range(count):  # W − T = (D − (1 − W)·(D + G·N))/(D + G·N), which has no cancellation near ω = 0
            re, im, rest = closed_re[k], closed_im[k], 1 - target_re[k]
            error_re, error_im = den_re[k] - rest * re - target_im[k] * im, den_im[k] - rest * im + target_im[k] * re
            squares[k] = (error_re * error_re + error_im * error_im) / (re * re + im * im + 1e-300)
        stable = _never_encircles(closed_re, closed_im)
        for row in range(len(weights)):
            weight, total = weights[row], 0.0
            for k in range(count):
                total += weight[k] * squares[k]
            costs[row, i] = total if stable and total == total else np.inf
    return costs


@kernel
def _never_encircles(real: Array, imaginary: Array) -> bool:
    """Whether D + G·N ends its way from ω = 0 to π with no net turn. A turn too fast to follow counts as unstable."""
    side = 1.0 if real[0] > 0 else -1.0
    imaginary[0] = imaginary[-1] = 0.0
    before_re, before_im, after_re, after_im = real[:-1], imaginary[:-1], real[1:], imaginary[1:]
    crossings, jumps = 0, 0
    for k in range(len(after_re)):
        jumps += before_re[k] * after_re[k] + before_im[k] * after_im[k] <= 0
        crossings += (side * after_re[k] < 0) * (np.int64(after_im[k] < 0) - np.int64(before_im[k] < 0))
    return jumps == 0 and crossings == 0 and side * real[-1] > 0


@kernel
def loop_slopes(plants: Array, fixed: Array) -> tuple[Array, Array]:
    """With A = S²·G, the change of T for a change of C, and E = W − T: |A|², and Re and Im of conj(E)·A."""
    count = fixed.shape[1]
    num_re, num_im, den_re, den_im, target_re, target_im = fixed[0], fixed[1], fixed[2], fixed[3], fixed[4], fixed[5]
    powers, products = np.empty((len(plants), count)), np.empty((len(plants), 2 * count))
    for i in range(len(plants)):
        plant_re, plant_im = plants[i][:count], plants[i][count:]
        power, product_re, product_im = powers[i], products[i][:count], products[i][count:]
        for k in range(count):
            closed_re = den_re[k] + plant_re[k] * num_re[k] - plant_im[k] * num_im[k]
            closed_im = den_im[k] + plant_re[k] * num_im[k] + plant_im[k] * num_re[k]
            inverse = 1 / (closed_re * closed_re + closed_im * closed_im + 1e-300)
            s_re = (den_re[k] * closed_re + den_im[k] * closed_im) * inverse
            s_im = (den_im[k] * closed_re - den_re[k] * closed_im) * inverse
            square_re, square_im = s_re * s_re - s_im * s_im, 2 * s_re * s_im
            a_re = square_re * plant_re[k] - square_im * plant_im[k]
            a_im = square_re * plant_im[k] + square_im * plant_re[k]
            error_re, error_im = target_re[k] - 1 + s_re, target_im[k] + s_im
            power[k] = a_re * a_re + a_im * a_im
            product_re[k] = error_re * a_re + error_im * a_im
            product_im[k] = error_re * a_im - error_im * a_re
    return powers, products
