"""What `solve` returns."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ..runtime.arguments import Array


class Status(StrEnum):
    OPTIMAL = "optimal"  # the gap is below 1e-9 of the size of the costs
    INACCURATE = "inaccurate"  # below 1e-5
    STALLED = "stalled"  # rho is the best point found, with no useful bound
    UNBOUNDED = "unbounded"  # every quadratic falls without end along some direction
    INFEASIBLE = "infeasible"  # no point meets the limits


@dataclass(frozen=True, eq=False)
class Solution:
    """`beta` is the largest quadratic at `rho`. No point reaches less than `beta - gap`.

    `weights` and `multipliers` are the proof. The weights lie on the simplex, the multipliers are not negative, and
    the minimum of Σ weights[i]·q_i + multipliers·(A·rho − b) is that lower bound. With the status "infeasible",
    `beta` is infinite, multipliers·A is zero and multipliers·b is negative.
    """

    rho: Array
    beta: float
    gap: float
    weights: Array
    status: Status
    rounds: int
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
