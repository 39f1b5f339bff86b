"""Compressed files, and zip archives with a data file in them."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path, PurePosixPath
from typing import IO

from bayes_ppo.errors import DataError, listing, suggestion
from bayes_ppo.files.encoding import GZIP_MARK
from bayes_ppo.files.size import Opener, refuse_size, unpack

_OPENERS: dict[str, Opener] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
PACKED = (*_OPENERS, ".zip")
_MAYBE_NOTES = (".txt", ".dat")  # in an archive, these are data only if nothing else is
_ZIP_MARK = b"PK"
_TAR_MARK = b"ustar"
_TAR_MARK_OFFSET = 257


def _member(path: Path, endings: Collection[str], stated: str | None) -> str:
    """The stated file in a zip archive, or else its only one with a data file's ending."""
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


def _start(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def _checked(path: Path, name: str) -> Path:
    """The path, unless it is itself an archive that cannot be read, or is too large."""
    start = _start(path, _TAR_MARK_OFFSET + len(_TAR_MARK))
    if start[_TAR_MARK_OFFSET:] == _TAR_MARK:
        raise DataError(
            f"{name} is a tar archive. Extract the data file from it, or use a zip file."
        )
    if start.startswith(_ZIP_MARK) and zipfile.is_zipfile(path):  # as spreadsheets are
        with zipfile.ZipFile(path) as archive:
            refuse_size(name, sum(member.file_size for member in archive.infolist()))
    return path


def _extract(path: Path, name: str, target: IO[bytes]) -> None:
    """Write a packed file's data file, whose `inner_name` is `name`, to the target."""
    suffix = path.suffix.lower()
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive, archive.open(name) as source:
            refuse_size(path.name, archive.getinfo(name).file_size)
            shutil.copyfileobj(source, target)
    elif suffix == ".gz" and _start(path, len(GZIP_MARK)) != GZIP_MARK:
        unpack(path, nullcontext, target)  # a browser may have unpacked it and kept the name
    else:
        unpack(path, _OPENERS[suffix], target)


@contextmanager
def unpacked(path: Path, name: str) -> Iterator[Path]:
    """The data file, which for a packed one lasts as long as the block."""
    suffix = path.suffix.lower()
    refuse_size(path.name, path.stat().st_size)
    if suffix not in PACKED:
        yield _checked(path, path.name)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / PurePosixPath(name).name
        with copy.open("wb") as target:
            _extract(path, name, target)
        yield _checked(copy, path.name)
