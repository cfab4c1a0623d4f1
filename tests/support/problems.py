"""Seeded random problems, and Clarabel as the independent route to their optimum."""

import clarabel
import numpy as np
from scipy import sparse

KINDS = ("plain", "clustered", "singular", "shared-null", "duplicated", "tied", "tied-improvable", "linear", "mixed")


def random_quadratics(kind, count, p, seed):
    """H, f, c with a finite optimum, and factors R with H = R'R."""
    rng = np.random.default_rng(seed)
    R = rng.normal(size=(count, max(1, p // 3) if kind == "singular" else p, p)) / np.sqrt(p)
    centres = rng.normal(size=(count, p))
    c = rng.normal(size=count)
    if kind in ("clustered", "tied-improvable"):
        R, centres, c = R[0] + np.eye(p) + 0.05 * R, centres[0] + 0.05 * centres, 0.01 * c
    if kind == "shared-null" and p > 1:
        null = rng.normal(size=p)
        R = R - (R @ null)[..., None] * null / (null @ null)
    if kind == "mixed":
        R = R * 10 ** rng.uniform(-2, 2, size=(count, 1, 1))
    if kind == "duplicated":
        pick = rng.integers(max(1, count // 10), size=count)
        R, centres, c = R[pick], centres[pick], c[pick]
    if kind == "linear":
        return np.zeros((count, p, p)), centres - centres.mean(axis=0), c, 0 * R
    H = R.transpose(0, 2, 1) @ R
    f = -2 * np.einsum("ijk,ik->ij", H, centres)
    if kind.startswith("tied"):
        baseline = 0.3 * rng.normal(size=p)
        c = -(H @ baseline @ baseline + f @ baseline)
    return H, f, c, R


LIMIT_KINDS = ("plain", "many", "loose", "redundant", "equality", "vertex", "zero rows", "infeasible", "nearly")


def random_limits(kind, p, seed):
    """A and b around a random point. The last two kinds contradict each other, the very last by 1e-4."""
    rng = np.random.default_rng([1, seed])
    A, inside = rng.normal(size=(400 if kind == "many" else 2 * p + 3, p)), rng.normal(size=p)
    b = A @ inside + rng.uniform(0.05, 1, len(A)) * {"loose": 1e3, "vertex": np.arange(len(A)) > p + 1}.get(kind, 1)
    mix = rng.uniform(0.2, 1, min(len(A), p + 1))
    blend, bound = mix @ A[: len(mix)], mix @ b[: len(mix)]
    rows, bounds = {
        "redundant": ([*A, *3 * A, blend], [*b, *3 * b, bound]),
        "equality": ([A[0], -A[0]], [A[0] @ inside, -A[0] @ inside]),
        "zero rows": ([0 * A[0]] * 2, [0, 2]),
        "infeasible": ([-blend], [-bound - 0.5]),
        "nearly": ([-blend], [-bound - 1e-4]),
    }.get(kind, (np.zeros((0, p)), []))
    return np.vstack([A, rows]), np.append(b, bounds)


def clarabel_optimum(R, f, c, limits=None):
    """The objective at Clarabel's answer. |R x|² ≤ s is the cone |(2 R x, s − 1)| ≤ s + 1, with s = β − f'x − c."""
    count, rank, p = R.shape
    A = np.zeros((count, rank + 2, p + 1))
    A[:, :2, :p], A[:, :2, p], A[:, 2:, :p] = f[:, None], -1, -2 * R
    b = np.zeros((count, rank + 2))
    b[:, 0], b[:, 1] = 1 - c, -1 - c
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.SecondOrderConeT(rank + 2)] * count
    P, A = sparse.csc_matrix((p + 1, p + 1)), sparse.csc_matrix(A.reshape(-1, p + 1))
    if limits is not None:
        A, b = sparse.vstack([A, np.pad(limits[0], ((0, 0), (0, 1)))], "csc"), np.append(b, limits[1])
        cones.append(clarabel.NonnegativeConeT(len(limits[1])))
    found = clarabel.DefaultSolver(P, np.eye(p + 1)[p], A, b.ravel(), cones, settings).solve()
    if "PrimalInfeasible" in str(found.status):
        return np.inf
    x = np.array(found.x[:p])
    return np.max(((R @ x) ** 2).sum(axis=1) + f @ x + c)
