"""MATLAB 7.3 files, which are HDF5, as the nested dictionaries and lists that SciPy makes of older ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import LogError
from ..runtime.limits import MAX_COLUMNS, MAX_FILE_BYTES, refuse_above
from .arrays import table_of
from .json_tables import require_shallow
from .table import Table

_MOST_NODES = 20 * MAX_COLUMNS


def read_matlab_hdf5(path: Path, wanted: Sequence[str]) -> Table:
    """A MATLAB 7.3 file, which is HDF5."""
    try:
        import h5py
    except ImportError:
        raise LogError(
            f"{path} is a MATLAB 7.3 file, which needs h5py. Install the extra: pip install 'safectl_lite[matlab]' "
            "or pip install h5py; or save the file again with save(..., '-v7')."
        ) from None
    with h5py.File(path, "r") as file:
        return table_of(_Reader(h5py, file).value(file, 0), wanted)


class _Reader:
    """Counts what it reads, since a small file can unpack to any size, or refer to itself."""

    def __init__(self, h5py: Any, file: Any) -> None:
        self.h5py, self.file, self.bytes, self.nodes = h5py, file, 0, 0

    def value(self, node: Any, depth: int) -> Any:
        require_shallow(depth)
        self.nodes += 1
        refuse_above(_MOST_NODES, self.nodes, "variables and fields", "Save only the signals that are needed.")
        if isinstance(node, self.h5py.Group):
            return self._structure(node, depth)
        self.bytes += node.size * max(node.dtype.itemsize, 8)
        refuse_above(MAX_FILE_BYTES, self.bytes, "bytes when unpacked", "Save only the variables that are needed.")
        if node.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in node.attrs or node.external or node.is_virtual:
            return None
        if self.h5py.check_ref_dtype(node.dtype):
            return [self.value(self.file[reference], depth + 1) for reference in node[()].ravel()]
        array = np.squeeze(node[()].T)  # MATLAB stores by columns
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, array.ravel()[:200]))
        return array.item() if array.ndim == 0 else array

    def _structure(self, group: Any, depth: int) -> Any:
        """In an array of structures, each field holds a reference for each element, and has no class of its own."""
        own = [
            name
            for name in group
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), self.h5py.HardLink)
        ]
        fields = {name: self.value(group[name], depth + 1) for name in own}
        is_array = (
            depth
            and fields
            and all(isinstance(fields[name], list) and "MATLAB_class" not in group[name].attrs for name in own)
        )
        return (
            [dict(zip(fields, element, strict=True)) for element in zip(*fields.values(), strict=True)]
            if is_array
            else fields
        )
