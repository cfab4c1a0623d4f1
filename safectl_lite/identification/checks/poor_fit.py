"""An output that something else moves more than the input does."""

import numpy as np

from ...model.records import Finding, Flaw
from ..estimators.candidate import Candidate
from ..trust import finding

_POOR = 0.4  # a fit at which the model leaves over a third of the output's variance
_VAGUE = 0.6  # the impulse response's deviation over its size, from which the moves have not averaged the noise out


def poor_fit(leader: Candidate) -> list[Finding]:
    """A noise model can hide such a fit from the score, so the simulated output is looked at too."""
    if leader.fit >= _POOR:
        return []
    message = (
        f"The fit is poor ({max(leader.fit, 0):.0%}): noise or another input moves the output more than this input "
        "does. Check the columns, hold other inputs steady, and test with larger moves."
    )
    if leader.integrating and leader.fit < 0:
        message = (
            "The plant integrates, and its model drifts away from the log. Either a load that is not logged keeps "
            "pushing it: then log while that is steady, or name it with --disturbances. Or the plant is a double "
            "integrator, which is not supported: then close an inner loop first."
        )
    is_vague = np.linalg.norm(leader.factor) > _VAGUE * np.linalg.norm(leader.mean)
    return [finding(Flaw.POOR_FIT, message, 1 - leader.fit, many_moves=leader.data.experiment.is_rich and not is_vague)]
