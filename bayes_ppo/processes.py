"""A pool of worker processes that leaves nothing behind."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import loky

_LONGEST_WAIT = 60  # seconds


def _end_with_parent(parent: int) -> None:
    """Stop this worker once its parent has gone, as after SIGTERM, when no clean-up runs."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # a Windows launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def worker_pool(count: int) -> Iterator[Executor]:
    """So many workers, each with one BLAS thread. Unlike the standard pool, it needs no guard."""
    threads_before = set(threading.enumerate())
    pool = loky.ProcessPoolExecutor(
        count,
        initializer=_end_with_parent,
        initargs=(os.getpid(),),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
        # loky does not wait for the thread that frees its semaphores, so Python could exit first.
        for thread in set(threading.enumerate()) - threads_before:
            if thread.name == "QueueFeederThread":
                thread.join(_LONGEST_WAIT)
