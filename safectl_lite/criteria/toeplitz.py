"""The Toeplitz kernel: impulse responses to quadratics, with one scenario in each vector lane."""

from typing import Any

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel
from .lanes import WIDTH, add_product, load, spread, store

SUMS = 8  # running sums for each pass: enough to hide a multiply-add's latency

_load: Any = load
_store: Any = store
_spread: Any = spread
_add_product: Any = add_product


def interleaved(matrix: Array) -> Array:
    """Rows in groups of SUMS, padded with zeros, in the order in which `_project` reads them."""
    padded = np.zeros((-(-len(matrix) // SUMS) * SUMS, matrix.shape[1]))
    padded[: len(matrix)] = matrix
    return np.ascontiguousarray(padded.reshape(-1, SUMS, matrix.shape[1]).transpose(0, 2, 1))


@kernel
def fill_columns(table: Array, first: int, responses: Array, of_lags: Array, of_taps: Array, parameters: int) -> None:
    """Write each response's H (from its autocorrelation) and f (from its taps) into the table from column `first`."""
    count, taps = responses.shape
    entries = len(table) - 1 - parameters
    lanes, lags = _aligned_rows(taps + 2 * SUMS), _aligned_rows(taps + SUMS)
    H, f = _aligned_rows(len(of_lags) * SUMS), _aligned_rows(len(of_taps) * SUMS)
    for start in range(0, count, WIDTH):
        used = min(WIDTH, count - start)
        for lane in range(used):
            response = responses[start + lane]
            for t in range(taps):
                lanes[t, lane] = response[t]
        _autocorrelate(lanes, taps, lags)
        _project(of_lags, lags, H)
        _project(of_taps, lanes, f)
        for row in range(len(table) - 1):
            source = H[row] if row < entries else f[row - entries]
            target = table[row][first + start :]
            for lane in range(used):
                target[lane] = source[lane]


@kernel
def _aligned_rows(rows: int) -> Array:
    """Zeros, with no row across two cache lines."""
    memory = np.zeros((rows + 1) * WIDTH)
    skip = (WIDTH - np.int64(memory.ctypes.data) // 8 % WIDTH) % WIDTH
    return memory[skip : skip + rows * WIDTH].reshape((rows, WIDTH))


@kernel
def _autocorrelate(lanes: Array, taps: int, lags: Array) -> None:
    for lag in range(0, taps, SUMS):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = _spread(0.0)
        for t in range(0, taps - lag, 2):  # two taps a turn share seven of their eight loads
            early, late, at = _load(lanes, t), _load(lanes, t + 1), t + lag
            s0 = _add_product(_add_product(s0, early, _load(lanes, at)), late, _load(lanes, at + 1))
            s1 = _add_product(_add_product(s1, early, _load(lanes, at + 1)), late, _load(lanes, at + 2))
            s2 = _add_product(_add_product(s2, early, _load(lanes, at + 2)), late, _load(lanes, at + 3))
            s3 = _add_product(_add_product(s3, early, _load(lanes, at + 3)), late, _load(lanes, at + 4))
            s4 = _add_product(_add_product(s4, early, _load(lanes, at + 4)), late, _load(lanes, at + 5))
            s5 = _add_product(_add_product(s5, early, _load(lanes, at + 5)), late, _load(lanes, at + 6))
            s6 = _add_product(_add_product(s6, early, _load(lanes, at + 6)), late, _load(lanes, at + 7))
            s7 = _add_product(_add_product(s7, early, _load(lanes, at + 7)), late, _load(lanes, at + 8))
        for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            _store(lags, lag + k, total)


@kernel
def _project(groups: Array, lanes: Array, products: Array) -> None:
    for group in range(len(groups)):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = _spread(0.0)
        weights = groups[group]
        for t in range(len(weights)):
            value = _load(lanes, t)
            s0 = _add_product(s0, value, _spread(weights[t, 0]))
            s1 = _add_product(s1, value, _spread(weights[t, 1]))
            s2 = _add_product(s2, value, _spread(weights[t, 2]))
            s3 = _add_product(s3, value, _spread(weights[t, 3]))
            s4 = _add_product(s4, value, _spread(weights[t, 4]))
            s5 = _add_product(s5, value, _spread(weights[t, 5]))
            s6 = _add_product(s6, value, _spread(weights[t, 6]))
            s7 = _add_product(s7, value, _spread(weights[t, 7]))
        for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            _store(products, group * SUMS + k, total)
