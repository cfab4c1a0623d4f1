"""Signs that the input and the output are each other's."""

import numpy as np

from ..errors import ChoiceError
from .columns import without_unit
from .log import Log

_CLOSER = 2  # times, by which one signal follows the setpoint
_SELDOM, _OFTEN = 0.1, 0.5  # of the rows, in which a signal changes
_A_JUMP = 0.2  # of a signal's range


def require_not_swapped(log: Log, were_found: bool) -> None:
    """Arduino's PID library calls the measurement Input, and the plant's input Output. So columns that were found by
    those names need evidence, while those that the user named get a warning against the evidence."""
    sign = _sign_of_a_swap(log)
    if were_found and without_unit(log.input_name) == "input" and (sign or _lacks_evidence(log)):
        sign = sign or f"The column {log.output_name} does not follow the setpoint"
        raise ChoiceError(
            f"{sign}, so these names look like the controller's and not the plant's. If so, give --input "
            f"{log.output_name} --output {log.input_name}; if not, the reverse."
        )
    if sign:
        log.warnings.append(
            f"{sign}, so cause and effect look swapped. --input is what drives the plant, and --output is the "
            "measurement."
        )


def _distances(log: Log) -> tuple[float, float]:
    """Of the input and the output, from the setpoint."""
    assert log.setpoint is not None
    return float(np.median(np.abs(log.u - log.setpoint))), float(np.median(np.abs(log.y - log.setpoint)))


def _sign_of_a_swap(log: Log) -> str:
    if log.setpoint is not None and not np.array_equal(log.u, log.setpoint):
        of_input, of_output = _distances(log)
        if _CLOSER * of_input < of_output and of_output > _A_JUMP * np.ptp(log.setpoint) and np.ptp(log.u) > 0:
            return f"The column {log.input_name} follows the setpoint"
    of_u, of_y = np.abs(np.diff(log.u)), np.abs(np.diff(log.y))
    jumps = of_y.max(initial=0) > _A_JUMP * np.ptp(log.y) and of_u.max(initial=0) < _A_JUMP * np.ptp(log.u)
    if jumps and np.mean(of_y > 0) < _SELDOM and np.mean(of_u > 0) > _OFTEN and _leads(of_y, log):
        return f"The column {log.output_name} moves in steps that {log.input_name} follows"
    return ""


def _leads(of_y: np.ndarray, log: Log) -> bool:
    """Whether the input moves more after the output's largest step than before it."""
    at = int(of_y.argmax())
    reach = max(min(at, len(log) - at - 2, len(log) // 20), 0)
    return bool(np.ptp(log.u[at + 1 : at + 2 + reach]) > _CLOSER * np.ptp(log.u[at - reach : at + 1]))


def _lacks_evidence(log: Log) -> bool:
    if log.setpoint is None or np.array_equal(log.u, log.setpoint):
        return False
    of_input, of_output = _distances(log)
    return not _CLOSER * of_output < of_input
