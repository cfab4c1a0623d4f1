"""What a controller may have around its feedback law: a feedforward, and a gain schedule."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..runtime.arguments import Array

_SCHEDULE_NODES = 17


@dataclass(frozen=True)
class Feedforward:
    """The setpoint's share of the output:

        u = kg + ks·sign(v) + kv·v + ka·dv/dt + curve(s)

    s is the setpoint, and v is s itself, or ds/dt where the plant integrates (`of_slope`). These are WPILib's terms.
    With a `shaping_time`, s approaches the setpoint with that time constant, and no quicker than the output's limits
    allow. The feedback then acts on the response that the model predicts: s behind a lag of `response_time`.
    """

    ks: float = 0.0
    kv: float = 0.0
    ka: float = 0.0
    kg: float = 0.0
    of_slope: bool = False
    shaping_time: float = 0.0  # seconds
    response_time: float = 0.0  # seconds
    levels: tuple[float, ...] = ()  # of s, at which the curve has `outputs`; it is straight between and beyond them
    outputs: tuple[float, ...] = ()


@dataclass(frozen=True)
class Schedule:
    """At each of the `levels` of the signal that it is `on`, the gains are multiplied by that level's factor.

    The factor is interpolated between the levels, and held beyond them. It is applied as a rising map whose slope it
    is: on the PID's output, or on its setpoint and measurement. A map has no jump, so neither has the output.
    """

    on: Literal["output", "measurement"]
    levels: tuple[float, ...]
    factors: tuple[float, ...]

    def factor_at(self, level: float) -> float:
        """What the gains are multiplied by there."""
        return float(np.interp(level, self.levels, self.factors))

    def table(self) -> tuple[Array, Array]:
        """The signal's own values, and what the PID sees in their place. Both rise, and have the same first level."""
        span = self.levels[-1] - self.levels[0]
        between = np.linspace(self.levels[0], self.levels[-1], _SCHEDULE_NODES if len(self.levels) > 2 else 2)
        nodes = np.concatenate([[between[0] - span], between, [between[-1] + span]])
        factors = np.interp((nodes[1:] + nodes[:-1]) / 2, self.levels, self.factors)
        slopes = 1 / factors if self.on == "output" else factors
        seen = np.append(0.0, np.cumsum(slopes * np.diff(nodes)))
        return nodes, seen - seen[1] + nodes[1]
