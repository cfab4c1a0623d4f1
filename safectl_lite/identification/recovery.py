"""The PID that was running, from a log of setpoint, measurement and output. Where it is in automatic and in range,

    u = kp·(b·r − y) + ki·dt·Σ(r − y) + kd·D(c·r − y) + bias,    D = (1 − q⁻¹)/(tf + dt − tf·q⁻¹)

which is linear in kp, b·kp, ki, kd and c·kd for a given tf. Each stretch of rows has a bias of its own, so neither the
block's anti-windup nor a spell in manual matters.
"""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError, LogError
from ..logs.log import Log
from ..lti.controller import Controller
from ..lti.polynomials import run_filter
from ..runtime.arguments import Array

_MOST_ROWS = 50_000
_FEWEST_ROWS = 20
_STRETCHES = (3, 12)  # few tell the gains apart best; of many, those that do not fit can be left out
_LEFT_OUT = 3.0  # times the median error of a stretch
_FITS = 0.2  # the largest error of a law that counts as found, over the output's own movement
_EXACT = 1e-4  # an error that rounding in the log explains
_WORTH_A_TERM = 0.85  # the error with it, over the error without
_USUAL_WEIGHT = 0.04  # a weight this near 0 or 1 is taken for that
_FILTERS = (0.0, 0.3, 1.0, 2.5, 6.0, 15.0, 40.0, 100.0)  # tf/dt, from which the search starts


class RunningLaw(NamedTuple):
    controller: Controller
    error: float  # over the output's own movement
    rows_late: int  # by which the output follows the measurement that it answers
    knows_weights: bool  # False where the setpoint never moved

    @property
    def fits(self) -> bool:
        return self.error < _FITS


_known_laws: WeakKeyDictionary[Log, tuple[Any, RunningLaw | None]] = WeakKeyDictionary()  # fit and tuner both ask


def recover_controller(log: Log) -> Controller:
    """The PID that was running, with its setpoint weights, from a log with a setpoint."""
    if not isinstance(log, Log):
        raise InputError(f"recover_controller needs a Log with a setpoint, not {type(log).__name__}.")
    return required_law(log).controller


def required_law(log: Log) -> RunningLaw:
    cure = "Give the gains now in the loop, as --kp with --ki and --kd, or in another form (see --help)."
    if log.setpoint is None:
        raise LogError(
            f"{cure} They can be recovered only from a log with a setpoint (--setpoint). If there are none yet, "
            "`safectl-lite inspect` suggests a PI."
        )
    law = running_law(log)
    if law is None or not law.fits:
        raise LogError(
            "No linear PID law fits this log: the loop may have been in manual, at a limit or under on/off control, "
            f"or the log may be too slow. {cure}"
        )
    return law


def running_law(log: Log) -> RunningLaw | None:
    """The best fit, however poor. None where the loop is never in automatic and in range."""
    signals, known = (log.u, log.y, log.setpoint, log.dt), _known_laws.get(log)
    if known is None or any(now is not then for now, then in zip(signals, known[0], strict=True)):
        known = _known_laws[log] = signals, _best_law(log)
    return known[1]


