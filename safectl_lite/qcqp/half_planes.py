"""The limits A·rho ≤ b in the solver's coordinates, and the proof that they cannot be met."""

from typing import NamedTuple

import numpy as np

from ..runtime.arguments import Array
from ..runtime.jit import kernel

# A point counts as inside when it is this near, relative to its own distance from the frame's origin.
FEASIBLE = 1e-10


class HalfPlanes(NamedTuple):
    """normals[:, k]·y ≤ offsets[k] is the caller's row k divided by lengths[k], so a value is a distance."""

    normals: Array
    offsets: Array
    lengths: Array


def whitened(A: Array, b: Array, origin: Array, axes: Array) -> HalfPlanes:
    """For rho = origin + axes @ y. A row of zeros keeps only the sign of its bound."""
    normals = axes.T @ A.T
    lengths = np.sqrt(np.einsum("ak,ak->k", normals, normals))
    if not lengths.all():
        lengths = np.where(lengths > 0, lengths, np.where(b == 0, 1.0, np.abs(b)))
    return HalfPlanes(normals / lengths, (b - A @ origin) / lengths, lengths)


@kernel
def distances(normals: Array, offsets: Array, y: Array) -> Array:
    """How far `y` lies outside each half-plane."""
    outside = np.empty(len(offsets))
    for k in range(len(offsets)):
        outside[k] = -offsets[k]
    for a in range(len(y)):
        row, along = normals[a], y[a]
        for k in range(len(offsets)):
            outside[k] += row[k] * along
    return outside


def farkas_proof(planes: HalfPlanes, guess: Array) -> Array | None:
    """Multipliers μ ≥ 0 with Σ μ·normal = 0 and Σ μ·offset < 0, which no point can satisfy; or None.

    Where the limits contradict each other, the step's multipliers grow along such a μ. Projecting them onto the
    normals' null space leaves the proof.
    """
    support = np.flatnonzero(guess > 1e-9 * guess.max(initial=0.0))
    if not len(support) or not np.isfinite(guess).all():
        return None
    normals, shares = planes.normals[:, support], guess[support] / guess.max()
    if len(normals):
        shares = shares - np.linalg.lstsq(normals, normals @ shares, rcond=1e-13)[0]
    shares, offsets = np.maximum(shares, 0), planes.offsets[support]
    cancels = shares.sum() > 0.5 and np.abs(normals @ shares).max(initial=0.0) < 1e-11
    if not cancels or shares @ offsets >= -FEASIBLE * (shares @ (1 + np.abs(offsets))):
        return None
    proof = np.zeros(len(guess))
    proof[support] = shares
    return proof
