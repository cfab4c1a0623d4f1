"""Curves as tables, which are straight between their nodes and beyond their ends."""

import numpy as np

from .arguments import Array
from .jit import kernel_part


def extended(values: Array | float, nodes: Array, heights: Array) -> Array:
    """The curve at `values`. Infinite values stay infinite."""
    left = np.clip(np.searchsorted(nodes, values) - 1, 0, len(nodes) - 2)
    slopes = np.diff(heights) / np.maximum(np.diff(nodes), 1e-300)
    return np.asarray(heights[left] + slopes[left] * (values - nodes[left]))


@kernel_part
def look_up(value: float, table: Array, row: int) -> float:
    """The same inside a kernel, for nodes in that `row` of the table and heights in the next."""
    left, right = 0, table.shape[1] - 1
    while right - left > 1:
        middle = (left + right) // 2
        if table[row, middle] <= value:
            left = middle
        else:
            right = middle
    share = (value - table[row, left]) / (table[row, right] - table[row, left])
    return table[row + 1, left] + share * (table[row + 1, right] - table[row + 1, left])
