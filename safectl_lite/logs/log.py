"""A uniformly sampled plant test."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import LogError
from ..runtime.arguments import positive, vector
from ..runtime.limits import refuse_too_many_rows


class Log:
    """The plant's input `u` and output `y`, sampled every `dt` seconds. u[k] is held from sample k to sample k + 1.

    `warnings` holds what the reader had to repair or assume. The names only label reports.
    """

    def __init__(
        self,
        u: Any,
        y: Any,
        dt: float = 1.0,
        *,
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

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        return f"Log({len(self)} rows, {self.input_name!r} to {self.output_name!r}, dt={self.dt:g})"


def fingerprint(log: Log) -> str:
    """SHA-256 of the samples, which stays the same however the file was saved."""
    digest = hashlib.sha256()
    for values in (log.u, log.y, np.array([log.dt])):
        digest.update((values + 0.0).astype("<f8").tobytes())  # adding zero makes -0.0 and 0.0 the same
    return digest.hexdigest()
