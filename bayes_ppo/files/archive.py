"""Compressed files, and zip archives with a data file in them."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from bayes_ppo.errors import DataError, listing, suggestion

_OPENERS: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
PACKED = (*_OPENERS, ".zip")
_MAYBE_NOTES = (".txt", ".dat")


def _member(path: Path, endings: Collection[str], stated: str | None) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
    except zipfile.BadZipFile as error:
        raise DataError(f"{path.name} is a damaged zip file ({error}). Copy it again.") from None
    files = {
        name: PurePosixPath(name) for name in names if not PurePosixPath(name).name.startswith(".")
    }
    data = [name for name, file in files.items() if file.suffix.lower() in endings]
    if stated is not None:
        data = [name for name in data if stated in (name, files[name].name)]
        if not data:
            raise DataError(f"{path.name} has no data file {stated!r}. {suggestion(stated, files)}")
    data = [name for name in data if files[name].suffix.lower() not in _MAYBE_NOTES] or data
    if not data:
        raise DataError(f"{path.name} has no data file in a known format: {listing(files)}.")
    if len(data) > 1:
        raise DataError(
            f"{path.name} has several data files ({listing(data)}). Choose one: "
            f'read={{"member": "{data[0]}"}}.'
        )
    return data[0]


def inner_name(path: Path, endings: Collection[str], member: str | None) -> str:
    """The name of the data file itself. A compressed file with no other ending is text."""
    suffix = path.suffix.lower()
    if suffix == ".zip":
        return _member(path, endings, member)
    if suffix not in _OPENERS:
        return path.name
    return path.stem if Path(path.stem).suffix.lower() in endings else f"{path.stem}.txt"


@contextmanager
def unpacked(path: Path, name: str) -> Iterator[Path]:
    """The data file, which for a packed one lasts as long as the block."""
    suffix = path.suffix.lower()
    if suffix not in PACKED:
        yield path
        return
    with ExitStack() as stack:
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / PurePosixPath(name).name
        if suffix == ".zip":
            source = stack.enter_context(zipfile.ZipFile(path)).open(name)
        else:
            with path.open("rb") as file:  # a browser may have unpacked it and kept the name
                plain = suffix == ".gz" and file.read(2) != b"\x1f\x8b"
            source = path.open("rb") if plain else _OPENERS[suffix](path)
        with source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy
