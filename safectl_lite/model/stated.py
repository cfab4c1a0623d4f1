"""A plant that the user states, with how far off that statement may be."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..lti import polynomials
from ..lti.signals import impulse_response
from ..lti.transfer import as_transfer_function, library_of, states_sample_time
from ..runtime.arguments import Array, finite, non_negative, positive, real_array
from ..runtime.limits import MAX_TAPS, refuse_above
from .lags import lag_response
from .records import Term

DEVIATIONS = 2.58  # the stated uncertainty holds 99% of the draws
_TIME_CONSTANTS = 10  # that an impulse response lasts
_MOST_LAGS = 6
_LEAST_UNCERTAINTY = 1e-3


class Stated(NamedTuple):
    """A model's parts."""

    mean: Array
    factor: Array
    dt: float
    integrating: bool
    terms: list[Term]


def _checked_uncertainty(uncertainty: Any) -> float:
    if non_negative(uncertainty, "uncertainty") >= 1:
        raise InputError(f"uncertainty is a share, below 1: for {uncertainty:g}%, give {uncertainty / 100:g}.")
    return max(float(uncertainty), _LEAST_UNCERTAINTY)


def _directions(response: Callable[[Array], Array], count: int, share: float) -> tuple[Array, Array]:
    """The response at factors of 1, and a secant in each factor over the whole uncertainty."""
    mean = response(np.ones(count))
    secants = [(response(1 + share * unit) - response(1 - share * unit)) / 2 for unit in np.eye(count)]
    return mean, np.column_stack([share * mean, *secants]) / DEVIATIONS


def of_lags(gain: Any, lags: Any, delay: Any, dt: Any, uncertainty: Any, integrating: bool) -> Stated:
    """The gain, each lag and the delay may each be off by that share."""
    dt, delay, share = positive(dt, "dt"), non_negative(delay, "delay"), _checked_uncertainty(uncertainty)
    if not finite(gain, "gain"):
        raise InputError("The plant's gain is zero, so nothing can be tuned. Give its output for each unit of input.")
    times = [lag for value in real_array(lags, "lags").ravel() if (lag := non_negative(value, "A lag"))]
    refuse_above(_MOST_LAGS, len(times), "lags", "Add the shortest to the delay.")
    taps = math.ceil((1 + share) * (_TIME_CONSTANTS * max(times, default=0) + 2 * sum(times) + delay) / dt) + 3
    refuse_above(MAX_TAPS, taps, "taps", "Check that all times are in seconds, or run the loop more slowly.")

    def response(factors: Array) -> Array:
        return (
            gain * (dt if integrating else 1) * lag_response(list(times * factors[:-1]), delay * factors[-1], dt, taps)
        )

    named = [*(("lag", lag) for lag in sorted(times, reverse=True)), ("delay", delay)]
    terms = [Term(name, value, value * (1 - share), value * (1 + share), "s") for name, value in named]
    return Stated(*_directions(response, len(times) + 1, share), dt, integrating, terms)


def of_system(system: Any, dt: Any, delay: Any, uncertainty: Any) -> Stated:
    """The gain, the time scale and the delay may each be off by that share. The result has the system's own sample
    time, if it has one."""
    from scipy.interpolate import PchipInterpolator

    delay, share = non_negative(delay, "delay"), _checked_uncertainty(uncertainty)
    is_continuous = library_of(system) is not None and not system.dt
    if dt is None and (is_continuous or not states_sample_time(system)) and hasattr(system, "dt"):
        raise InputError("The system has no sample time. Give the controller's as dt=, in seconds.")
    dt = None if dt is None else positive(dt, "dt")
    function = as_transfer_function(_sampled(system, dt) if is_continuous else system, "system", dt)
    integrators, den = polynomials.split_integrators(polynomials.trim(function.den), 1e-11)
    if integrators > 1 or polynomials.pole_radius(den) >= 1 - 1e-9:
        raise InputError(
            "The system is unstable, or has two integrators, which is not supported. Close an inner loop first."
        )
    length = (
        _TIME_CONSTANTS / -math.log(max(polynomials.pole_radius(den), 1e-3)) + len(function.num) + delay / function.dt
    )
    refuse_above(MAX_TAPS, (1 + share) * length, "taps", "Check that all times are in seconds, or use a longer dt.")
    step = np.cumsum(impulse_response(function.num, den))
    if abs(step[-1]) <= 1e-9 * np.abs(step).max():
        raise InputError("The system's static gain is zero, so no setpoint can be held. Check its numerator.")
    between, taps = (
        PchipInterpolator(np.arange(-1, len(step) + 1), np.r_[0, step, step[-1]]),
        math.ceil((1 + share) * 1.3 * length) + 3,
    )

    def response(factors: Array) -> Array:
        times = np.clip((np.arange(taps) - delay * factors[1] / function.dt) / factors[0], -1, len(step))
        return np.diff(between(times), prepend=0.0)

    return Stated(*_directions(response, 2, share), function.dt, integrators == 1, [])


def _sampled(system: Any, dt: float) -> Any:
    """Behind a hold."""
    return system.sample(dt, "zoh") if library_of(system) == "control" else system.to_discrete(dt, "zoh")
