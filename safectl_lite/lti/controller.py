"""Controllers that are linear in their gains."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array, finite, frozen, non_negative, positive, vector
from ..runtime.limits import MAX_PARAMETERS, refuse_above
from . import polynomials
from .basis import Basis
from .transfer import TransferFunction, as_transfer_function


class Controller:
    """C = Σ rho[j]·basis[j], acting on the error r − y."""

    def __init__(self, rho: Any, basis: Any) -> None:
        self.rho = vector(rho, "rho")
        self.basis = basis if isinstance(basis, Basis) else Basis(basis)
        if len(self.rho) != len(self.basis):
            raise InputError(f"There are {len(self.rho)} gains for {len(self.basis)} basis functions. Give one each.")
        self.num: Array = frozen(self.rho @ self.basis.numerators)
        self.den: Array = frozen(self.basis.den.copy())
        self.dt = self.basis[0].dt

    @classmethod
    def pid(
        cls, kp: float, ki: float | None = None, kd: float | None = None, *, dt: float, tf: float | None = None
    ) -> "Controller":
        """kp + ki·dt/(1 − q⁻¹) + kd·(1 − q⁻¹)/(tf + dt − tf·q⁻¹). None leaves a term out.

        `dt` and `tf` are in seconds. `tf` is not tuned, and defaults to the larger of dt and kd/(10·kp).
        """
        dt = positive(dt, "dt")
        terms = {"kp": (finite(kp, "kp"), TransferFunction([1], [1], dt))}
        if ki is not None:
            terms["ki"] = finite(ki, "ki"), TransferFunction([dt], [1, -1], dt)
        if kd is not None:
            kd = finite(kd, "kd")
            tf = max(dt, kd / kp / 10 if kp else 0.0) if tf is None else non_negative(tf, "tf")
            terms["kd"] = kd, TransferFunction([1, -1], [tf + dt, -tf], dt)
        gains, functions = zip(*terms.values(), strict=True)
        return cls(gains, Basis(functions, list(terms), None if kd is None else tf))

    @classmethod
    def fir(cls, rho: Any, *, integrator: bool = False, dt: float = 1.0) -> "Controller":
        """Σ rho[j]·q⁻ʲ, divided by 1 − q⁻¹ with `integrator`."""
        rho = vector(rho, "rho")
        refuse_above(MAX_PARAMETERS, len(rho), "gains", "Use a shorter filter.")
        den = [1, -1] if integrator else [1]
        return cls(rho, [TransferFunction([0] * j + [1], den, dt) for j in range(len(rho))])

    def __repr__(self) -> str:
        gains = ", ".join(f"{name}={gain:.6g}" for name, gain in zip(self.basis.names, self.rho, strict=True))
        return f"Controller({gains}, dt={self.dt:g})"

    def to_scipy(self) -> Any:
        """The controller as a `scipy.signal.dlti`."""
        return TransferFunction(self.num, self.den, self.dt).to_scipy()

    def to_control(self) -> Any:
        """The controller as a python-control transfer function."""
        return TransferFunction(self.num, self.den, self.dt).to_control()


def in_lowest_terms(controller: Controller) -> tuple[Array, Array]:
    """(num, den) without an integrator whose gain is zero, which would pass for a closed-loop pole at q = 1."""
    num, den = controller.num, controller.den
    for _ in range(controller.basis.integrators):
        if polynomials.vanishes_at_one(num):
            num, den = polynomials.without_difference(num), polynomials.without_difference(den)
    return num, den


def as_controller(system: Any, name: str, dt: float | None = None) -> Controller:
    """A plain transfer function keeps its poles, and its numerator's coefficients become the gains."""
    if isinstance(system, Controller):
        return system
    if not hasattr(system, "dt"):
        raise InputError(f"{name} must be a Controller, such as Controller.pid(kp, ki, dt=dt), not {system!r}.")
    function = as_transfer_function(system, name, dt)
    first = int(np.argmax(function.num != 0))
    shifts = range(first, len(function.num))
    return Controller(
        function.num[first:], [TransferFunction([0] * j + [1], function.den, function.dt) for j in shifts]
    )
