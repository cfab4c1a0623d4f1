"""A frequency grid that resolves slow poles and sharp resonances: adaptive Gauss-Legendre panels on [0, π]."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..runtime.arguments import Array, ComplexArray

_ORDER = 12
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# A panel's two highest Legendre coefficients. The quadrature's own error is far smaller than they are.
_HIGHEST = legendre.legvander(_NODES, _ORDER - 1)[:, -2:] * _WEIGHTS[:, None] * _ORDER
_TOLERANCE = 1e-4
_WIDEST_TURN = 0.6  # radians between neighbouring nodes
_MAX_PANELS = 1500
_MAX_DEPTH = 14

Probe = Callable[[Array], tuple[Array, ComplexArray]]


class Grid(NamedTuple):
    """`weights` give the mean over frequency. The ends, 0 and π, have no weight and serve the stability test."""

    omega: Array
    weights: Array


def adapted_grid(probe: Probe, lowest: float) -> Grid:
    """`probe` gives rows of functions to be integrated, and rows of complex curves whose turning must be followed."""
    edges = np.append(0.0, np.geomspace(lowest, math.pi, 2 + round(math.log(math.pi / lowest, 3))))
    pending = np.column_stack([edges[:-1], edges[1:]])
    done: list[Array] = []
    settled: Any = 0.0
    for _ in range(_MAX_DEPTH):
        omega, half = _nodes(pending)
        integrands, curves = (values.reshape(len(values), *omega.shape) for values in probe(omega.ravel()))
        areas = integrands @ _WEIGHTS * half
        errors = np.abs(integrands @ _HIGHEST).sum(axis=2) * half
        rough = (errors > _TOLERANCE * (settled + areas.sum(axis=1, keepdims=True))).any(axis=0)
        turns = curves[..., 1:] * curves[..., :-1].conj()
        rough |= (turns.real < math.cos(_WIDEST_TURN) * np.abs(turns)).any(axis=(0, 2))
        done.append(pending[~rough])
        settled = settled + areas[:, ~rough].sum(axis=1, keepdims=True)
        low, high = pending[rough].T
        middle = np.where(low == 0, high / 4, (low + high) / 2)
        pending = np.column_stack([np.append(low, middle), np.append(middle, high)])
        if not len(pending) or sum(map(len, done)) + len(pending) > _MAX_PANELS:
            break
    panels = np.concatenate([*done, pending])
    omega, half = _nodes(panels[np.argsort(panels[:, 0])])
    return Grid(
        np.concatenate([[0], omega.ravel(), [math.pi]]), np.pad((half[:, None] * _WEIGHTS).ravel() / math.pi, 1)
    )


def _nodes(panels: Array) -> tuple[Array, Array]:
    half = (panels[:, 1] - panels[:, 0]) / 2
    return panels[:, :1] + half[:, None] * (1 + _NODES), half
