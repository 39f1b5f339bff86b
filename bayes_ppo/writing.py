"""Writing files so that an interruption never damages an earlier one."""

import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayes_ppo.errors import SpecError

_REMEDIES: dict[int | None, str] = {
    **dict.fromkeys(
        (errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some space, or use another disk."
    ),
    **dict.fromkeys((errno.EACCES, errno.EPERM), "Close it if it is open, or use another folder."),
}


def _replace(final: Path, content: bytes | memoryview) -> None:
    temporary = final.with_name(f".{final.stem}.{uuid.uuid4().hex[:8]}{final.suffix}")
    try:
        if final.exists():  # from the start, so that private rows are never open to others
            temporary.touch(0o600)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, temporary)
        temporary.replace(final)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """Write a file under another name, and then move it into place."""
    final = Path(path).expanduser().resolve()
    if final.is_dir():
        raise SpecError(f"{path} is a folder. Give the path of a file.")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        _replace(final, content)
    except OSError as error:
        remedy = _REMEDIES.get(error.errno, "Check the path.")
        message = f"Cannot write {path}: {error.strerror or error}. {remedy}"
        raise OSError(error.errno, message) from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[io.BytesIO]:
    """A file in memory, which is written to `path` once the block has ended without error.

    No other library then meets a full disk, which HDF5 does not survive.
    """
    buffer = io.BytesIO()
    yield buffer
    write_bytes(path, buffer.getbuffer())


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text."""
    write_bytes(path, text.encode(errors="replace"))


def printable(text: str) -> str:
    """Text without the characters that XML cannot hold, and so neither can SVG or Word."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def _inert(cell: object) -> object:
    """A cell that a spreadsheet cannot take for a formula."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell
    is_negative_number = re.fullmatch(r"-\d+(\.\d+)?\**", cell)  # perhaps with stars
    return cell if is_negative_number else f"'{cell}"


def write_csv(path: str | os.PathLike[str], table: pd.DataFrame, index: bool = True) -> None:
    """Write a table. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    flat = table.reset_index() if index else table
    text = flat.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    write_text(path, text if text.isascii() else f"\ufeff{text}")
