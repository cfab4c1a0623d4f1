"""The one way in which settling is counted."""

import numpy as np

from ..runtime.arguments import Array

SETTLING_BAND = 0.02


def settling_samples(response: Array, final: float, size: float, band: float = SETTLING_BAND) -> int:
    """Until the response stays within band·size of its final value."""
    outside = np.flatnonzero(~(np.abs(response - final) <= band * size))
    return int(outside[-1]) + 1 if len(outside) else 0
