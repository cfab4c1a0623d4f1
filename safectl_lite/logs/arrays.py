"""NumPy and MATLAB files."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import LogError
from ..runtime.limits import MAX_FILE_BYTES, refuse_above, refuse_too_many_rows
from .table import Column, Table

_SAMPLE_TIME_NAMES = {"dt", "ts"}


def read_numpy(path: Path, zipped: bool) -> Table:
    if not zipped:
        return _table({"": np.load(path, mmap_mode="r")})
    with np.load(path) as archive:
        return _table({name: archive[name] for name in archive})


def read_matlab(path: Path) -> Table:
    from scipy.io import loadmat, whosmat

    try:
        size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False))
        refuse_above(MAX_FILE_BYTES, size, "bytes when unpacked", "Save only the variables that are needed.")
        variables = loadmat(path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise LogError(f"{path} is a MATLAB 7.3 file. Save it again with save(..., '-v7').") from None
    return _table({name: value for name, value in variables.items() if not name.startswith("__")})


def _leaves(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every array, with the fields of structures as arrays of their own."""
    for name, value in variables.items():
        fields = value if isinstance(value, dict) else None
        if isinstance(value, np.ndarray) and value.dtype.names:
            fields = {field: value[field] for field in value.dtype.names}
        if fields is not None:
            yield from _leaves(fields, f"{prefix}{name}." if len(variables) > 1 else prefix)
        elif isinstance(value, np.ndarray | int | float):
            yield prefix + name, np.squeeze(value)


def _table(variables: Mapping[str, Any]) -> Table:
    arrays = {name: array for name, array in _leaves(variables) if array.dtype.kind in "biufMm" and array.ndim <= 2}
    rows = max((max(array.shape, default=0) for array in arrays.values()), default=0)
    refuse_too_many_rows(rows)
    names: list[str] = []
    columns: list[Any] = []
    for name, array in arrays.items():
        if array.size and rows in array.shape:
            block = np.atleast_2d(array.T if len(array) == rows else array)
            names += [name] if array.ndim == 1 else [""] * len(block)
            columns += list(block)
    if len(columns) < 2:
        shapes = (
            ", ".join(f"{name or 'the array'} {array.shape}" for name, array in arrays.items()) or "no real numbers"
        )
        raise LogError(f"Found {shapes}. A log needs a matrix of at least two columns, or vectors of equal length.")
    table = Table(names, lambda indices: (np.arange(1, rows + 1), [_floats(columns[index]) for index in indices]))
    table.examples = {index: str(column[0]) for index, column in enumerate(columns)}
    for name, array in arrays.items():
        if name.lower() in _SAMPLE_TIME_NAMES and array.ndim == 0 and array.dtype.kind in "iuf":
            table.dt = float(array)
    return table


def _floats(column: Any) -> Column:
    if column.dtype.kind in "Mm":
        return (column - column[0]) / np.timedelta64(1, "s")
    return np.array(column, dtype=float)
