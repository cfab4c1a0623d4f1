"""A log's rows as stretches of even samples: where they break, and which of them say something about the plant."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import LogError
from ..runtime.limits import MAX_SEGMENTS
from . import sampling
from .sampling import Rows
from .signals import Span

_FEWEST_ROWS = 20
_QUIET = 0.1  # of the output's range in the liveliest stretch
_LISTED = 6


class Stretch(NamedTuple):
    """Rows without a long gap."""

    rows: Rows
    name: str = ""
    input_before: float | None = None
    unusable: str = ""

    @property
    def label(self) -> str:
        """As a message names it."""
        rows = f"rows {self.rows.number.min()} to {self.rows.number.max()}"
        return f"{self.name} ({rows})" if self.name else rows


def stretches_of(rows: Rows, spans: Sequence[Span] | None, dt: float) -> list[Stretch]:
    """Within each of the spans, split at each gap that is too long to bridge."""
    found = []
    for span in [Span(-np.inf, np.inf)] if spans is None else spans:
        inside = rows.take(
            slice(np.searchsorted(rows.time, span.start), np.searchsorted(rows.time, span.stop, "right"))
        )
        edges = [0, *([] if span.unusable else sampling.long_gaps(inside, dt) + 1), len(inside.time)]
        found += [
            Stretch(inside.take(slice(start, stop)), span.name, None if start else span.input_before, span.unusable)
            for start, stop in pairwise(edges)
            if stop > start
        ]
    return found


def informative(stretches: list[Stretch], has_setpoint: bool, warnings: list[str]) -> list[Stretch]:
    """Where none is, the longest that may be used, so that the fit can say what it lacks."""
    allowed = [stretch for stretch in stretches if not stretch.unusable]
    if not allowed:
        reasons = " or ".join(dict.fromkeys(stretch.unusable for stretch in stretches)) or "it has no rows in a test"
        raise LogError(
            f"No part of this log shows the loop at work: {reasons}. Log while it runs and its setpoint moves."
        )
    if len(stretches) == 1:
        return stretches
    liveliest = max(np.ptp(stretch.rows.y) for stretch in allowed)
    reasons_of = [stretch.unusable or _lack(stretch, has_setpoint, liveliest) for stretch in stretches]
    by_range = sorted(
        (index for index, why in enumerate(reasons_of) if not why), key=lambda index: -np.ptp(stretches[index].rows.y)
    )
    for index in by_range[MAX_SEGMENTS:]:
        reasons_of[index] = f"only the {MAX_SEGMENTS} liveliest are fitted"
    if not by_range:
        reasons_of[
            max(range(len(stretches)), key=lambda index: len(stretches[index].rows.y) * (not stretches[index].unusable))
        ] = ""
    groups: dict[str, list[str]] = {"": []}
    for stretch, why in zip(stretches, reasons_of, strict=True):
        groups.setdefault(why, []).append(stretch.label)
    used = groups.pop("")
    each = ", each from its own initial state" * (len(used) > 1)
    left_out = "".join(f" Left out, since {why}: {_listed(labels)}." for why, labels in groups.items())
    warnings.append(f"The log has {len(stretches)} stretches. Used{each}: {_listed(used)}.{left_out}")
    return [stretch for stretch, why in zip(stretches, reasons_of, strict=True) if not why]


def _lack(stretch: Stretch, has_setpoint: bool, liveliest: float) -> str:
    rows = stretch.rows
    if len(rows.y) < _FEWEST_ROWS:
        return "there are too few rows"
    if np.ptp(rows.u) == 0 and stretch.input_before in (None, rows.u[0]):
        return "the input never changes"
    if np.ptp(rows.y) == 0:
        return "the output never changes"
    is_still = not has_setpoint or np.ptp(rows.held[1]) == 0
    return "the output hardly moves" if is_still and np.ptp(rows.y) < _QUIET * liveliest else ""


def _listed(labels: list[str]) -> str:
    more = f"; and {len(labels) - _LISTED} more" if len(labels) > _LISTED else ""
    return "; ".join(labels[:_LISTED]) + more
