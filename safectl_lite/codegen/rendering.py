"""Strict templates, and what keeps names, numbers and users' text safe inside C."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2
import numpy as np

from ..errors import InputError
from ..runtime.arguments import choice
from ..runtime.files import MARK
from ..runtime.templates import strict_templates

_KEYWORDS = """alignas alignof and asm auto bool break case catch char class const constexpr continue default delete do
double else enum explicit export extern false float for friend goto if inline int long mutable namespace new not nullptr
operator or private protected public register restrict return short signed sizeof static struct switch template this
throw true try typedef typename union unsigned using virtual void volatile while xor"""
# A header of ours with one of these names would hide the system's.
_HEADERS = """arduino assert complex ctype endian errno features fenv inttypes limits locale math memory setjmp signal
stdarg stdbool stddef stdint stdio stdlib string strings time unistd wchar"""
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_RESERVED = frozenset(f"{_KEYWORDS} {_HEADERS}".split())


def require_c_name(name: Any) -> str:
    """The name, if it can prefix C symbols and files."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z](?:_?[A-Za-z0-9])*", name) or len(name) > 40:
        raise InputError(
            f"The name {name!r} cannot prefix C symbols. Start with a letter, and use up to 40 letters, digits and "
            "single underscores, as in oven_loop."
        )
    if name.lower() in _RESERVED:
        raise InputError(f"The name {name!r} is reserved in C or C++. Choose another, such as {name}_loop.")
    if _WINDOWS_DEVICE.fullmatch(name):
        raise InputError(f"The name {name!r} is reserved by Windows, where {name}.c cannot exist. Use {name}_loop.")
    return name


def comment(text: Any, indent: str = " * ") -> str:
    """Wrapped ASCII that can neither end a block comment, start one, splice lines nor form a trigraph."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", str(text)) if not unicodedata.combining(c))
    plain = re.sub(r"[^ -~]|\\", "_", " ".join(plain.split()))
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
    return f"\n{indent}".join(textwrap.wrap(plain, 112 - len(indent), break_on_hyphens=False))


class Literals:
    """The shortest text that reads back as the same float or double."""

    def __init__(self, real: str) -> None:
        self.real = choice(real, "real", ["float", "double"])
        self.kind: Any = np.float32 if real == "float" else np.float64

    def __call__(self, value: float) -> str:
        if not abs(value) <= float(np.finfo(self.kind).max):
            raise InputError(f"{value:g} does not fit in a C {self.real}. Export as double, or change the units.")
        number = self.kind(value if abs(value) >= float(np.finfo(self.kind).tiny) else 0)
        # NumPy's own choice between the two notations depends on its version.
        if number == 0 or 1e-4 <= abs(number) < (1e6 if self.real == "float" else 1e16):
            text = np.format_float_positional(number, trim="0")
        else:
            text = np.format_float_scientific(number, trim="-")
        return text + ("f" if self.real == "float" else "")

    def row(self, values: Iterable[float], indent: int = 4) -> str:
        return f"\n{' ' * indent}".join(
            textwrap.wrap(", ".join(map(self, values)), 116 - indent, break_on_hyphens=False)
        )

    def require_no_underflow(self, values: Any) -> None:
        """For values that each matter; rounding noise beside larger ones may become zero."""
        for value in np.abs(np.ravel(values)):
            if 0 < value < float(np.finfo(self.kind).tiny) / float(np.finfo(self.kind).eps):
                raise InputError(f"{value:g} is too small for a C {self.real}. Export as double, or change the units.")


@cache
def _environment() -> jinja2.Environment:
    environment = strict_templates(__file__, html=False)
    environment.filters["comment"] = comment
    return environment


def render(template: str, name: str, literal: Literals, **values: Any) -> str:
    """One C file from its template."""
    common = {"mark": MARK, "name": name, "NAME": name.upper(), "real": literal.real, "literal": literal}
    return _environment().get_template(f"{template}.jinja").render(**common, **values)
