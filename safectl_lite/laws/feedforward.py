"""The feedforward's law, which the exported C follows sample for sample. `Feedforward` states its terms."""

import math
from typing import NamedTuple

import numpy as np

from ..lti.shaping import Feedforward
from ..runtime.arguments import Array
from ..runtime.jit import kernel
from ..runtime.tables import look_up

# Of the room up to each limit, what shaping may use. The rest is left to the feedback, for a plant that differs.
HEADROOM = 0.9


class SampledFeedforward(NamedTuple):
    """A Feedforward's terms for one sample time."""

    ks: float
    kv: float
    ka: float
    kg: float
    of_slope: bool
    approach: float  # the share of its distance from r that the shaped setpoint covers in a sample; 0 for no shaping
    following: float  # likewise for the predicted response, behind the shaped setpoint
    dt: float


def sampled(terms: Feedforward, dt: float) -> SampledFeedforward:
    """The shares follow from the time constants."""
    approach = -math.expm1(-dt / terms.shaping_time) if terms.shaping_time else 0.0
    following = dt / (terms.response_time + dt)
    gains = map(float, (terms.ks, terms.kv, terms.ka, terms.kg))
    return SampledFeedforward(*gains, terms.of_slope, approach, following, dt)  # type: ignore[call-arg, arg-type]


def curve_of(terms: Feedforward) -> Array:
    """Its curve's levels and outputs, as two rows."""
    return np.array([terms.levels, terms.outputs] if terms.levels else [[0.0, 1.0], [0.0, 0.0]])


def feedforward_signals(
    terms: Feedforward | None, dt: float, setpoint: Array, before: float, limits: tuple[float, float]
) -> tuple[Array, Array, float]:
    """From rest at the setpoint `before`: what the feedback follows, the feedforward, and the latter's value at
    rest.
    """
    if terms is None:
        return setpoint, np.zeros(len(setpoint)), 0.0
    target, output = _run(sampled(terms, dt), curve_of(terms), np.append(before, setpoint), *limits)
    return target[1:], output[1:], float(output[0])


@kernel
def _run(law: SampledFeedforward, curve: Array, setpoint: Array, low: float, high: float) -> tuple[Array, Array]:
    target, output = np.empty(len(setpoint)), np.empty(len(setpoint))
    shaped = predicted = setpoint[0]
    last_slope = 0.0
    of_slope = law.kv if law.of_slope else law.ka  # the output that a slope of 1 takes
    for t in range(len(setpoint)):
        level = shaped if law.approach else setpoint[t]
        holding = law.kg + look_up(level, curve, 0) + (0.0 if law.of_slope else law.kv * level)
        slope = (law.approach if law.approach else 1.0) * (setpoint[t] - shaped) / law.dt
        holding += law.ks * np.sign(slope if law.of_slope else level + slope * law.dt * (law.approach > 0))
        if law.approach and of_slope:
            push = min(max(of_slope * slope, HEADROOM * min(low - holding, 0.0)), HEADROOM * max(high - holding, 0.0))
            slope = push / of_slope
        output[t] = holding + of_slope * slope + (law.ka * (slope - last_slope) / law.dt if law.of_slope else 0.0)
        predicted += law.following * (level - predicted)
        target[t] = predicted
        shaped += slope * law.dt
        last_slope = slope
    return target, output
