"""Searching among the models of lags behind a delay."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...lti.signals import fast_length
from ...runtime.arguments import Array
from ..experiment import SHORTEST_LEAD_IN
from ..noise import FIRST_FILTERS
from ..prepared import Prepared
from .lag_structure import Lags
from .separable import Fitted, Whitened, best_start, fit

STILL_IN_THE_RUNNING = 25  # above the best score
_NOISE_ROUNDS = 4
_WORTH_A_THIRD_LAG = 6  # in deviance, gained by the second
_MAY_NOT_SETTLE = 1 / 25  # of the longest lag that the log shows: from this time constant on, an integrator competes
_CLEARLY_BETTER = 10  # in deviance: χ² with one degree of freedom passes it once in 600 times
_LONG_DELAY = 2  # samples
_SOME_EVIDENCE = 2  # in −2·log evidence
_NEVER_BENDS, _HARDLY_BENDS = 1.5, 0.25  # the slowest lag over the length of the test
LASTING_SLOPE = 0.3  # of the steepest
_FINALISTS_OF_A_LONG_LOG = 3
_MOST_ROWS_TO_WANDER = 100_000  # the walk's regressors take memory; the kernel fit has one at any length


class LagFits(NamedTuple):
    """`fits` are of one kind, settling or integrating, the best first."""

    fits: list[Fitted]
    runaway: str = ""  # "double integrator" or "unstable", where such a model is clearly the best


def fit_lags(data: Prepared, integrating: bool | None = None) -> LagFits:
    """Fit lags behind a delay, with and without an integrator unless told which."""
    short, stride = data.shortened()
    settling = _with_drift(_fit_family(short, 0))
    fits, runaway = settling, ""
    slowest = settling[0].structure.time_constants(settling[0].theta)[0]
    if integrating or slowest > _MAY_NOT_SETTLE * short.experiment.longest_lag:
        with_integrator = _with_drift(_fit_family(short, 1, settling[0]))
        is_integrator = _integrates(settling[0], with_integrator[0]) if integrating is None else integrating
        fits = with_integrator if is_integrator else settling
        runaway = _runaway(fits[0], with_integrator[0]) if is_integrator or slowest > len(short) / 4 else ""
    return LagFits(fits if short is data else _on_all_rows(fits, data, stride), runaway)


def plain_lags(data: Prepared, integrators: int, first: int) -> Fitted:
    """Two lags, or an integrator and a lag, with no zero and no wandering level that could stand in for a
    nonlinearity.
    """
    simplest = Lags(1 - integrators, integrators=integrators)
    white = Whitened(data, FIRST_FILTERS, first, ramp=integrators > 0 and not data.starts)
    return _one_more_lag(_from(simplest, white, _scan(data, simplest, white.ramp)), white)


def _fit_family(data: Prepared, integrators: int, after: Fitted | None = None) -> list[Fitted]:
    """Each structure starts from the simpler ones' fits. The noise model is refitted to the best until it settles."""
    simplest = Lags(1 - integrators, integrators=integrators)
    ramp = data.experiment.is_rich or (
        integrators > 0 and (data.has_transient or data.experiment.first_move >= SHORTEST_LEAD_IN)
    )
    starts = _scan(data, simplest, ramp)
    first = min(round(starts[0][0]) + 2, len(data) // 4) if data.experiment.is_rich and data.has_transient else 0
    if after is not None:
        first, starts = after.white.first, [*starts, after.theta[:1]]
    white = Whitened(data, FIRST_FILTERS if after is None else after.white.filters, first, ramp=ramp)
    fits = [_from(simplest, white, starts)]
    fits.append(_one_more_lag(fits[0], white))
    white = Whitened(data, min(fits, key=_score).refitted_noise(), first, ramp=ramp)
    fits = [fit(fitted.structure, white, fitted.theta) for fitted in fits]
    fits[1] = min(fits[1], _one_more_lag(fits[0], white, steps=0), key=_score)
    fits.append(_with_zero(fits[1], fits[0], white))
    if fits[0].deviance - min(fits[1].deviance, fits[2].deviance) > _WORTH_A_THIRD_LAG:
        fits.append(_one_more_lag(fits[1], white))
        if fits[2].score < fits[1].score + STILL_IN_THE_RUNNING / 5:
            fits.append(_one_more_lag(fits[2], white))
    if fits[1].theta[0] > _LONG_DELAY and fits[0].deviance - fits[1].deviance < _CLEARLY_BETTER:
        fits.append(_with_soft_onset(fits[0], white))
    return settle_noise(fits)


def _with_soft_onset(single: Fitted, white: Whitened) -> Fitted:
    """Noise hides whether a response starts late with a jump or early with a curve, and a derivative term cares."""
    structure, delay = single.structure, single.theta[0]
    assert isinstance(structure, Lags)
    soft = replace(structure, lags=structure.lags + 1, longest_delay=max(delay, 0.0) / 2)
    second = max(delay, 1.0) / 2
    start = _pair(delay / 2, math.exp(single.theta[1]), second) if structure.lags else [delay / 2, math.log(second)]
    return _from(soft, white, [np.array(start)])


def settle_noise(fits: list[Fitted]) -> list[Fitted]:
    """Refit the noise model and the structures in turn, since each depends on the other."""
    for _ in range(_NOISE_ROUNDS):
        best = min(fits, key=_score)
        white = best.white.changed(filters=best.refitted_noise())
        before = best_start(best.structure, white, [best.theta])[0].deviance
        near = [fitted for fitted in fits if fitted.score < best.score + 4 * STILL_IN_THE_RUNNING]
        fits = sorted((fit(fitted.structure, white, fitted.theta) for fitted in near), key=_score)
        if before - fits[0].deviance < 3:
            break
    return [fitted for fitted in fits if fitted.score < fits[0].score + STILL_IN_THE_RUNNING]


def _score(fitted: Fitted) -> float:
    return fitted.score


def _from(structure: Lags, white: Whitened, starts: list[Array], steps: int = 20) -> Fitted:
    usable = best_start(structure, white, starts) or best_start(structure, white, [0 * starts[0]])
    return fit(structure, white, usable[0].theta, steps)


def _scan(data: Prepared, structure: Lags, ramp: bool) -> list[Array]:
    """Starts for one lag or one integrator: the best over a grid of lags and, by correlation, over every delay."""
    rows = len(data)
    decays = np.exp(-np.arange(rows) / (rows / np.array([[100], [25], [6]]))) if data.has_transient else None
    white = Whitened(data, FIRST_FILTERS, 0, ramp=ramp, more=decays)
    lags = np.log(np.geomspace(0.3, rows, 2 + round(math.log(rows)))) if structure.lags else [None]
    thetas = [np.array([0.0] if lag is None else [0.0, lag]) for lag in lags]
    responses = white.whiten(
        data.by_stretch(lambda u: np.array([structure.regressors(theta, u, None)[0] for theta in thetas]), data.u)
    )
    size, longest = (
        fast_length(2 * rows),
        max((data.experiment.rows - data.experiment.first_move) // (4 if ramp else 2), 1),
    )
    targets = np.fft.rfft(np.vstack([white.y, white.basis]), size)
    explained = np.empty((len(thetas), longest))
    for response, row in zip(responses, explained, strict=True):
        products = np.fft.irfft(targets * np.fft.rfft(response, size).conj(), size)[:, :longest]
        energy = np.cumsum(response**2)[::-1][:longest]
        row[:] = products[0] ** 2 / (energy - np.sum(products[1:] ** 2, axis=0) + 1e-9 * energy[0] + 1e-300)
    explained *= 1 - 0.05 * np.arange(longest) / longest  # a periodic input fits as well half a period later
    lag, delay = np.unravel_index(explained.argmax(), explained.shape)
    return [np.append(float(delay), thetas[lag][1:]), thetas[int(explained[:, 0].argmax())]]


def _pair(delay: float, slow: float, quick: float) -> list[float]:
    return [delay, math.log(slow * quick) / 2, math.log((slow + quick) / 2 / math.sqrt(slow * quick))]


def _pair_starts(delay: float, lag: float, rows: int) -> list[Array]:
    """The second lag may be part of the delay, part of the first lag, or a slow tail; or the two may oscillate."""
    delay = max(delay, 0.0)
    pairs = [(delay / 2, lag, delay / 2 + 0.3), (delay, lag, lag / 30), (delay - lag / 5, 0.7 * lag, 0.5 * lag)]
    pairs += [(delay, lag, tail) for tail in (6 * lag, rows / 10)]
    rings = [[delay - lag / 2 * share, math.log(lag * share + 0.4), math.log(0.4)] for share in (0.7, 1.5)]
    rings += [[delay / 3, math.log(delay / 2 + lag / 2 + 0.4), math.log(damping)] for damping in (0.1, 0.5)]
    return [np.array(start) for start in (*(_pair(*pair) for pair in pairs), *rings)]


def _one_more_lag(simpler: Fitted, white: Whitened, steps: int = 20) -> Fitted:
    """Starting from the simpler fit."""
    structure, theta = simpler.structure, simpler.theta
    assert isinstance(structure, Lags)
    delay, rows = max(theta[0], 0.0), len(white.data)
    if structure.lags == 1:
        starts = _pair_starts(delay, math.exp(theta[1]), rows)
    else:
        reach = math.exp(theta[1]) if structure.lags else 3 * delay + 3
        added = [(delay / 2, delay / 2 + 0.3), (delay, reach / 10), (delay - reach / 3, reach / 2), (0.0, delay + 1)]
        starts = [np.array([start, *theta[1:], math.log(lag)]) for start, lag in (*added, (delay, rows / 10))]
    return _from(replace(structure, lags=structure.lags + 1), white, starts, steps)


def _with_zero(pair: Fitted, single: Fitted, white: Whitened) -> Fitted:
    """A zero gives a lead, a slow tail, or an inverse response that the simpler fits took for delay."""
    structure = pair.structure
    assert isinstance(structure, Lags)
    starts = [pair.theta, np.append(pair.theta[0] / 3, pair.theta[1:])]
    if structure.lags == 2:
        delay, lag = max(single.theta[0], 0.0), math.exp(single.theta[1])
        tails = np.geomspace(2 * lag + 1, len(white.data) / 3 + 3 * lag, 4)
        starts += [np.array(_pair(delay, lag, tail)) for tail in tails]
        starts += [np.array(_pair(0.0, lag + delay / 3, delay / 3 + 0.3))]
    else:
        starts += [np.append(pair.theta[0], math.log(lag)) for lag in np.geomspace(2, len(white.data) / 4, 4)]
    return _from(replace(structure, zero=True), white, starts)


def _on_equal_terms(first: Fitted, second: Fitted) -> tuple[float, float]:
    """Each one's score under its own noise model."""
    start = max(first.white.first, second.white.first)
    one, other = (fitted.noise_deviance(start) + fitted.complexity for fitted in (first, second))
    return one, other


def _integrates(settling: Fitted, integrator: Fitted) -> bool:
    """A slow lag can always imitate an integrator, so it must be clearly better, or be seen to bend within the log."""
    data = settling.white.data
    slowest = settling.structure.time_constants(settling.theta)[0]
    of_settling, of_integrator = _on_equal_terms(settling, integrator)
    seen = slowest / (data.experiment.rows - data.experiment.first_move)
    slope = np.cumsum(integrator.impulse())
    if abs(slope[-1]) < LASTING_SLOPE * np.abs(slope).max():  # a small slope behind a quick response is drift
        return False
    if seen > _NEVER_BENDS:
        return of_integrator < of_settling + max(3 * _CLEARLY_BETTER, len(data) / 10)
    is_as_simple = (
        len(integrator.theta) + integrator.structure.outputs <= len(settling.theta) + settling.structure.outputs
    )
    if data.experiment.swings > 1 and seen > _HARDLY_BENDS and is_as_simple:
        return of_integrator < of_settling + _CLEARLY_BETTER / 2
    return (
        of_integrator < of_settling - _CLEARLY_BETTER * data.oversampling
    )  # one short step looks like a ramp on any plant


def _runaway(best: Fitted, integrator: Fitted) -> str:
    """Names a double integrator or an unstable pole, where that fits clearly better."""
    white, delay = integrator.white, max(integrator.theta[0], 0.0)
    rows = len(white.data)
    lags = [np.array([start, math.log(lag)]) for start in (delay, 0.0) for lag in (1, delay + 1, rows / 30)]
    double = _from(Lags(1, integrators=2), white, lags)
    growths = [np.array(_pair(delay, rows / share, quick)) for share in (1, 3, 10) for quick in (0.5, delay + 2)]
    unstable = _from(Lags(2, unstable=True), best.white, growths)
    of_best, of_double = _on_equal_terms(best, double)
    of_unstable = _on_equal_terms(best, unstable)[1]
    grows = unstable.structure.time_constants(unstable.theta)[0] < rows / 1.5
    if grows and of_unstable < min(of_best, of_double) - 2 * _CLEARLY_BETTER:
        return "unstable"
    never_levels = max(integrator.structure.time_constants(integrator.theta), default=0) > rows
    return "double integrator" if of_double < of_best + (_CLEARLY_BETTER if never_levels else -_CLEARLY_BETTER) else ""


def _with_drift(fits: list[Fitted]) -> list[Fitted]:
    """Versions with a ramp, and with a wandering level where there is evidence of one, compete with the others."""
    best = fits[0]
    versions = list(fits)
    if not best.white.ramp:
        white = best.white.changed(ramp=True)
        drifting = [fit(fitted.structure, white, fitted.theta) for fitted in fits[:2]]
        versions += settle_noise(drifting) if min(map(_score, drifting)) < best.score else drifting
    wander, gain = best.likeliest_wander()
    if gain > _SOME_EVIDENCE:
        white = best.white.changed(wander=wander)
        wandering = settle_noise([fit(fitted.structure, white, fitted.theta) for fitted in fits])
        white = wandering[0].white.changed(wander=wandering[0].likeliest_wander()[0])
        versions += [fit(fitted.structure, white, fitted.theta) for fitted in wandering]
    scores = np.array([fitted.noise_deviance(best.white.first) + fitted.complexity for fitted in versions])
    return [versions[index] for index in np.argsort(scores) if scores[index] < scores.min() + STILL_IN_THE_RUNNING]


def _on_all_rows(fits: list[Fitted], data: Prepared, stride: int) -> list[Fitted]:
    """Refine the best fits to a shortened log on the whole of it."""
    found: list[Fitted] = []
    filters = None
    for fitted in fits[:_FINALISTS_OF_A_LONG_LOG]:
        scaled = fitted.theta + math.log(stride) * np.array([0, 1, 0, 1])[: len(fitted.theta)]
        scaled[0] = fitted.theta[0] * stride
        theta, first, ramp = fitted.structure.allowed(scaled, data), fitted.white.first * stride, fitted.white.ramp
        if theta is None:
            continue
        if filters is None:
            start = Fitted(fitted.structure, Whitened(data, FIRST_FILTERS, first, ramp=ramp), theta, 0.0)
            filters = start.refitted_noise()
        wander = fitted.white.wander / stride if len(data) <= _MOST_ROWS_TO_WANDER else 0.0
        white = next((other.white for other in found if (other.white.ramp, other.white.wander) == (ramp, wander)), None)
        found.append(fit(fitted.structure, white or Whitened(data, filters, first, ramp=ramp, wander=wander), theta, 8))
    return sorted(found, key=_score)
