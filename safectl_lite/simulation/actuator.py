"""What a rate-limited actuator makes of a logged command."""

import numpy as np

from ..runtime.arguments import Array

_ROUNDING = 1.02  # a log of the actuator's own position may seem to move this much faster than it can


def rate_limited(u: Array, largest_step: float, before: float | None = None) -> Array:
    """A signal that keeps to the limit already is returned as it is."""
    position = u[0] if before is None else before
    if np.abs(np.diff(u, prepend=position)).max() <= _ROUNDING * largest_step:
        return u
    applied = np.empty(len(u))
    for t, wanted in enumerate(u.tolist()):
        position = applied[t] = min(max(wanted, position - largest_step), position + largest_step)
    return applied
