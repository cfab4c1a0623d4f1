"""Reference models: the closed loop that the user wants."""

import math

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array, non_negative, positive
from ..runtime.limits import MAX_TAPS, refuse_above
from . import polynomials
from .transfer import TransferFunction

SLOWEST_POLE = 1 - 1e-5
_MAX_POLES = 1000


def first_order(tau: float, *, delay: float = 0.0, dt: float) -> TransferFunction:
    """exp(−delay·s)/(tau·s + 1) behind a zero-order hold, which adds one sample of delay. Times are in seconds."""
    dt, tau = positive(dt, "dt"), positive(tau, "tau")
    samples, first_span = _split_delay(delay, dt)
    step = -np.expm1(-np.array([first_span, first_span + dt]) / tau)
    return _from_step_response(step, np.array([1, -math.exp(-dt / tau)]), samples, dt)


def second_order(omega: float, damping: float, *, delay: float = 0.0, dt: float) -> TransferFunction:
    """exp(−delay·s)·omega²/(s² + 2·damping·omega·s + omega²) behind a zero-order hold. `omega` is in rad/s."""
    from scipy.linalg import expm

    dt, omega, damping = positive(dt, "dt"), positive(omega, "omega"), positive(damping, "damping")
    if omega * dt > math.pi:
        raise InputError(f"omega is {omega:g} rad/s, above the Nyquist frequency of {math.pi / dt:.4g}. Lower it.")
    samples, first_span = _split_delay(delay, dt)
    dynamics = omega * np.array([[0, 1, 0], [-1, -2 * damping, 1], [0, 0, 0]])  # the last state is the held step
    step = np.array([expm(dynamics * (first_span + k * dt))[0, 2] for k in range(3)])
    den = np.array([1, -np.trace(expm(dynamics[:2, :2] * dt)), math.exp(-2 * damping * omega * dt)])
    return _from_step_response(step, den, samples, dt)


def _split_delay(delay: float, dt: float) -> tuple[int, float]:
    """The whole samples in the delay, and how long the step has acted at the first sample that shows it."""
    in_samples = round(non_negative(delay, "delay") / dt, 9)
    refuse_above(MAX_TAPS, in_samples, "samples of delay", "Check that the delay and dt are both in seconds.")
    return int(in_samples), (1 - in_samples % 1) * dt


def _from_step_response(step: Array, den: Array, samples: int, dt: float) -> TransferFunction:
    num = np.convolve(np.diff(step, prepend=0), den)[: len(den)]
    if abs(num[-1]) < 1e-15:  # the last term belongs to a fractional delay alone
        num = num[:-1]
    if den.sum() <= 0 or not num.any():
        raise InputError(f"The reference is far too slow for dt = {dt:g} s. Check that all times are in seconds.")
    return TransferFunction(np.concatenate([np.zeros(samples + 1), num * (den.sum() / num.sum())]), den, dt)


def usable_reference(reference: TransferFunction, integrates: bool) -> tuple[TransferFunction, list[str]]:
    """Refuse a reference that has no finite cost. Rescale one whose gain misses 1 by rounding, and say so."""
    if not reference.num.any():
        raise InputError("The reference is zero. Give the closed loop that you want, such as first_order(tau, dt=dt).")
    refuse_above(_MAX_POLES, len(polynomials.trim(reference.den)) - 1, "poles in the reference", "Reduce its order.")
    radius = polynomials.pole_radius(polynomials.trim(reference.den))
    if radius > SLOWEST_POLE:
        raise InputError(
            f"The reference has a pole of magnitude {radius:.7g}: it is unstable, or slower than 100,000 samples. "
            "Check that its polynomials are in rising powers of q^-1 and its times in seconds."
        )
    gain = reference.num.sum() / reference.den.sum()
    if not integrates or abs(gain - 1) < 1e-12:
        return reference, []
    # Coefficients typed to four digits are each off by up to 5e-4 of their size; slow poles magnify that.
    rounding = 5e-4 * (np.abs(reference.num).sum() + np.abs(reference.den[1:]).sum()) / abs(reference.den.sum())
    if abs(gain - 1) > min(max(rounding, 1e-3), 0.02):
        raise InputError(
            f"The reference's static gain is {gain:.6g}, but a loop with an integrator always has 1, so the cost is "
            "infinite. Scale the reference to a gain of 1, or leave the integrator out."
        )
    notes = [f"The reference's static gain was {gain:.8g} and has been rescaled to 1."] if abs(gain - 1) > 1e-8 else []
    return TransferFunction(reference.num / gain, reference.den, reference.dt), notes
