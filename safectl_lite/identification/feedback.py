"""Recognising a log that was taken under feedback: there, the output helps to predict the input."""

from typing import Any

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
    busy = bool(moves > 0.3 * len(u))
    if busy and _mirrors_a_controller(estimate):
        return True
    spare = max(0, len(u) - _MOST_ROWS)
    spans = (slice(start, start + _MOST_ROWS) for start in {0, spare // 2, spare})
    for span in spans:
        rows = _Rows(u[span], estimate.y[span], estimate.response[span])
        if rows.input_is_surprising and (
            _past_output_predicts_input(rows) or (busy and _follows_control_law(rows, estimate.mean.sum()))
        ):
            return True
    return False


def _mirrors_a_controller(estimate: Estimate) -> bool:
    """With little else moving the input, the fit finds the controller's inverse, which responds in the same row."""
    first, gain = estimate.mean[0], estimate.mean.sum()
    if abs(first) <= 5 * np.linalg.norm(estimate.factor[0]):
        return False
    share = abs(first) / np.abs(estimate.mean).max()
    return bool((first * gain < 0 and share > 0.1) or (abs(first) > 0.9 * abs(gain) and share > 0.99))


class _Rows:
    """Regressors for the input, a row for each sample that has a full past."""

    def __init__(self, u: Array, y: Array, response: Array) -> None:
        inputs, outputs, responses = (
            sliding_window_view((signal - signal.mean()) / (signal.std() or 1.0), _INPUT_LAGS + 1)[:, ::-1]
            for signal in (u, y, response)
        )
        ones, recent = np.ones(len(inputs)), slice(1, _OUTPUT_LAGS + 1)
        self.input, self.output, self.past_outputs = inputs[:, 0], outputs[:, 0], outputs[:, recent]
        self.moving = inputs[:, 0] != inputs[:, 1]
        self.recent_inputs = np.column_stack([ones, inputs[:, recent]])
        # The model's noise-free response stands for the input's older past.
        self.whole_past = np.column_stack([ones, inputs[:, 1:], responses[:, recent]])
        self.surprises = _left_over(self.whole_past, np.column_stack([self.input, self.past_outputs]))
        self.input_is_surprising = np.abs(self.surprises[:, 0]).max() > 1e-3


def _left_over(regressors: Array, targets: Array, fitted: Any = slice(None)) -> Array:
    gram = regressors[fitted].T @ regressors[fitted]
    gram += (1e-14 * np.trace(gram) + 1e-100) * np.eye(len(gram))
    return targets - regressors @ np.linalg.solve(gram, regressors[fitted].T @ targets[fitted])


def _past_output_predicts_input(rows: _Rows) -> bool:
    """Granger's test, as a score test that allows for an input which moves in bursts, as under on/off control."""
    scores = rows.surprises[:, :1] * rows.surprises[:, 1:]
    strength = scores.sum(axis=0) @ np.linalg.lstsq(scores.T @ scores, scores.sum(axis=0), rcond=1e-10)[0]
    return bool(strength > 30 + 0.01 * rows.moving.sum())


def _follows_control_law(rows: _Rows, gain: float) -> bool:
    """Setpoint changes and saturation drown the law, so look for it in the quiet rows, with y's own row included."""
    if rows.moving.sum() < 30:
        return False

    def errors(*regressors: Array) -> float:
        return float(np.median(_trimmed_errors(np.column_stack(regressors)[rows.moving], rows.input[rows.moving])))

    with_output = errors(rows.recent_inputs, rows.past_outputs, rows.output)
    if not with_output + 1e-7 < 0.5 * errors(rows.whole_past):
        return False
    # An open-loop plant with feedthrough also reveals the present input, but with the sign of its own gain.
    past = np.column_stack([rows.recent_inputs, rows.past_outputs])
    surprises = _left_over(past, np.column_stack([rows.input, rows.output]))[rows.moving]
    return bool(np.mean(np.sign(surprises[:, 0] * surprises[:, 1])) * gain < 0)


def _trimmed_errors(regressors: Array, target: Array) -> Array:
    """Of a fit to the best two thirds of the rows, starting from those in which the input moved least."""
    errors, kept = np.abs(target - regressors[:, 1]), 2 * len(target) // 3
    for _ in range(6):
        errors = np.abs(_left_over(regressors, target, np.argpartition(errors, kept)[: kept + 1]))
    return errors