def _best_law(log: Log) -> RunningLaw | None:
    assert log.setpoint is not None
    moves = np.flatnonzero(np.diff(log.setpoint))
    start = max(min(moves[0] - _MOST_ROWS // 10, len(log) - _MOST_ROWS), 0) if len(moves) else 0
    u, y, r = (signal[start : start + _MOST_ROWS] for signal in (log.u, log.y, log.setpoint))
    prompt = _fit(u, y, r, log.dt, 0)
    late = _fit(u[1:], y[:-1], r[:-1], log.dt, 1) if prompt and prompt.error > _EXACT else None
    return late if prompt and late and late.fits and late.error < 0.5 * prompt.error else prompt


class _Solution(NamedTuple):
    weights: Array
    error: float
    deviations: Array


class _Regression:
    """Least squares within stretches, which leaves out those that fit far worse than the rest."""

    def __init__(self, u: Array, stretches: list[Any]) -> None:
        self.rows, self.lengths = np.concatenate(stretches), np.array([len(stretch) for stretch in stretches])
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.u = self.centred(u)

    def centred(self, signal: Array) -> Array:
        inside = signal[..., self.rows]
        return inside - np.repeat(np.add.reduceat(inside, self.starts, axis=-1) / self.lengths, self.lengths, axis=-1)

    def solve(self, regressors: Array) -> _Solution:
        scale = np.linalg.norm(regressors, axis=1) + 1e-300
        rows, trust = regressors / scale[:, None], np.ones(len(self.u))
        for _ in range(5):
            inverse = np.linalg.inv((rows * trust) @ rows.T + 1e-14 * np.eye(len(rows)))
            weights = inverse @ (rows @ (self.u * trust))
            squares = (self.u - weights @ rows) ** 2
            by_stretch = np.add.reduceat(squares, self.starts) / self.lengths
            bound = _LEFT_OUT**2 * np.median(by_stretch) + 1e-12 * self.u.var()
            trust, before = np.repeat(np.minimum(1, bound / (by_stretch + 1e-300)) ** 2, self.lengths), trust
            if np.abs(trust - before).max() < 0.1:
                break
        error = math.sqrt(trust @ squares / (trust @ self.u**2 + 1e-300))
        deviations = np.sqrt(np.abs(inverse.diagonal()) * (trust @ squares) / trust.sum())
        return _Solution(weights / scale, error, deviations / scale)


def _automatic_stretches(u: Array, count: int) -> list[Any]:
    """Runs of rows in which the output is at no limit, and is not held for far longer than it usually is."""
    changes = np.flatnonzero(np.diff(u, prepend=np.nan))
    holds = np.diff(changes, append=len(u))
    usable = np.repeat(holds <= min(8 * np.median(holds), max(len(u) / 50, 8)), holds)
    for limit in (u.min(), u.max()):
        usable &= u != limit
    rows = np.flatnonzero(usable)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    longest = max(len(rows) // count, 10)
    return [part for run in runs if len(run) >= 2 for part in np.array_split(run, math.ceil(len(run) / longest))]


def _fit(u: Array, y: Array, r: Array, dt: float, rows_late: int) -> RunningLaw | None:
    few = _fit_stretches(u, y, r, dt, rows_late, _STRETCHES[0])
    many = few if few is None or few.error < _EXACT else _fit_stretches(u, y, r, dt, rows_late, _STRETCHES[1])
    return few if few and many and few.error < 1.5 * many.error else many


def _fit_stretches(u: Array, y: Array, r: Array, dt: float, rows_late: int, count: int) -> RunningLaw | None:
    stretches = _automatic_stretches(u, count)
    if sum(map(len, stretches)) < _FEWEST_ROWS:
        return None
    regression, error = _Regression(u, stretches), r - y
    signals = np.array([error, r]) if np.ptp(r) > 0 else error[None]  # a weight withholds some of the second
    plain = regression.centred(np.vstack([np.cumsum(error) * dt, signals]))

    def with_derivative(tf: float) -> _Solution:
        rates = [run_filter(np.array([1.0, -1]), np.array([tf + dt, -tf]), signal - signal[0]) for signal in signals]
        return regression.solve(np.vstack([plain, regression.centred(np.array(rates))]))

    solution, tf = regression.solve(plain), _best_filter(lambda ratio: with_derivative(ratio * dt).error) * dt
    full = with_derivative(tf)
    has_derivative = (
        solution.error > 1e-7
        and full.error < _WORTH_A_TERM * solution.error
        and full.weights[len(plain)] * full.weights[1] > 0
    )
    solution = full if has_derivative else solution
    (ki, kp), kd = solution.weights[:2], solution.weights[len(plain)] if has_derivative else None
    b = _weight(solution, 1) if len(signals) == 2 else 1.0
    c = _weight(solution, len(plain)) if len(signals) == 2 and has_derivative else 1.0
    has_integral = (
        abs(ki) * np.linalg.norm(plain[0]) > max(solution.error, 1e-6) * np.linalg.norm(regression.u) and ki * kp > -0.0
    )
    law = Controller.pid(kp, ki if has_integral else None, kd, dt=dt, tf=tf if has_derivative else None, b=b, c=c)
    return RunningLaw(law, solution.error, rows_late, len(signals) == 2)


def _best_filter(error: Any) -> float:
    """tf/dt, by golden sections around the best of a grid."""
    errors = [error(ratio) for ratio in _FILTERS]
    at = int(np.argmin(errors))
    if min(errors) > 0.97 * max(errors) or min(errors) < 1e-7:  # there is no derivative, or nothing left to gain
        return _FILTERS[at]
    low, high = _FILTERS[max(at - 1, 0)], _FILTERS[min(at + 1, len(_FILTERS) - 1)]
    best, lowest = _FILTERS[at], errors[at]
    for _ in range(14):
        trial = best + 0.382 * (high - best if high - best > best - low else low - best)
        if (found := error(trial)) < lowest:
            low, high, best, lowest = (best, high, trial, found) if trial > best else (low, best, trial, found)
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return best if lowest < 0.98 * errors[0] else 0.0


def _weight(solution: _Solution, index: int) -> float:
    """Of the term whose gain is at `index`. One that the log does not show is 1."""
    gain = solution.weights[index] or math.inf
    weight, doubt = 1 + solution.weights[index + 1] / gain, 3 * solution.deviations[index + 1] / abs(gain)
    usual = min((1.0, 0.0), key=lambda value: abs(weight - value))
    return usual if abs(weight - usual) < max(_USUAL_WEIGHT, doubt) else float(min(max(weight, 0.0), 2.0))
