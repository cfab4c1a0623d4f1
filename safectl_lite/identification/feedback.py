"""Recognising a log that was taken under feedback: there, the output helps to predict the input."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.arguments import Array
from .estimate import Estimate
from .model import Finding

_MOST_ROWS = 20_000
_INPUT_LAGS, _OUTPUT_LAGS = 12, 3


def feedback(u: Array, estimate: Estimate) -> list[Finding]:
    if not _under_feedback(u, estimate):
        return []
    message = (
        "The log was taken under feedback (closed loop): the input reacts to the output. Noise then biases the model, "
        "so tuning from it is not supported. Put the loop in manual and test again; if it was, check that the input "
        "and output columns are not swapped."
    )
    return [Finding("feedback", message, blocking=True)]


def _under_feedback(u: Array, estimate: Estimate) -> bool:
    moves = np.count_nonzero(np.diff(u))
    if moves < 12 or len(u) < 50:
        return False
    busy = moves > 0.3 * len(u)
    if busy and _mirrors_a_controller(estimate):
        return True
    signals = (u, estimate.y, estimate.response)
    starts = sorted({0, max(0, len(u) - _MOST_ROWS) // 2, max(0, len(u) - _MOST_ROWS)})
    return any(_output_predicts_input(*(s[start : start + _MOST_ROWS] for s in signals), busy) for start in starts)


def _mirrors_a_controller(estimate: Estimate) -> bool:
    """With little else moving the input, the fit finds the controller's inverse, which responds in the same row."""
    first, gain = estimate.mean[0], estimate.mean.sum()
    clear = abs(first) > 5 * np.linalg.norm(estimate.factor[0]) and abs(first) > 0.3 * np.abs(estimate.mean).max()
    return bool(clear and (first * gain < 0 or abs(first) > 0.9 * abs(gain)) and np.abs(estimate.mean).argmax() < 2)


def _past(signal: Array, lags: int) -> Array:
    """A row for each sample from _INPUT_LAGS on, holding the `lags` samples before it."""
    scaled = (signal - signal.mean()) / (signal.std() or 1.0)
    return sliding_window_view(scaled[:-1], lags)[_INPUT_LAGS - lags :]


def _left_over(regressors: Array, targets: Array, rows: Array | slice = slice(None)) -> Array:
    gram = regressors[rows].T @ regressors[rows]
    gram += 1e-11 * np.trace(gram) / len(gram) * np.eye(len(gram))
    return targets - regressors @ np.linalg.solve(gram, regressors[rows].T @ targets[rows])


def _output_predicts_input(u: Array, y: Array, response: Array, busy: bool) -> bool:
    """Granger's test. The model's noise-free response stands for the input's older past."""
    target = ((u - u.mean()) / (u.std() or 1.0))[_INPUT_LAGS:]
    known = np.column_stack([np.ones(len(target)), _past(u, _INPUT_LAGS), _past(response, _OUTPUT_LAGS)])
    outputs = _past(y, _OUTPUT_LAGS)
    left = _left_over(known, np.column_stack([target, outputs]))
    # A score test that allows for an input which moves in bursts, as under on/off control.
    scores = left[:, :1] * left[:, 1:]
    strength = scores.sum(axis=0) @ np.linalg.lstsq(scores.T @ scores, scores.sum(axis=0), rcond=1e-10)[0]
    if strength > 30 + 0.01 * np.count_nonzero(np.diff(u)):
        return True
    if not busy:
        return False
    # Setpoint changes and saturation drown the control law, so look for it in the quiet rows, with y's own row.
    law = np.column_stack([known[:, :1], known[:, _INPUT_LAGS - 2 : _INPUT_LAGS + 1], outputs])
    present = ((y - y.mean()) / (y.std() or 1.0))[_INPUT_LAGS:]
    moving = np.diff(u)[_INPUT_LAGS - 1 :] != 0
    with_output = _typical_error(np.column_stack([law, present])[moving], target[moving])
    if not with_output < 0.5 * _typical_error(known[moving], target[moving]) or moving.sum() < 30:
        return False
    # An open-loop plant with feedthrough also reveals the present input, but with the sign of its own gain.
    surprise = _left_over(law, np.column_stack([target, present]))[moving]
    opposes = np.mean(np.sign(surprise[:, 0] * surprise[:, 1])) * np.corrcoef(response, u)[0, 1] < 0
    return bool(opposes)


def _typical_error(regressors: Array, target: Array) -> float:
    """The median error of a fit to the best two thirds of the rows."""
    error = np.abs(_left_over(regressors, target))
    for _ in range(4):
        error = np.abs(_left_over(regressors, target, error <= np.quantile(error, 2 / 3)))
    return float(np.median(error)) + 1e-7
