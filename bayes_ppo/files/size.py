"""The limit on the size of a data file."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

from bayes_ppo.errors import DataError

# From a packed stream to its content, as `gzip.open` is.
Opener = Callable[[IO[bytes]], AbstractContextManager[IO[bytes] | io.BufferedIOBase]]

MOST_BYTES = 10 * 10**9
_CHUNK = 2**22
_ENOUGH_TO_JUDGE = 2**27  # bytes unpacked, after which the final size is extrapolated


def refuse_size(name: str, size: float) -> None:
    """Refuse a file that has, or would unpack to, more than the limit."""
    if size > MOST_BYTES:
        raise DataError(
            f"{name} holds about {size / 1e9:.3g} GB of data, and the limit is "
            f"{MOST_BYTES / 1e9:g} GB. Save only the columns and rows that the model needs."
        )


def unpack(path: Path, opener: Opener, target: IO[bytes]) -> None:
    """Unpack a stream, and stop as soon as its rate of growth would take it past the limit."""
    size = path.stat().st_size
    with path.open("rb") as packed, opener(packed) as source:
        while chunk := source.read(_CHUNK):
            target.write(chunk)
            share_read = packed.tell() / size if target.tell() > _ENOUGH_TO_JUDGE else 1.0
            refuse_size(path.name, target.tell() / share_read)


def unpacked_bytes(path: Path, opener: Opener) -> bytes:
    """`unpack`, into memory."""
    with io.BytesIO() as target:
        unpack(path, opener, target)
        return target.getvalue()
