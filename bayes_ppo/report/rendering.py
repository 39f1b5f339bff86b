"""Turning figures into files, in a second process where that is worth starting."""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_ppo.processes import worker_pool
from bayes_ppo.threads import available_cores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"dpi": _DPI, "pil_kwargs": {"compress_level": 3}},
    "svg": {"metadata": {"Date": None, "Creator": None}},
}
_WORKER: ContextVar[Executor | None] = ContextVar("worker", default=None)


def _draw_files(canvas: "Figure", kinds: Sequence[str]) -> dict[str, bytes]:
    import matplotlib

    from bayes_ppo.report.figures import settle

    settle(canvas, _DPI)
    files = {}
    # As text, an SVG's labels are drawn by the browser, which has fonts for every script.
    with matplotlib.rc_context({"svg.hashsalt": "bayes_ppo", "svg.fonttype": "none"}):
        for kind in kinds:
            with io.BytesIO() as buffer:
                canvas.savefig(buffer, format=kind, **_SAVE_OPTIONS[kind])
                files[kind] = buffer.getvalue()
    return files


def render(canvas: "Figure", kinds: Sequence[str]) -> Callable[[], dict[str, bytes]]:
    """Start to draw a figure as "png" or "svg", and return the function that gives the files."""
    worker = _WORKER.get()
    if worker is None:
        files = _draw_files(canvas, kinds)
        return lambda: files
    future = worker.submit(_draw_files, canvas, kinds)

    @cache
    def drawn() -> dict[str, bytes]:
        """Rather than wait for the worker, draw a figure that it has not reached."""
        return _draw_files(canvas, kinds) if future.cancel() else future.result()

    return drawn


def _warm_up() -> None:
    """Import matplotlib in the worker before the first figure arrives."""
    import_module("bayes_ppo.report.figures")


@contextmanager
def in_the_background() -> Iterator[None]:
    """Let `render` use a spare core. Drawing is all Python, so a thread would gain nothing."""
    if available_cores() < 2:
        yield
        return
    with worker_pool(1) as worker:
        token = _WORKER.set(worker)
        try:
            worker.submit(_warm_up)
            yield
        finally:
            _WORKER.reset(token)
