"""Bytes and their text encoding."""

import codecs
import gzip
import zlib
from pathlib import Path

from bayes_ppo.errors import DataError
from bayes_ppo.files.size import unpacked_bytes

# UTF-32's come first, because one of them starts with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED = ("cp1252", "latin-1")
GZIP_MARK = b"\x1f\x8b"


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    content = path.read_bytes()
    try:
        return unpacked_bytes(path, gzip.open) if content.startswith(GZIP_MARK) else content
    except (EOFError, OSError, zlib.error) as error:
        raise DataError(f"{path.name} is a damaged gzip file ({error}). Copy it again.") from None


def is_mostly_utf8(content: bytes) -> bool:
    """Whether text with some bad bytes is UTF-8, so that a code page would garble the rest."""
    text = content.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    damaged = text.count("\ufffd")
    return damaged <= beyond_ascii / 2


def require_known(encoding: str) -> None:
    """Refuse a name that is not that of a text encoding."""
    try:
        "a".encode(encoding)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None


def _likely_encodings(content: bytes, name: str) -> list[str]:
    """The one encoding that the first bytes show, or else the usual ones in the order to try."""
    head = content[:400]
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return [encoding]
    # In UTF-16 every second byte of Latin text is zero.
    if head.count(0) > len(head) // 4:
        is_little_endian = head[1::2].count(0) > head[::2].count(0)
        return ["utf-16-le" if is_little_endian else "utf-16-be"]
    if 0 in head:
        raise DataError(f"{name} is not a text file. Give it the ending of its real format.")
    return ["utf-8", *GUESSED]


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def find_encoding(content: bytes, name: str, stated: str | None = None) -> str:
    """The stated encoding, else the one that the bytes mark or fit. It may have bad bytes."""
    if stated:
        require_known(stated)
        candidates = [stated]
    else:
        candidates = _likely_encodings(content, name)
    for encoding in candidates:
        if _decodes(content, encoding):
            return encoding
        if not stated and encoding.startswith("utf-8") and is_mostly_utf8(content):
            return encoding
    raise DataError(
        f"{name} is not valid {candidates[0]}. Save it as UTF-8, or state its encoding."
    )
