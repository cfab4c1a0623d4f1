"""An uncertain FIR model."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import (
    Array,
    boolean,
    frozen,
    non_negative,
    positive,
    real_array,
    require_finite,
    vector,
    whole,
)
from ..runtime.limits import MAX_COEFFICIENTS, MAX_SCENARIOS, MAX_TAPS, refuse_above
from ..runtime.threads import SCENARIO_BLOCK, blocks, parallel_map, serial_blas
from .drawing import draw_responses
from .records import Finding, Origin, Term, Traits
from .resampling import resampled_ellipsoid

_RADIUS_OF_TWO_MORE = 1.8  # two more directions add about its square to the 99% quantile of χ²


class PlantModel:
    """The impulse responses {mean + factor @ z : |z| <= radius}, with z standard normal before that cut.

    Where the plant is `integrating`, each is followed by 1/(1 − q⁻¹).
    """

    def __init__(self, mean: Any, factor: Any, radius: float, dt: float = 1.0, *, integrating: bool = False) -> None:
        self.mean = vector(mean, "mean")
        refuse_above(MAX_TAPS, len(self.mean), "taps", "Use a longer sample time.")
        self.factor = frozen(np.array(real_array(factor, "factor"), order="C"))
        if self.factor.ndim != 2 or len(self.factor) != len(self.mean) or self.factor.size == 0:
            raise InputError(f"factor has the shape {self.factor.shape}. It must be ({len(self.mean)}, r), r >= 1.")
        require_finite(self.factor, "factor")
        self.radius, self.dt = non_negative(radius, "radius"), positive(dt, "dt")
        self.integrating, self.alpha = boolean(integrating, "integrating"), 0.01
        self._traits = Traits()
        self._terms: list[Term] = []
        self._findings: list[Finding] = []
        self._origin: Origin | None = None

    @cached_property
    def _directions(self) -> Array:
        return np.vstack([self.mean, self.factor.T])

    @property
    def gain(self) -> float:
        """The static gain, in output units for each input unit; of an integrating plant, its slope a second."""
        return float(self.mean.sum()) / (self.dt if self.integrating else 1.0)

    @property
    def gain_interval(self) -> tuple[float, float]:
        """Holds the gain with probability 1 − alpha."""
        from scipy.special import ndtri

        half = min(-ndtri(self.alpha / 2), self.radius) * np.linalg.norm(self.factor.sum(axis=0))
        half /= self.dt if self.integrating else 1.0
        towards_zero = (
            half if self._traits.least_gain is None else min(half, (1 - self._traits.least_gain) * abs(self.gain))
        )
        below, above = (towards_zero, half) if self.gain > 0 else (half, towards_zero)
        return float(self.gain - below), float(self.gain + above)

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
        return self._settling_time(0.05)

    def _settling_time(self, band: float) -> float:
        step = np.cumsum(self.mean)
        outside = np.flatnonzero(np.abs(step - step[-1]) > band * np.abs(step).max())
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
            parallel_map(lambda block: draw_responses(self, block, seed, plants[block]), blocks(count, SCENARIO_BLOCK))
        return plants

    def resampled(self, dt: float) -> "PlantModel":
        """The same plant for a controller that runs every `dt` seconds. What the log was too slow to see is doubt."""
        ratio = self.dt / positive(dt, "dt")
        if math.isclose(ratio, 1, rel_tol=1e-9):
            return self
        closed_loop = self._origin is not None and self._origin.closed_loop
        mean, factor = resampled_ellipsoid(self.mean, self.factor, ratio, self.integrating, closed_loop)
        radius = math.hypot(self.radius, _RADIUS_OF_TWO_MORE) if ratio > 1 else self.radius
        model = PlantModel(mean, factor, radius, dt, integrating=self.integrating)
        model.alpha, model._findings, model._origin, model._terms = (
            self.alpha,
            self._findings,
            self._origin,
            self._terms,
        )
        late = math.ceil(self._traits.doubtful_delay * ratio - 1e-9)
        model._traits = replace(self._traits, doubtful_delay=late, log_dt=self._traits.log_dt or self.dt)
        return model

    def __repr__(self) -> str:
        gain = f"{'slope' if self.integrating else 'gain'}={self.gain:.4g}"
        return f"PlantModel({gain}, {len(self.mean)} taps, rank {self.factor.shape[1]}, dt={self.dt:g})"
