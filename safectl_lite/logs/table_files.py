"""Opening a file as a Table. The content decides the format, since exports are often misnamed."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

from ..errors import LogError
from .arrays import read_matlab, read_numpy
from .frames import parquet_table
from .matlab_hdf5 import read_matlab_hdf5
from .table import Table
from .text import read_text
from .workbook import read_old_workbook, read_workbook, refuse_large_archive


def open_table(file: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    """`wanted` are the columns that the user named."""
    with file.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(b"PK\x03\x04"):
        refuse_large_archive(file)
        with zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        if any(name.startswith("xl/") and name.endswith(".xml") for name in members):
            return read_workbook(file, wanted, sheet)
        if not any(name.endswith(".npy") for name in members):
            raise LogError(f"{file} is an archive, but not .xlsx or .npz. Unpack it, or save it as .xlsx or CSV.")
        return read_numpy(file, True, wanted)
    if start.startswith(b"PAR1"):
        return parquet_table(file)
    if start.startswith(b"\x93NUMPY"):
        return read_numpy(file, False, wanted)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return read_matlab_hdf5(file, wanted)
    if start.startswith(b"MATLAB 5.0") or (file.suffix.lower() == ".mat" and b"\0" in start):
        return read_matlab(file, wanted)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return read_old_workbook(file, wanted, sheet)
    return read_text(file, wanted)
