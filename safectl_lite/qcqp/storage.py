"""A Problem as .npz and JSON, and back."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.files import MARK, PathLike, as_path, json_text, read_json, require_readable, require_version
from ..runtime.limits import MAX_COEFFICIENTS, refuse_above
from .problem import Problem

FORMAT_VERSION = 2
_WHAT = "stored problem"


def _arrays(problem: Problem) -> dict[str, Any]:
    """A reader of version 1 would drop the limits in silence, so only a problem that has some is version 2."""
    optional = {"baseline": problem.baseline, "A": problem.A, "b": problem.b}
    given = {name: array for name, array in optional.items() if array is not None}
    version = 1 if problem.A is None else FORMAT_VERSION
    return {"format_version": np.array(version), **given, "H": problem.H, "f": problem.f, "c": problem.c}


def as_json(problem: Problem) -> str:
    """The problem as `load_problem` reads it back."""
    return json_text({name: array.tolist() for name, array in _arrays(problem).items()})


def as_npz(problem: Problem) -> bytes:
    """What `numpy.savez` writes, but with our mark and without its time stamps."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = MARK.encode()
        for name, array in _arrays(problem).items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, array)
    return buffer.getvalue()


def load_problem(path: PathLike) -> Problem:
    """Read the .npz or JSON file that `export_problem` wrote, or any such file that holds H, f and c."""
    file = as_path(path, "path")
    require_readable(file)
    stored = _read_npz(file) if file.suffix.lower() == ".npz" or zipfile.is_zipfile(file) else read_json(file, _WHAT)
    require_version(stored.get("format_version", 1), FORMAT_VERSION, file, _WHAT)
    if missing := [name for name in "Hfc" if name not in stored]:
        raise InputError(f"{file} holds no {' or '.join(missing)}. Name a NAME_problem.npz or NAME_problem.json file.")
    return Problem(stored["H"], stored["f"], stored["c"], **{key: stored.get(key) for key in ("baseline", "A", "b")})


def _read_npz(file: Any) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        refuse_above(2 * MAX_COEFFICIENTS, size / 8, "coefficients", "Use fewer scenarios.")
        with np.load(file) as arrays:
            return {name: arrays[name].tolist() if name == "format_version" else arrays[name] for name in arrays}
    except InputError:
        raise
    except (ValueError, EOFError, OSError, AttributeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file} is damaged or is not a {_WHAT} ({error}). Export it again.") from None
