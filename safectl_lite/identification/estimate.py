"""What an estimator hands to the checks."""

from dataclasses import dataclass, field

import numpy as np

from ..runtime.arguments import Array
from .model import Finding


@dataclass
class Estimate:
    """In the log's own units. Rows before `first` were not fitted."""

    mean: Array
    factor: Array
    radius: float
    y: Array  # with outliers replaced
    fitted: Array  # with the offset and the transient
    response: Array  # the part of `fitted` that the input caused
    first: int
    findings: list[Finding] = field(default_factory=list)
    drift: Array | float = 0.0

    @property
    def fit(self) -> float:
        """The share of the output that the model explains, once its drift is taken out."""
        steady = (self.y - self.drift)[self.first :]
        return 1 - float(np.sqrt(np.mean((steady - self.fitted[self.first :]) ** 2)) / (steady.std() or 1.0))
