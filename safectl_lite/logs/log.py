"""A uniformly sampled plant test."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import LogError
from ..runtime.arguments import Array, finite, positive, real_array, vector
from ..runtime.limits import MAX_DISTURBANCES, refuse_above, refuse_too_many_rows


class Log:
    """The plant's input `u` and output `y`, sampled every `dt` seconds. u[k] is held from sample k to sample k + 1.

    `setpoint` marks a log of the running loop. With `input_before`, the plant was at rest with that input until the
    first row. `disturbances` are other measured inputs: one signal, or a list or mapping of them.
    `warnings` holds what the reader had to repair or assume. The names only label reports.
    """

    def __init__(
        self,
        u: Any,
        y: Any,
        dt: float = 1.0,
        *,
        setpoint: Any = None,
        input_before: float | None = None,
        disturbances: Any = None,
        input_name: str = "u",
        output_name: str = "y",
        source: str = "",
        warnings: Iterable[str] = (),
    ) -> None:
        self.u, self.y, self.dt = vector(u, "u"), vector(y, "y"), positive(dt, "dt")
        if len(self.u) != len(self.y):
            raise LogError(f"u has {len(self.u)} samples and y has {len(self.y)}. Give one of each for every row.")
        refuse_too_many_rows(len(self.u))
        self.input_name, self.output_name, self.source = str(input_name), str(output_name), str(source)
        self.warnings = list(warnings)
        is_constant = setpoint is not None and np.ndim(setpoint) == 0
        constant = np.full(len(self.u), finite(setpoint, "setpoint")) if is_constant else setpoint
        self.setpoint = None if setpoint is None else self._signal(constant, "setpoint")
        self.input_before = None if input_before is None else finite(input_before, "input_before")
        self.disturbances = tuple(self._signal(values, "A disturbance") for values in self._each(disturbances))
        refuse_above(MAX_DISTURBANCES, len(self.disturbances), "disturbances", "Keep those that matter most.")
        self._reading = ""
        self._file_rows: Any = None

    def _signal(self, values: Any, name: str) -> Array:
        signal = vector(values, name)
        if len(signal) != len(self.u):
            raise LogError(f"{name} has {len(signal)} samples and u has {len(self.u)}. Give one for every row.")
        return signal

    def _each(self, signals: Any) -> list[Any]:
        if signals is None or isinstance(signals, Mapping):
            return list((signals or {}).values())
        table = real_array(signals, "disturbances")
        if table.ndim != 2:
            return [table] if table.size else []
        return list(table.T if len(table) == len(self.u) else table)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        return f"Log({len(self)} rows, {self.input_name!r} to {self.output_name!r}, dt={self.dt:g})"


def reading_of(log: Log) -> str:
    """How its file was read, in words."""
    return log._reading


def file_rows_of(log: Log) -> Any:
    """Each sample's row in its file, or None."""
    return log._file_rows


def fingerprint(log: Log) -> str:
    """SHA-256 of the samples, which stays the same however the file was saved."""
    digest = hashlib.sha256()
    optional = [*([] if log.setpoint is None else [log.setpoint]), *log.disturbances]
    optional += [] if log.input_before is None else [np.array([log.input_before])]
    for values in (log.u, log.y, np.array([log.dt]), *optional):
        digest.update((values + 0.0).astype("<f8").tobytes())  # adding zero makes -0.0 and 0.0 the same
    return digest.hexdigest()
