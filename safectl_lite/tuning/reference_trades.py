"""Two small trades that make the gains nearest a reference better to live with."""

import numpy as np

from .descent import Candidate, descend, rank
from .scoring import Scorer
from .task import Task

_TRADED = 0.02  # of the gain in J, for a lower step cost
_KEPT_WITHOUT_DERIVATIVE = 0.9  # of the gain


def without_negative_derivative(task: Task, scorers: list[Scorer], found: Candidate) -> tuple[Candidate, bool]:
    """A negative derivative time only filters, and most PID blocks refuse it. Do without, if that is cheap, and say
    so.
    """
    gains = found.parameters
    has_derivative = task.baseline.basis.names[-1] == "kd" and not task.tunes_weight
    if not (has_derivative and gains[-1] * gains[0] < 0 <= task.start[-1] * task.start[0] and found.worst < 0):
        return found, False
    plain = descend(scorers, [np.append(gains[:-1], 0.0)], hold_last=True)
    is_good = plain.worst < _KEPT_WITHOUT_DERIVATIVE * found.worst and plain.broken is None
    return (plain, True) if is_good else (found, False)


def with_less_creep(scorers: list[Scorer], found: Candidate, hold_last: bool) -> Candidate:
    """J hardly sees the integral gain, so its optimum often creeps up to the setpoint. Trade a sliver of J for that."""
    step_regret = max(scores.regrets[1].max() for scores in found.all_scores)
    if step_regret > (1 + _TRADED) * found.worst:  # the step cost is what binds already
        return found
    levels, weights = np.array([(1 - _TRADED) * found.worst, step_regret]), np.array([30.0, 1.0])
    shifted = [scorer.measured_from(levels, weights) for scorer in scorers]
    return rank(scorers, descend(shifted, [found.parameters], tolerance=0.02, hold_last=hold_last).parameters)
