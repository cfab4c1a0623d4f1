"""An output that something else moves more than the input does."""

from ...model.records import Finding, Flaw
from ..estimators.candidate import Candidate
from ..trust import finding

_POOR = 0.4  # at which the model leaves over a third of the output's variance


def poor_fit(leader: Candidate) -> list[Finding]:
    """A noise model can hide such a fit from the score, so the simulated output is looked at too."""
    if leader.fit >= _POOR:
        return []
    message = (
        f"The fit is poor ({max(leader.fit, 0):.0%}): noise or another input moves the output more than this input "
        "does. Check the columns, hold other inputs steady, and test with larger moves. If the loop was in automatic, "
        "step its setpoint a few times and log that too."
    )
    return [finding(Flaw.POOR_FIT, message, 1 - leader.fit, many_moves=leader.data.experiment.is_rich)]
