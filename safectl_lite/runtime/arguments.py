"""Checks that turn a caller's arguments into clean values, or into a clear error."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
ComplexArray = NDArray[np.complex128]


def finite(value: Any, name: str) -> float:
    """As a float, or an error that names the argument. So do those that follow."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 1023:
        raise InputError(f"{name} is too large to be a number. Check its digits.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    if finite(value, name) <= 0:
        raise InputError(f"{name} must be above zero, not {value}.")
    return float(value)


def non_negative(value: Any, name: str) -> float:
    if finite(value, name) < 0:
        raise InputError(f"{name} must be zero or more, not {value}.")
    return float(value)


def probability(value: Any, name: str) -> float:
    if not 0 < finite(value, name) < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}.")
    return float(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value).bit_length() > 256:
        raise InputError(f"{name} is far too large. Check its digits.")
    return int(value)


def boolean(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def real_array(values: Any, name: str) -> Array:
    """`values` as float64, without a copy where none is needed."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a regular array of real numbers ({error}).") from None


def require_finite(array: Array, name: str) -> None:
    bad = ~np.isfinite(array)
    if bad.any():
        where = np.unravel_index(np.argmax(bad), array.shape)
        index = ", ".join(map(str, where))
        raise InputError(f"{name}[{index}] is {array[where]}. Every value must be a finite number.")


def vector(values: Any, name: str) -> Array:
    """A read-only, finite, non-empty copy. A single row or column counts as a vector."""
    array = real_array(values, name)
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise InputError(f"{name} must be a non-empty list of numbers, but its shape is {array.shape}.")
    array = array.flatten()
    require_finite(array, name)
    return frozen(array)


def frozen(array: Array) -> Array:
    """Read-only."""
    array.flags.writeable = False
    return array


def require_same_dt(first: float, first_name: str, second: float, second_name: str) -> None:
    """Refuse two systems whose sample times differ."""
    # The slack lets a sample time typed to four digits match one measured from time stamps.
    if not math.isclose(first, second, rel_tol=5e-4):
        raise InputError(
            f"The sample times disagree: {first:g} s for {first_name}, {second:g} s for {second_name}. "
            "Give both the same dt, that of the running controller. `model.resampled(dt)` moves a model to it."
        )
