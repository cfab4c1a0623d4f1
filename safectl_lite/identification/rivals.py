"""Fitting every kind of model to the same rows, and comparing them in one place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runtime.arguments import Array
from .blending import TOLD_APART
from .checks.leftover import Leftover, leftover
from .estimators.candidate import Candidate
from .estimators.kernel.estimate import kernel_candidate
from .estimators.lags import LagFits
from .estimators.rational import fit_rational

_LOW_FIT = 0.6
_RINGING = 1.5  # the impulse response's whole area over the step response's peak
_NOISE_PEAK = 1.4  # the noise spectrum's peak over its level at low frequencies


@dataclass(frozen=True, eq=False)
class Contest:
    """`rivals` are those that the log cannot tell apart, the likeliest first."""

    rivals: list[Candidate]
    scores: Array
    simplest: Candidate | None  # the one that says the plant in fewest words
    runaway: str = ""

    @property
    def leader(self) -> Candidate:
        """The likeliest rival."""
        return self.rivals[0]

    @cached_property
    def leftover(self) -> Leftover | None:
        """What its residual still owes to the input."""
        return leftover(self.leader)


def hold_contest(lags: LagFits) -> Contest:
    """Rank the lag models and a kernel FIR, and rational models too where those leave something over."""
    best = lags.fits[0]
    candidates = [fitted.candidate() for fitted in lags.fits]
    candidates.append(kernel_candidate(best.white.data, best.structure.integrators > 0))
    contest = _ranked(candidates, lags.runaway)
    if _may_need_more(contest) and (rational := fit_rational(best.white.data, best)):
        return _ranked([*candidates, *(fitted.candidate() for fitted in rational)], lags.runaway)
    return contest


def _ranked(candidates: list[Candidate], runaway: str) -> Contest:
    """Keep those within TOLD_APART of the best score, and pick the simplest to describe the plant."""
    first = max(candidate.first for candidate in candidates)
    scores = np.array([candidate.score(first) for candidate in candidates])
    order = np.argsort(scores)
    kept = [index for index in order if scores[index] < scores.min() + TOLD_APART]
    leader = candidates[kept[0]]
    named = [index for index in order if candidates[index].terms and candidates[index].fit > leader.fit - 0.1]
    near = [
        candidates[index]
        for index in named
        if scores[index] < scores[named[0]] + TOLD_APART / 2
        or ("rational" in candidates[named[0]].name and candidates[index].fit > candidates[named[0]].fit - 0.01)
    ]
    simplest = min(near, key=lambda candidate: candidate.complexity, default=None)
    is_about_lags = leader.terms is None or "rational" not in leader.name or leader.integrating
    return Contest([candidates[index] for index in kept], scores[kept], simplest, runaway if is_about_lags else "")


def _may_need_more(contest: Contest) -> bool:
    """Rational models cost much, so they are tried only on a sign of something that lags cannot describe.

    After a few moves that sign is a peak in the noise, whose model has taken the ringing for its own.
    """
    leader = contest.leader
    spectrum = 1 / np.abs(np.fft.rfft(leader.noise.filters[-1], 1024))
    return bool(
        leader.terms is None
        or leader.fit < _LOW_FIT
        or np.abs(leader.mean).sum() > _RINGING * np.abs(np.cumsum(leader.mean)).max()
        or spectrum.max() > max(_NOISE_PEAK * spectrum[0], 2 * np.median(spectrum))
        or contest.leftover is not None
    )
