"""An output that something else moves more than the input does."""

import numpy as np

from ...model.records import Finding
from ..estimators.candidate import Candidate

_POOR = 0.4
_HOPELESS = {"many moves": 0.15, "few moves": 0.3}  # many moves average the noise out
_VAGUE = 0.6  # the impulse response's deviation over its size


def poor_fit(leader: Candidate) -> list[Finding]:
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
