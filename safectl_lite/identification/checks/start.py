"""A log that starts at switch-on, so that its first step was never logged."""

import numpy as np

from ...logs.log import Log
from ...model.records import Finding
from ...runtime.arguments import Array
from ..estimators.candidate import Candidate

SWITCHED_ON = (
    "The log looks as if it starts at switch-on. If the plant was at rest until the first row, give the input that it "
    "had then, as --input-before 0 (input_before= in Python)."
)
_AT_THE_EDGE = 0.08  # of the output's range
_LARGE_TRANSIENT = 0.3
_CLEAR_OF_THE_NOISE = 10  # deviations


def moves_from_the_first_row(y: Array) -> bool:
    """Whether the output starts at one end of its range, which is far wider than its noise."""
    first, span = np.median(y[:3]), np.ptp(y)
    at_edge = min(first - y.min(), y.max() - first) < _AT_THE_EDGE * span + 3 * np.median(np.abs(np.diff(y)))
    return bool(at_edge and span > _CLEAR_OF_THE_NOISE * np.median(np.abs(np.diff(y))))


def switched_on(log: Log, leader: Candidate) -> list[Finding]:
    """Where a transient from before the log is a large part of the output."""
    data = leader.data
    if log.input_before is not None or not data.has_transient or leader.integrating or len(data.extras):
        return []
    transient = leader.fitted - leader.response - leader.drift
    transient = transient[leader.first :]
    is_one_way = np.abs(np.diff(transient)).sum() < 1.5 * np.ptp(transient)
    is_large = (
        np.ptp(transient) > _LARGE_TRANSIENT * np.ptp(data.y) and is_one_way and len(leader.mean) > len(data) / 20
    )
    return [Finding("switched-on", SWITCHED_ON)] if is_large and moves_from_the_first_row(data.y) else []
