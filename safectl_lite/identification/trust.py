"""The one place that decides whether a flaw in a log is a warning, or a reason to distrust its model.

A check in `checks/` only measures: it finds a flaw, gives its size, and words the cure. A flaw that is not in these
tables never refuses a log. `python -m bench.refusals` shows what each refusal prevents.
"""

from typing import NamedTuple

from ..model.records import Finding, Flaw


class Limit(NamedTuple):
    """The largest size of a flaw with which a model is trusted. Many moves average a disturbance out; a few cannot."""

    few_moves: float
    many_moves: float


# With these, the log does not determine the plant, or the model's equation does not describe it.
_ALWAYS = {
    Flaw.NO_RESPONSE,  # the likelihood is as high without the input
    Flaw.NARROW_EXCITATION,  # one frequency fixes two numbers, and a model has more
    Flaw.SLOW_INPUT,  # the input has no power where a resonance would lie, so the prior alone speaks there
    Flaw.FEEDBACK,  # u = −C·y holds exactly, so −1/C fits as well as the plant does
    Flaw.COARSE,  # the rounding depends on the signal, and is not noise
    Flaw.NOT_SETTLING,  # no finite impulse response describes the plant
    Flaw.ORDER_TOO_LOW,  # nor does one of the length that was asked for
    Flaw.NOT_WHITE,  # the ellipsoid of least squares holds for white noise alone
    Flaw.STICKY_VALVE,  # the logged input is not what the plant received
    Flaw.REVERSED_ENCODER,  # the mechanism must be mended first, which changes the plant
}

_LIMITS = {
    # The share of rows at the sensor's limit. They all err one way, so they bias the gain by up to that share.
    Flaw.CLIPPED: Limit(0.05, 0.05),
    # The share of rows replaced. Past a tenth, the running median of seven that finds them often holds several.
    Flaw.OUTLIERS: Limit(0.1, 0.1),
    Flaw.INPUT_OUTLIERS: Limit(0.1, 0.1),
    # The 99% half-width of the step response over its size. At 1 the interval holds zero, so the sign is unknown.
    Flaw.WEAK_EXCITATION: Limit(1.0, 1.0),
    # The settling time over the input's longest hold. Past 2 no harmonic is slow enough to show the gain.
    Flaw.REPEATING_INPUT: Limit(2.0, 2.0),
    # The drift over the response. After a few moves the two look alike, so the larger one decides the fit.
    Flaw.DRIFT: Limit(1.0, 5.0),
    # The gain's standard deviation over its mean. Past a third, three deviations reach a gain of zero.
    Flaw.VARYING_GAIN: Limit(0.35, 0.35),
    # The response that the residual still holds, over the model's. The widening treats it as small.
    Flaw.MODEL_ERROR: Limit(0.5, 0.5),
    # The RMS of the residual over that of the output. A constant has 1, and the inverse of a controller over 2.
    Flaw.POOR_FIT: Limit(0.7, 2.0),
    # The same, for the simulated loop that stands in for rows which are snapshots.
    Flaw.SNAPSHOTS: Limit(0.5, 0.5),
    # The duty's resolution in the rows, over its range. That rounding is an error in the input, which biases the gain.
    Flaw.RELAY: Limit(0.1, 0.1),
}


def finding(flaw: Flaw, message: str, size: float = 0.0, *, many_moves: bool = False) -> Finding:
    """The flaw, marked as blocking if the model cannot be trusted with one of that size."""
    limit = _LIMITS.get(flaw)
    is_too_large = limit is not None and size > (limit.many_moves if many_moves else limit.few_moves)
    return Finding(flaw, message, bool(flaw in _ALWAYS or is_too_large))
