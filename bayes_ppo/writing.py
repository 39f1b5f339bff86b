"""Writing files so that an interruption never damages an earlier one."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayes_ppo.errors import SpecError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the block has ended without error."""
    final = Path(path).expanduser().resolve()
    if final.is_dir():
        raise SpecError(f"{path} is a folder. Give the path of a file.")
    final.parent.mkdir(parents=True, exist_ok=True)
    temporary = final.with_name(f".{final.stem}.{uuid.uuid4().hex[:8]}{final.suffix}")
    try:
        if final.exists():  # from the start, so that private rows are never open to others
            temporary.touch(0o600)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, temporary)
        temporary.replace(final)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")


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
