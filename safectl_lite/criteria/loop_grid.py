"""One model's plants and one family of controllers on a shared frequency grid."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..lti import polynomials
from ..lti.family import Family, Law
from ..lti.polynomials import plant_denominator
from ..lti.spectra import response, split_response
from ..lti.transfer import TransferFunction, response_at
from ..model.drawing import Plants, impulse_responses
from ..model.plant_model import PlantModel
from ..runtime.arguments import Array, ComplexArray
from ..runtime.threads import blocks, parallel_map
from .loop_kernels import step_spectra
from .quadrature import Probed, adapted_grid
from .time_bins import TimeBins, time_bins

_VALUES_IN_A_BLOCK = 40_000  # stays in the second-level cache
_BLOCKS_IN_A_TASK = 10  # outweighs the hand-over to a thread


class LoopGrid:
    """Fitted to the `probes` under each of the `settings` of the family. It serves plants and gains like those.

    It resolves the distance from `reference` where there is one, and the step responses if `in_time`.
    """

    def __init__(
        self,
        model: PlantModel,
        family: Family,
        probes: Plants,
        settings: Sequence[Array],
        reference: TransferFunction | None = None,
        *,
        in_time: bool = False,
    ) -> None:
        self.model, self.family, self.reference, self.in_time = model, family, reference, in_time
        self._probes, self._settings = probes, settings
        self._probe_responses = impulse_responses(model, probes)
        self.grid = adapted_grid(self._probe, 1 / (len(model.mean) + 10))
        self.omega, self.weights = self.grid.omega, self.grid.weights
        self.directions = split_response(model.directions, self.omega)
        longest = max(len(family.basis.den), family.numerators.shape[1]) + 1
        turns = np.arange(longest)[:, None] * self.omega
        self._powers = np.hstack([np.cos(turns), -np.sin(turns)])  # of q⁻¹
        self._rows = np.array([self.omega, self.weights, np.append(0.0, 1 / np.tan(self.omega[1:] / 2))])

    def _polynomials(self, law: Law) -> Array:
        """N, D, M and C of loop_kernels, as rows of one length."""
        parts = law.num, np.convolve(law.den, plant_denominator(self.model.integrating)), law.withheld, law.den
        rows = np.zeros((4, max(map(len, parts))))
        for row, part in zip(rows, parts, strict=True):
            row[: len(part)] = part
        return rows

    def _probe(self, omega: Array) -> Probed:
        plants = response(self._probe_responses, omega)
        laws = [self._polynomials(self.family.law(setting)) for setting in self._settings]
        values = np.array([[polynomials.evaluate(row, omega) for row in law] for law in laws])
        num, den, withheld, own = values.transpose(1, 0, 2)[:, :, None]
        closed = den + plants * num
        inverse = 1 / (closed + 1e-300)
        setpoint_errors = (den + plants * withheld) * inverse
        integrands, spectra = np.zeros((0, len(omega))), np.zeros((0, len(omega)))
        if self.reference is not None:
            target = response_at(self.reference, omega)
            errors = np.abs(target - 1 + setpoint_errors).reshape(-1, 1, len(omega)) ** 2
            integrands = (errors + 0.02 * self._own_errors(target)) * self._weightings(omega)
        if self.in_time:
            step = 1 / (1 - np.exp(-1j * omega))
            steps = (setpoint_errors * step).real, (plants * own * inverse * step).real
            spectra = np.array([*steps, np.abs(den * inverse) ** 2])
        parts: list[Any] = [integrands, spectra, closed]
        return Probed(*(rows.reshape(-1, len(omega)) for rows in parts))

    def _weightings(self, omega: Array) -> Array:
        """For the impulse cost and, where the controller integrates, the step cost."""
        rows = [np.ones(len(omega)), 1 / np.maximum(2 * np.sin(omega / 2), 1e-100) ** 2]
        return np.array(rows if self.family.basis.integrators else rows[:1])

    def _own_errors(self, target: ComplexArray) -> Array:
        rows = [np.abs(target) ** 2 + 1e-12, np.abs(1 - target) ** 2]
        return np.array(rows if self.family.basis.integrators else rows[:1])

    @cached_property
    def target(self) -> Array:
        """Re and Im of the reference."""
        assert self.reference is not None
        values = response_at(self.reference, self.omega)
        return np.array([values.real, values.imag])

    @cached_property
    def reference_weights(self) -> Array:
        """Those of each cost, over what it is measured against: ‖W‖², or the reference's own squared step error."""
        weights = self.weights * self._weightings(self.omega)
        return weights / np.sum(weights * self._own_errors(self.target[0] + 1j * self.target[1]), axis=1, keepdims=True)

    @cached_property
    def basis_responses(self) -> ComplexArray:
        """Of each parameter's basis function, and zero at ω = 0, where an integrator has none."""
        values = np.zeros((self.family.gains, len(self.omega)), dtype=complex)
        values[:, 1:] = [response_at(function, self.omega[1:]) for function in self.family.basis]
        return values[self.family.function]

    def law(self, parameters: Array) -> tuple[Array, Array]:
        """The rows that the kernels take, and each polynomial over 1 − q⁻¹ at q = 1, for those that vanish there."""
        rows = self._polynomials(self.family.law(parameters))
        values = rows @ self._powers[: rows.shape[1]]
        sizes = np.abs(rows).sum(axis=1)
        sizes[2] += sizes[0]  # M is what is left of N, with its rounding
        values[np.abs(values[:, 0]) <= 1e-14 * sizes, 0] = 0.0
        return values.reshape(8, -1), -rows @ np.arange(rows.shape[1])

    def responses(self, plants: Plants) -> Array:
        """Of each plant's FIR part: real parts, then imaginary parts."""
        values, count = plants.z @ self.directions, len(self.omega)
        if plants.late.any():
            delay = np.exp(-1j * self.omega * self.model.traits.doubtful_delay)
            delayed = (values[plants.late, :count] + 1j * values[plants.late, count:]) * delay
            values[plants.late] = np.hstack([delayed.real, delayed.imag])
        return values

    def in_blocks(self, plants: Plants, work: Callable[[Array], Array]) -> Array:
        """`work` on the plants' responses, joined along the last axis."""
        spans = blocks(len(plants.z), max(8, _VALUES_IN_A_BLOCK // self.directions.shape[1]))
        if len(spans) == 1:
            return work(self.responses(plants))
        tasks = [spans[task] for task in blocks(len(spans), _BLOCKS_IN_A_TASK)]
        parts = parallel_map(lambda task: [work(self.responses(plants.take(span))) for span in task], tasks)
        return np.concatenate([part for task in parts for part in task], axis=-1)

    def step_spectra(self, responses: Array, law: tuple[Array, Array]) -> tuple[Array, Array]:
        """The kernel's, with each error's whole area at ω = 0. That is exact where the error dies out."""
        rows, (_, den, withheld, own) = law
        spectra, figures = step_spectra(responses, rows, self._rows)
        gains, closed = responses[:, 0], figures[:, 2]
        spectra[0, :, 0], spectra[1, :, 0] = (den + gains * withheld) / closed, gains * own / closed
        return spectra, figures

    @cached_property
    def bins(self) -> TimeBins:
        responses = self.responses(self._probes)
        found = [self.step_spectra(responses, self.law(setting)) for setting in self._settings]
        spectra = np.concatenate([values[:, np.isfinite(figures[:, 3])] for values, figures in found], axis=1)
        return time_bins(self.grid, spectra[0], spectra[1])
