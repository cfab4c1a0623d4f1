"""An uncertain FIR model, and drawing plants from it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array, frozen, non_negative, positive, real_array, require_finite, vector, whole
from ..runtime.limits import MAX_COEFFICIENTS, MAX_SCENARIOS, MAX_TAPS, refuse_above
from ..runtime.threads import SCENARIO_BLOCK, blocks, parallel_map, serial_blas


@dataclass(frozen=True)
class Finding:
    """Something wrong with the data, with its cure. A blocking one means that the model cannot be trusted."""

    code: str
    message: str
    blocking: bool = False


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model keeps of its log: enough to draw the report and to recognise the data."""

    source: str
    sha256: str
    rows: int
    input_name: str
    output_name: str
    estimator: str
    fit: float
    trace: Array = field(repr=False)  # rows of time, u, y and the model's y, thinned


class PlantModel:
    """The impulse responses {mean + factor @ z : |z| <= radius}, with z standard normal before that cut."""

    def __init__(self, mean: Any, factor: Any, radius: float, dt: float = 1.0) -> None:
        self.mean = vector(mean, "mean")
        refuse_above(MAX_TAPS, len(self.mean), "taps", "Use a longer sample time.")
        self.factor = frozen(np.array(real_array(factor, "factor"), order="C"))
        if self.factor.ndim != 2 or len(self.factor) != len(self.mean) or self.factor.size == 0:
            raise InputError(f"factor has the shape {self.factor.shape}. It must be ({len(self.mean)}, r), r >= 1.")
        require_finite(self.factor, "factor")
        self.radius, self.dt = non_negative(radius, "radius"), positive(dt, "dt")
        self.alpha = 0.01
        self._findings: list[Finding] = []
        self._origin: Origin | None = None

    @property
    def gain(self) -> float:
        """The static gain, in output units for each input unit."""
        return float(self.mean.sum())

    @property
    def gain_interval(self) -> tuple[float, float]:
        """Holds the gain with probability 1 − alpha."""
        from scipy.special import ndtri

        half = min(-ndtri(self.alpha / 2), self.radius) * np.linalg.norm(self.factor.sum(axis=0))
        return float(self.gain - half), float(self.gain + half)

    @property
    def delay(self) -> float:
        """Seconds until the step response has moved 2% of its range, leaving out the hold's one sample."""
        step = np.abs(np.cumsum(self.mean))
        doubt = 2 * np.linalg.norm(np.cumsum(self.factor, axis=0), axis=1)
        moved = step >= np.clip(doubt, 0.02 * step.max(), 0.1 * step.max())
        return max(int(np.argmax(moved)) - 1, 0) * self.dt

    @property
    def settling_time(self) -> float:
        """Seconds until the step response stays within 5% of its range from its final value."""
        step = np.cumsum(self.mean)
        outside = np.flatnonzero(np.abs(step - step[-1]) > 0.05 * np.abs(step).max())
        return float(outside[-1] + 1 if len(outside) else 0) * self.dt

    @property
    def fit(self) -> float | None:
        """1 − |y − model's y|/|y − mean(y)| on the log, or None for a model that came from no log."""
        return None if self._origin is None else self._origin.fit

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self._findings]

    @property
    def trusted(self) -> bool:
        """False where the data cannot support a claim of improvement. `warnings` says why."""
        return not any(finding.blocking for finding in self._findings)

    def sample(self, count: int, seed: int = 0) -> Array:
        """`count` impulse responses, as (count, n). A longer draw with the same seed starts with the same plants."""
        count, seed = whole(count, "count"), whole(seed, "seed", 0)
        refuse_above(MAX_SCENARIOS, count, "scenarios", "Draw fewer.")
        refuse_above(MAX_COEFFICIENTS, count * len(self.mean), "coefficients", "Draw fewer; tune() streams its own.")
        plants = np.empty((count, len(self.mean)))
        with serial_blas():
            parallel_map(lambda block: draw_plants(self, block, seed, plants[block]), blocks(count, SCENARIO_BLOCK))
        return plants

    def __repr__(self) -> str:
        return f"PlantModel(gain={self.gain:.4g}, {len(self.mean)} taps, rank {self.factor.shape[1]}, dt={self.dt:g})"


def draw_plants(model: PlantModel, block: slice, seed: int, out: Array | None = None) -> Array:
    plants = np.matmul(draw_coordinates(model, block, seed), model.factor.T, out=out)
    plants += model.mean
    return plants


def draw_coordinates(model: PlantModel, span: slice, seed: int, stream: int = 0) -> Array:
    """Truncated normal z for the draws in `span`, which starts on a block. Streams are independent of each other."""
    from scipy.special import chdtrc, gammainc, gammaincinv

    rank = model.factor.shape[1]
    z = np.empty((span.stop - span.start, rank))
    for number, block in enumerate(blocks(len(z), SCENARIO_BLOCK), span.start // SCENARIO_BLOCK):
        np.random.Generator(np.random.SFC64([number, stream, seed])).standard_normal(out=z[block])
    squares = np.einsum("ij,ij->i", z, z)
    outside = squares > model.radius**2
    # Instead of redrawing, keep the direction and map the length from the cut-off tail onto the part that is kept.
    uniform = chdtrc(rank, squares[outside]) / chdtrc(rank, model.radius**2)
    inside = gammainc(rank / 2, model.radius**2 / 2)
    if inside > 1e-280:
        lengths = np.sqrt(2 * gammaincinv(rank / 2, uniform * inside))
    else:
        lengths = model.radius * uniform ** (1 / rank)
    z[outside] *= (np.minimum(lengths, model.radius) / np.sqrt(squares[outside]))[:, None]
    return z


def thinned_trace(dt: float, u: Array, y: Array, fitted: Array, first: int) -> Array:
    rows = np.arange(first, len(u), math.ceil((len(u) - first) / 2500))
    return frozen(np.array([rows * dt, u[rows], y[rows], fitted[rows]]))
