"""What `solve` returns."""

from dataclasses import dataclass
from enum import StrEnum

from ..runtime.arguments import Array


class Status(StrEnum):
    OPTIMAL = "optimal"  # the gap is below 1e-9 of the size of the costs
    INACCURATE = "inaccurate"  # below 1e-5
    STALLED = "stalled"  # rho is the best point found, with no useful bound
    UNBOUNDED = "unbounded"  # every quadratic falls without end along some direction


@dataclass(frozen=True, eq=False)
class Solution:
    """`beta` is the largest quadratic at `rho`. No point reaches less than `beta - gap`.

    `weights` is the proof: they lie on the simplex, and the minimum of Σ weights[i]·q_i is that lower bound.
    """

    rho: Array
    beta: float
    gap: float
    weights: Array
    status: Status
    rounds: int
