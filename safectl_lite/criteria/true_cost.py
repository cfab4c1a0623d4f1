"""The true closed-loop costs: J = ‖W − T‖², and where the controller integrates, ‖(W − T)/(1 − q⁻¹)‖²."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..lti import polynomials
from ..lti.basis import Basis
from ..lti.controller import Controller, in_lowest_terms
from ..lti.transfer import TransferFunction
from ..qcqp.problem import empty_table, triangle
from ..runtime.arguments import Array, ComplexArray
from ..runtime.threads import blocks, parallel_map
from .loop_kernels import loop_costs, loop_slopes
from .quadrature import adapted_grid
from .spectra import response, split_response

_VALUES_IN_A_BLOCK = 40_000  # stays in the second-level cache
_VALUES_IN_A_TASK = 400_000  # outweighs the hand-over to a thread


class Plants(NamedTuple):
    """Plant i is z[i] @ directions, and one sample later where late[i]. z[i, 0] is 1, for the mean."""

    z: Array
    late: Any

    def take(self, chosen: Any) -> "Plants":
        return Plants(self.z[chosen], self.late[chosen])

    def joined(self, other: "Plants") -> "Plants":
        return Plants(np.vstack([self.z, other.z]), np.append(self.late, other.late))


class TrueCost:
    """On a grid fitted to the `probes` under each of the gains in `rhos`. It serves plants and gains like those."""

    def __init__(
        self, directions: Array, probes: Plants, basis: Basis, reference: TransferFunction, rhos: Sequence[Array]
    ) -> None:
        self.basis, self.reference = basis, reference
        self.sets = 2 if basis.integrators else 1
        self._probes = np.pad(probes.z @ directions, ((0, 0), (0, 1)))
        self._probes[probes.late] = np.roll(self._probes[probes.late], 1, axis=1)
        self._laws = [in_lowest_terms(Controller(rho, basis)) for rho in rhos]
        self.omega, weights = adapted_grid(self._probe, 1 / (directions.shape[1] + 10))
        self.weights = weights * self._weightings(self.omega)
        self.directions = split_response(directions, self.omega)
        self._target = reference._response(self.omega)
        # What each cost is measured against: ‖W‖², and the squared step error of the reference itself.
        self.scales = np.sum(self.weights * self._own_errors(self._target), axis=1)

    def _weightings(self, omega: Array) -> Array:
        return np.array([np.ones(len(omega)), 1 / np.maximum(2 * np.sin(omega / 2), 1e-100) ** 2])[: self.sets]

    def _own_errors(self, target: ComplexArray) -> Array:
        return np.abs([target, 1 - target][: self.sets]) ** 2 + 1e-12 * np.eye(self.sets, 1)

    def _probe(self, omega: Array) -> tuple[Array, ComplexArray]:
        plants, target = response(self._probes, omega), self.reference._response(omega)
        laws = np.array([[polynomials.evaluate(polynomial, omega) for polynomial in law] for law in self._laws])
        closed = laws[:, 1:] + plants * laws[:, :1]
        errors = np.abs(target - 1 + laws[:, 1:] / (closed + 1e-300)).reshape(-1, 1, len(omega)) ** 2
        integrands = (errors + 0.02 * self._own_errors(target)) * self._weightings(omega)
        return integrands.reshape(-1, len(omega)), closed.reshape(-1, len(omega))

    def _fixed(self, rho: Array) -> Array:
        num, den = (polynomials.evaluate(part, self.omega) for part in in_lowest_terms(Controller(rho, self.basis)))
        return np.array([num.real, num.imag, den.real, den.imag, self._target.real, self._target.imag])

    def _responses(self, plants: Plants) -> Array:
        values, count = plants.z @ self.directions, len(self.omega)
        if plants.late.any():
            delayed = (values[plants.late, :count] + 1j * values[plants.late, count:]) * np.exp(-1j * self.omega)
            values[plants.late] = np.hstack([delayed.real, delayed.imag])
        return values

    def _in_blocks(self, plants: Plants, work: Callable[[Array], Array]) -> Array:
        """`work` on the plants' responses, joined along the last axis."""
        spans = blocks(len(plants.z), max(8, _VALUES_IN_A_BLOCK // self.directions.shape[1]))
        tasks = [spans[task] for task in blocks(len(spans), _VALUES_IN_A_TASK // _VALUES_IN_A_BLOCK)]
        parts = parallel_map(lambda task: [work(self._responses(plants.take(span))) for span in task], tasks)
        return np.concatenate([part for task in parts for part in task], axis=-1)

    def costs(self, rhos: Sequence[Array], plants: Plants) -> Array:
        """As (gains, costs, plants); infinite where the loop is unstable."""
        laws = [self._fixed(rho) for rho in rhos]
        return self._in_blocks(plants, lambda values: np.array([loop_costs(values, law, self.weights) for law in laws]))

    @cached_property
    def _projections(self) -> tuple[Array, Array]:
        functions = np.zeros((len(self.basis), len(self.omega)), dtype=complex)
        functions[:, 1:-1] = [function._response(self.omega[1:-1]) for function in self.basis]
        rows, columns = triangle(len(self.basis))
        weights = self.weights[:, None]
        linear = -2 * np.concatenate([weights * functions.real, -weights * functions.imag], axis=2)
        return weights * (functions[rows] * functions[columns].conj()).real, linear

    def quadratics(self, rho: Array, plants: Plants, constants: Array, units: Array) -> Array:
        """A Problem's table in the step from `rho`: each linearised cost's change over `units`, plus `constants`."""
        fixed, (of_powers, of_products) = self._fixed(rho), self._projections

        def project(values: Array) -> Array:
            powers, products = loop_slopes(values, fixed)
            return np.concatenate([of_powers @ powers.T, of_products @ products.T], axis=1)

        table = empty_table(constants.size, len(rho))
        table[:-1] = np.hstack(list(self._in_blocks(plants, project) / units[:, None, None]))
        table[-1] = constants.ravel()
        return table
