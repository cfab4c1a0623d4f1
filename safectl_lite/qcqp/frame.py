"""Coordinates in which the mean quadratic is |y|², so that the caller's units do not matter."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.arguments import Array
from .problem import Problem, unpack
from .quadratics import LEADING, mean_column, minimum_and_axes


class Frame(NamedTuple):
    """rho = origin + axes @ y. The last `flat` axes are those along which every quadratic is linear."""

    origin: Array
    axes: Array
    flat: int


def leading_mean(problem: Problem) -> tuple[Array, int, Frame]:
    """The mean of the first few quadratics, their number, and its frame. That saves a sweep of the table.

    Where it is flat along some direction, the others may not be, so the mean is then of them all.
    """
    count = min(problem.count, LEADING)
    mean = mean_column(problem._table, count)
    origin, axes, is_well_curved = minimum_and_axes(mean, problem.parameters)
    if is_well_curved and math.isfinite(origin.sum() + mean[-1]):
        return mean, count, Frame(origin, axes, 0)
    mean = whole_mean(problem)
    return mean, problem.count, whitening_frame(problem, mean)


def whole_mean(problem: Problem) -> Array:
    """The mean of all the quadratics, as a column of the table."""
    mean = mean_column(problem._table)
    if not np.isfinite(mean).all():
        raise InputError("The problem's coefficients overflow when summed. Rescale the costs or the variables.")
    return mean


def whitening_frame(problem: Problem, mean: Array) -> Frame:
    """By Cholesky where the mean is well curved, and by its eigenvectors where it is not."""
    p = problem.parameters
    origin, axes, is_well_curved = minimum_and_axes(mean, p)
    if is_well_curved:
        return Frame(origin, axes, 0)
    curvature, slope = unpack(mean, p), mean[-1 - p : -1]
    diagonal = curvature.diagonal()
    units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    eigenvalues, vectors = np.linalg.eigh(curvature * units * units[:, None])
    vectors *= units[:, None]
    curved = eigenvalues > 1e-13 * p
    axes = vectors[:, curved] / np.sqrt(eigenvalues[curved])
    origin = axes @ (slope @ axes) / -2
    if axes.shape[1] == p:
        return Frame(origin, np.ascontiguousarray(axes), 0)
    sloping = _sloping_axes(problem, vectors[:, ~curved], axes, origin)
    if problem.A is not None:
        sloping = np.hstack([sloping, _limited_axes(problem.A, vectors[:, ~curved], np.hstack([axes, sloping]))])
    return Frame(origin, np.ascontiguousarray(np.hstack([axes, sloping])), sloping.shape[1])


def _limited_axes(A: Array, directions: Array, others: Array) -> Array:
    """The directions that no cost depends on, since a limit may still need them. Each moves limits as `others` do."""
    sizes = np.abs(A).max(axis=0)
    units = np.where(sizes > 0, sizes, 1.0)[:, None]
    spanned = np.linalg.qr(others * units)[0]
    directions = directions * units / np.linalg.norm(directions * units, axis=0)
    mixes = np.linalg.svd(directions - spanned @ (spanned.T @ directions))[2]
    idle = directions @ mixes[: len(units) - others.shape[1]].T / units
    reach = np.linalg.norm(A @ idle, axis=0)
    return idle * np.where(reach > 0, (np.linalg.norm(A @ others) or 1.0) / np.maximum(reach, 1e-300), 1.0)


def _sloping_axes(problem: Problem, directions: Array, curved: Array, origin: Array) -> Array:
    """Of the directions with no curvature, those along which some quadratic changes by more than rounding."""
    rounding = np.sqrt(np.mean((np.abs(problem.f) @ np.abs(directions)) ** 2, axis=0))
    directions = directions[:, rounding > 0] / rounding[rounding > 0]
    if directions.size == 0:
        return directions
    _, slopes, mixes = np.linalg.svd(problem.f @ directions / np.sqrt(problem.count), full_matrices=False)
    kept = slopes > 1e-11
    cost = np.ptp(problem.values(origin)) + np.mean((problem.f @ curved) ** 2 @ np.ones(curved.shape[1]))
    return directions @ mixes[kept].T / slopes[kept] * np.sqrt(cost or 1.0)


def falls_without_end(problem: Problem, frame: Frame, y: Array) -> bool:
    """Whether the flat part of `y` points down every quadratic, and towards no limit."""
    direction = frame.axes[:, -frame.flat :] @ y[-frame.flat :]
    if problem.A is not None and np.any(problem.A @ direction > 1e-9 * (np.abs(problem.A) @ np.abs(direction))):
        return False
    return bool(np.all(problem.f @ direction < -1e-9 * (np.abs(problem.f) @ np.abs(direction))))
