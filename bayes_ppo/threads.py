"""Sharing array work among the cores, in pieces whose size does not depend on them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import loky
import numpy as np
from threadpoolctl import ThreadpoolController

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")
_BATCH_CELLS = 60_000  # draws × rows: small enough for the cache, and for malloc to reuse
_MOST_CELLS = 1_000_000
_SHARED_DRAWS = 8  # these share one pass over the regressors, if that is within `_MOST_CELLS`
_MOST_THREADS = 8  # beyond a few, each waits for Python's lock and holds its own arrays
_LIMIT: ContextVar[int | None] = ContextVar("cores", default=None)


@cache
def available_cores() -> int:
    """The cores that this process may use, within any container's quota."""
    return int(loky.cpu_count())


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS's own threads would only fight ours, and make results depend on the cores."""
    return _pools().limit(limits=1, user_api="blas")  # type: ignore[no-any-return]


@contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    """Hold `in_threads` to this many cores, if any number is given."""
    token = _LIMIT.set(cores)
    try:
        yield
    finally:
        _LIMIT.reset(token)


def in_threads(
    function: Callable[[_Piece], _Result], pieces: Sequence[_Piece], cores: int | None = None
) -> list[_Result]:
    """The function of each piece, in order."""
    allowed = cores or _LIMIT.get() or min(available_cores(), _MOST_THREADS)
    count = min(allowed, len(pieces))
    with one_blas_thread():
        if count < 2:
            return list(map(function, pieces))
        with ThreadPoolExecutor(count) as pool:
            return list(pool.map(function, pieces))


def in_batches(thetas: np.ndarray, rows: int) -> list[np.ndarray]:
    """Few enough values of θ at a time that draws × rows is never held whole."""
    rows = max(rows, 1)
    least_size = min(_SHARED_DRAWS, _MOST_CELLS // rows)
    size = max(_BATCH_CELLS // rows, least_size, 1)
    return np.split(thetas, range(size, len(thetas), size))


def in_small_batches(points: np.ndarray) -> list[np.ndarray]:
    """Few enough points at a time that Ctrl-C is prompt."""
    return np.array_split(points, 1 + len(points) // 100)


def at_each(
    function: Callable[[np.ndarray], float], points: np.ndarray, cores: int | None = None
) -> np.ndarray:
    """A function's value at each of many points."""
    batches = in_small_batches(points)
    return np.concatenate(in_threads(lambda batch: list(map(function, batch)), batches, cores))
