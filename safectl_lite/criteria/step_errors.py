"""The errors after a unit step of the setpoint, or of a load at the plant's input.

Their values are logarithms. A regret is then the logarithm of a ratio, which weighs every plant alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..qcqp.problem import triangle
from ..runtime.arguments import Array
from .criterion import HalfPlanes
from .loops import Loops, Steps


@dataclass(frozen=True)
class StepError:
    """log Σ|e[t]|; or, for a class of controllers that leaves an offset and so an infinite IAE, log |e[∞]|."""

    step: str  # "load" or "setpoint"
    is_offset: bool = False

    @property
    def name(self) -> str:
        return f"{self.step} {'offset' if self.is_offset else 'IAE'}"

    def _offset(self, steps: Steps) -> Array:
        return steps.load_offset if self.step == "load" else steps.setpoint_offset

    def _bins(self, steps: Steps) -> Array:
        if self.is_offset:
            return self._offset(steps)[..., None, :]
        return steps.load_bins if self.step == "load" else steps.setpoint_bins

    def values(self, loops: Loops) -> Array:
        finite = loops.stable if self.is_offset else loops.stable & (self._offset(loops.steps) == 0)
        return np.where(finite, np.log(np.abs(self._bins(loops.steps)).sum(axis=0) + 1e-300), np.inf)

    def _gradients(self, loops: Loops) -> Array:
        bins = self._bins(loops.steps)
        return (self._bins(loops.slopes) * np.sign(bins)).sum(axis=1) / np.abs(bins).sum(axis=0)

    def quadratics(self, loops: Loops) -> Array:
        """Reweighted squares: |x| ≤ (x²/|x₀| + |x₀|)/2, with each bin x linear in the step.

        Near a change of sign |x₀| gives way to its neighbours' size, or one bin would hold the step still. The
        gradient stays exact.
        """
        sizes, slopes = np.abs(self._bins(loops.steps)), self._bins(loops.slopes)
        total, envelope = sizes.sum(axis=0), sizes.copy()
        envelope[1:] = np.maximum(envelope[1:], sizes[:-1])
        envelope[:-1] = np.maximum(envelope[:-1], sizes[1:])
        weighted = (slopes / np.sqrt(2 * total * (envelope + 1e-3 * total))).transpose(2, 0, 1)
        curvature = weighted @ weighted.transpose(0, 2, 1)
        return np.vstack([curvature[:, *triangle(len(slopes))].T, self._gradients(loops)])

    def half_planes(self, loops: Loops, allowed: Array) -> HalfPlanes:
        limited = np.isfinite(allowed)
        return HalfPlanes(self._gradients(loops).T[limited], (allowed - self.values(loops))[limited])


@dataclass(frozen=True)
class GeometricMean:
    """Of several errors, which is the mean of their logarithms."""

    errors: Sequence[StepError]

    @property
    def name(self) -> str:
        return " and ".join(error.name for error in self.errors)

    def values(self, loops: Loops) -> Array:
        return np.mean([error.values(loops) for error in self.errors], axis=0)

    def quadratics(self, loops: Loops) -> Array:
        return np.mean([error.quadratics(loops) for error in self.errors], axis=0)
