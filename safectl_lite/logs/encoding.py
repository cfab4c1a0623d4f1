"""How a text file is encoded, and its lines."""

import codecs
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import LogError
from .columns import normal

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LONGEST_LINE = 100_000


def _marked_encoding(head: bytes) -> str | None:
    """By a byte-order mark, or by the zeros of UTF-16."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    for mark, encoding in _MARKS:
        if head.startswith(mark) and (encoding == "utf-8-sig" or 8 * (even + odd) >= len(head) - len(mark)):
            return encoding
    if 4 * abs(even - odd) > len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decoded_start(head: bytes) -> str:
    """Well enough to recognise a format by."""
    return head.decode(_marked_encoding(head[: 1 << 16]) or "utf-8", "replace").replace("\r", "\n")


def lines_of(path: Path) -> Iterator[str]:
    """Of a firmware's log, in which junk is usual. A very long line comes in pieces."""
    with path.open("rb") as file:
        encoding = _marked_encoding(file.read(1 << 16)) or "utf-8"
    with path.open(encoding=encoding, errors="replace") as text:
        while line := text.readline(_LONGEST_LINE):
            yield line.replace("\0", "").strip()


def encoding_of(path: Path, wanted: Sequence[str] = ()) -> str:
    """A board's boot noise can look like a byte-order mark, or like a binary file, so later bytes have a say."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if (marked := _marked_encoding(head)) is not None:
        return marked
    later = head.rstrip(b"\0")[len(head) // 2 :]
    if 50 * len(re.findall(rb"[\0-\x08\x0e-\x19]", later)) > len(later):
        raise LogError(f"{path} is neither text nor of a format that is known. Export it as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _legacy_encoding(head, wanted)
    return "utf-8"


def _legacy_encoding(head: bytes, wanted: Sequence[str]) -> str:
    """Only names depend on this. A few accents are too little to detect by, so the user's own spelling decides."""
    from charset_normalizer import from_bytes

    foreign = b"\n".join(line for line in head.splitlines() if not line.isascii())
    detected = [match.encoding for match in from_bytes(foreign) if not match.encoding.startswith("utf")]
    western_first = re.search(rb"[\x80-\xff]{3}", foreign) is None
    usual = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "utf-8"]
    return max(
        usual + detected if western_first else detected + usual,
        key=lambda encoding: sum(normal(name) in normal(foreign.decode(encoding, "replace")) for name in wanted),
    )
