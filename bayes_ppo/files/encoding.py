"""Bytes and their text encoding."""

import codecs
import gzip
import zlib
from pathlib import Path

from bayes_ppo.errors import DataError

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
        return gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    except (EOFError, OSError, zlib.error) as error:
        raise DataError(f"{path.name} is a damaged gzip file ({error}). Copy it again.") from None


def _refuse_damaged_utf8(content: bytes, name: str, position: int) -> None:
    """Text that is mostly UTF-8 is not in a code page; reading it as one would garble it."""
    text = content.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * invalid:
        line = content.count(b"\n", 0, position) + 1
        raise DataError(
            f"{name} is UTF-8 except for a stray byte on line {line}. Retype that text."
        )


def require_known(encoding: str) -> None:
    """Refuse a name that is not that of a text encoding."""
    try:
        "a".encode(encoding)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None


def find_encoding(content: bytes, name: str, stated: str | None = None) -> str:
    """The stated encoding, else the one that the bytes mark or fit."""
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
        except UnicodeDecodeError as error:
            if not candidates and encoding == "utf-8":
                _refuse_damaged_utf8(content, name, error.start)
            continue
        return encoding
    raise DataError(
        f"{name} is not valid {candidates[0]}. Save it as UTF-8, or state its encoding."
    )
