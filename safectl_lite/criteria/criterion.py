"""What the search and the check ask of a cost or a limit. All local models are in the step from the present gains."""

from typing import NamedTuple, Protocol

from ..runtime.arguments import Array
from .loops import Loops


class HalfPlanes(NamedTuple):
    """A @ step ≤ b, in the units of the limit's own values."""

    A: Array
    b: Array


class Criterion(Protocol):
    @property
    def name(self) -> str:
        """As it reads in a sentence."""

    def values(self, loops: Loops) -> Array:
        """One for each plant. Lower is better, and an unstable loop has infinity."""


class Cost(Criterion, Protocol):
    def quadratics(self, loops: Loops) -> Array:
        """A Problem's table without its last row: H and f of each plant's change of cost."""


class Limit(Criterion, Protocol):
    def half_planes(self, loops: Loops, allowed: Array) -> HalfPlanes:
        """Steps inside them keep each plant's value within `allowed`, to first order or better."""
