"""Drawing plants from a model."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..runtime.arguments import Array
from ..runtime.threads import SCENARIO_BLOCK, blocks
from .records import Traits


class Ellipsoid(Protocol):
    """What drawing needs of a PlantModel."""

    mean: Array
    factor: Array
    radius: float
    traits: Traits

    @property
    def directions(self) -> Array:
        """The mean as the first row, and the factor's columns as the others."""


class Plants(NamedTuple):
    """Plant i is z[i] @ [mean, factor's columns], with the doubtful delay where late[i]. z[i, 0] is 1."""

    z: Array
    late: Any

    def take(self, chosen: Any) -> "Plants":
        return Plants(self.z[chosen], self.late[chosen])

    def joined(self, other: "Plants") -> "Plants":
        return Plants(np.vstack([self.z, other.z]), np.append(self.late, other.late))


def mean_plants(model: Ellipsoid) -> Plants:
    """The mean; and where its delay is in doubt, the mean again with that delay."""
    late = np.array([False, True] if model.traits.doubtful_delay else [False])
    return Plants(np.tile(np.eye(1, 1 + model.factor.shape[1]), (len(late), 1)), late)


def rival_plants(model: Ellipsoid) -> Plants:
    """Each rival, with any doubtful delay. A draw mixes them, and is rougher than any."""
    z = np.tile(np.eye(1, 1 + model.factor.shape[1]), (len(model.traits.rivals), 1))
    for row, rival in zip(z, model.traits.rivals, strict=True):
        row[1 : 1 + len(rival)] = rival  # resampling adds directions at the end
    return Plants(z, np.full(len(z), bool(model.traits.doubtful_delay)))


def draw(model: Ellipsoid, span: slice, seed: int, stream: int = 0) -> Plants:
    """Stream 0 holds the scenarios. The others are independent of it and of each other."""
    z = _coordinates(model, span, seed, stream)
    late = (np.arange(span.start, span.stop) % 2 == 1) & bool(model.traits.doubtful_delay)
    return Plants(np.column_stack([np.ones(len(z)), z]), late)


def impulse_responses(model: Ellipsoid, plants: Plants) -> Array:
    """A row for each plant."""
    responses = np.pad(plants.z @ model.directions, ((0, 0), (0, model.traits.doubtful_delay)))
    responses[plants.late] = np.roll(responses[plants.late], model.traits.doubtful_delay, axis=1)
    return responses


def draw_responses(model: Ellipsoid, block: slice, seed: int, out: Array | None = None) -> Array:
    """The scenarios as impulse responses, without the doubtful delay."""
    plants = np.matmul(_coordinates(model, block, seed, 0), model.factor.T, out=out)
    plants += model.mean
    return plants


def _coordinates(model: Ellipsoid, span: slice, seed: int, stream: int) -> Array:
    """Truncated normal z for the draws in `span`, which starts on a block."""
    z = np.empty((span.stop - span.start, model.factor.shape[1]))
    for number, block in enumerate(blocks(len(z), SCENARIO_BLOCK), span.start // SCENARIO_BLOCK):
        np.random.Generator(np.random.SFC64([number, stream, seed])).standard_normal(out=z[block])
    _fold_into_ball(z, model.radius)
    if model.traits.least_gain is not None:
        _reflect_low_gains(z, model.factor.sum(axis=0) / model.mean.sum(), model.traits.least_gain)
    return z


def _fold_into_ball(z: Array, radius: float) -> None:
    """Instead of redrawing, keep the direction and map the length from the cut-off tail onto the part that is kept."""
    from scipy.special import chdtrc, gammainc, gammaincinv

    rank, squares = z.shape[1], np.einsum("ij,ij->i", z, z)
    outside = squares > radius**2
    uniform = chdtrc(rank, squares[outside]) / chdtrc(rank, radius**2)
    inside = gammainc(rank / 2, radius**2 / 2)
    if inside > 1e-280:
        lengths = np.sqrt(2 * gammaincinv(rank / 2, uniform * inside))
    else:
        lengths = radius * uniform ** (1 / rank)
    z[outside] *= (np.minimum(lengths, radius) / np.sqrt(squares[outside]))[:, None]


def _reflect_low_gains(z: Array, slope: Array, least: float) -> None:
    """A draw's gain over the mean's is 1 + slope·z. Mirroring z in the plane where that is `least` shortens it."""
    shortfall = np.maximum(least - 1 - z @ slope, 0)
    z += np.outer(2 * shortfall / (slope @ slope + 1e-300), slope)
