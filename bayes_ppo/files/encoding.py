"""Bytes and their text encoding."""

import codecs
import gzip
import zlib
from pathlib import Path

from bayes_ppo.errors import DataError
from bayes_ppo.files.size import unpacked_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED = ("cp1252", "latin-1")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    content = path.read_bytes()
    try:
        return unpacked_bytes(path, gzip.open) if content[:2] == b"\x1f\x8b" else content
    except (EOFError, OSError, zlib.error) as error:
        raise DataError(f"{path.name} is a damaged gzip file ({error}). Copy it again.") from None


def is_mostly_utf8(content: bytes) -> bool:
    """Whether text with some bad bytes is UTF-8, so that a code page would garble the rest."""
    text = content.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def require_known(encoding: str) -> None:
    """Refuse a name that is not that of a text encoding."""
    try:
        "a".encode(encoding)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None


def find_encoding(content: bytes, name: str, stated: str | None = None) -> str:
    """The stated encoding, else the one that the bytes mark or fit. It may have bad bytes."""
    head = content[:400]
    if stated:
        require_known(stated)
    candidates = (
        [stated] if stated else [kind for mark, kind in _MARKS if head.startswith(mark)][:1]
    )
    if not candidates and head.count(0) > len(head) // 4:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    if not candidates and 0 in head:
        raise DataError(f"{name} is not a text file. Give it the ending of its real format.")
    for encoding in candidates or ["utf-8", *GUESSED]:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            if stated or not (encoding.startswith("utf-8") and is_mostly_utf8(content)):
                continue
        return encoding
    raise DataError(
        f"{name} is not valid {candidates[0]}. Save it as UTF-8, or state its encoding."
    )
