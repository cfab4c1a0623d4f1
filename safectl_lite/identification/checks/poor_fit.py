"""An output that something else moves more than the input does."""

import numpy as np

from ...model.records import Finding
from ..estimators.candidate import Candidate

_POOR = 0.4
_HOPELESS = {"many moves": 0.15, "few moves": 0.3}  # many moves average the noise out
_WORSE_THAN_NONE = -1.0  # twice the error of a constant
_VAGUE = 0.6  # the impulse response's deviation over its size


def contradicts_the_log(leader: Candidate) -> list[Finding]:
    """A noise model can hide such a fit from the score. It is what the inverse of a controller looks like."""
    if leader.fit >= _WORSE_THAN_NONE:
        return []
    message = (
        "The model's output is much further from the log than a constant is, so something else moves the output. If "
        "the loop was in automatic, step its setpoint a few times and log that too. Otherwise check the columns."
    )
    return [Finding("poor-fit", message, blocking=True)]


def poor_fit(leader: Candidate) -> list[Finding]:
    """A model that explains little of the output cannot rank two controllers."""
    if leader.fit >= _POOR:
        return []
    message = (
        f"The fit is poor ({max(leader.fit, 0):.0%}): noise or another input moves the output more than this input "
        "does. Check the columns, hold other inputs steady, and test with larger moves."
    )
    vague = np.linalg.norm(leader.factor) > _VAGUE * np.linalg.norm(leader.mean)
    rich = leader.data.experiment.is_rich
    hopeless = leader.fit < _HOPELESS["many moves"] and vague if rich else leader.fit < _HOPELESS["few moves"]
    return [Finding("poor-fit", message, blocking=bool(hopeless))]
