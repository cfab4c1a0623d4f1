"""A controller as parts that are safe in float: one integrator beside filters that each keep their own poles."""

from dataclasses import dataclass

import numpy as np

from ..lti import polynomials
from ..lti.basis import Basis
from ..lti.controller import Controller
from ..runtime.arguments import Array


@dataclass(frozen=True, eq=False)
class Section:
    """num/den in transposed direct form II. `numerators` has a row for each gain, as long as `den`."""

    numerators: Array
    den: Array

    @property
    def order(self) -> int:
        return len(self.den) - 1

    @property
    def is_stable(self) -> bool:
        return polynomials.pole_radius(polynomials.trim(self.den)) < 1 - 1e-9

    def resting_state(self, rho: Array) -> Array:
        """After a constant error of 1. A section that never rests starts from zero."""
        num = rho @ self.numerators
        if not self.is_stable:
            return np.zeros(self.order)
        return np.cumsum((num - self.den * (num.sum() / self.den.sum()))[::-1])[::-1][1:]


@dataclass(frozen=True, eq=False)
class Realisation:
    """C = rho·direct + rho·integral/(1 − q⁻¹) + the sections."""

    direct: Array
    integral: Array
    sections: list[Section]


def realise(basis: Basis) -> Realisation:
    """Split each basis function into a direct part, an integrator and a stable section."""
    direct, integral = np.zeros(len(basis)), np.zeros(len(basis))
    groups: dict[tuple[float, ...], dict[int, Array]] = {}
    for j, function in enumerate(basis):
        num, den = polynomials.trim(function.num), polynomials.trim(function.den)
        count, rest = polynomials.split_integrators(den)
        if count == 1:
            integral[j] = num.sum() / rest.sum()
            num, den = polynomials.without_difference(polynomials.add(num, -integral[j] * rest)), rest
        if len(num) == len(den) == 1:
            direct[j] = num[0]
        else:
            groups.setdefault(tuple(den), {})[j] = num
    return Realisation(direct, integral, [_section(np.array(den), nums, len(basis)) for den, nums in groups.items()])


def _section(den: Array, nums: dict[int, Array], gains: int) -> Section:
    padding = np.zeros(max(len(den), *map(len, nums.values())))
    rows = [polynomials.add(nums.get(j, padding), padding) for j in range(gains)]
    return Section(np.array(rows), polynomials.add(den, padding))


def other_terms(controller: Controller) -> Array:
    """The sum of its sections, as two rows: a numerator and a denominator. A PID's derivative is not among them."""
    num, den = np.zeros(1), np.ones(1)
    for section in () if controller.basis.is_pid else realise(controller.basis).sections:
        own = controller.rho @ section.numerators
        num = polynomials.add(np.convolve(num, section.den), np.convolve(own, den))
        den = np.convolve(den, section.den)
    return np.array([num, den])
