"""The class of controllers that is tuned: a list of transfer functions, one for each gain."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array, require_same_dt, vector
from ..runtime.limits import MAX_PARAMETERS, refuse_above
from . import polynomials
from .transfer import TransferFunction, as_transfer_function, states_sample_time


class Basis(tuple[TransferFunction, ...]):
    """Basis functions with their gains' names, also written over one common denominator."""

    names: tuple[str, ...]
    tf: float | None  # the derivative filter's time constant, in a PID basis that has one
    weights: Array  # the share of the setpoint that each function sees
    integrators: int
    dt_is_known: bool  # False where every function came from a library that left it open
    den: Array
    numerators: Array

    def __new__(
        cls,
        functions: Iterable[Any],
        names: Sequence[str] | None = None,
        tf: float | None = None,
        weights: Sequence[float] | None = None,
    ) -> "Basis":
        if not isinstance(functions, Iterable) or hasattr(functions, "dt"):
            raise InputError("basis must be a list of transfer functions, one for each gain.")
        given = list(functions)
        if not given:
            raise InputError("basis is empty. Give one transfer function for each gain.")
        refuse_above(MAX_PARAMETERS, len(given), "gains", "Use a smaller controller.")
        dt = next((item.dt for item in given if states_sample_time(item)), None)
        self = super().__new__(cls, [as_transfer_function(item, f"basis[{j}]", dt) for j, item in enumerate(given)])
        self.dt_is_known = dt is not None
        for j, function in enumerate(self):
            require_same_dt(self[0].dt, "basis[0]", function.dt, f"basis[{j}]")
        self.names = tuple(names or (f"rho{j}" for j in range(len(self))))
        self.tf, self.weights = tf, vector([1.0] * len(self) if weights is None else weights, "weights")
        self.integrators, self.den, self.numerators = _over_common_denominator(self)
        return self

    @property
    def is_pid(self) -> bool:
        """Whether its terms are kp, ki and kd, or some of them."""
        return self.names[0] == "kp"

    def with_b(self, b: float) -> "Basis":
        """The same PID terms, with another setpoint weight on the proportional one."""
        return Basis(self, self.names, self.tf, [b, *self.weights[1:]])

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self.names, self.tf, self.weights


def _over_common_denominator(functions: Sequence[TransferFunction]) -> tuple[int, Array, Array]:
    split = [polynomials.split_integrators(polynomials.trim(function.den)) for function in functions]
    integrators = max(count for count, _ in split)
    common = np.ones(1)
    cofactors: dict[int, Array] = {}
    for j in sorted(range(len(split)), key=lambda j: -len(split[j][1])):
        rest = split[j][1]
        cofactor = polynomials.exact_quotient(common, rest)
        if cofactor is None:
            cofactors = {k: np.convolve(other, rest) for k, other in cofactors.items()}
            cofactor, common = common, np.convolve(common, rest)
        cofactors[j] = cofactor
    rows = [
        _differenced(np.convolve(function.num, cofactors[j]), integrators - split[j][0])
        for j, function in enumerate(functions)
    ]
    padding = np.zeros(max(map(len, rows)))
    return integrators, _differenced(common, integrators), np.array([polynomials.add(row, padding) for row in rows])


def _differenced(polynomial: Array, times: int) -> Array:
    for _ in range(times):
        polynomial = np.convolve(polynomial, polynomials.DIFFERENCE)
    return polynomial
