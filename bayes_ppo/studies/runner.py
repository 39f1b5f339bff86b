"""Running independent tasks in parallel, with progress and a checkpoint to resume from."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from bayes_ppo.errors import DataError, SpecError, whole_number
from bayes_ppo.processes import worker_pool
from bayes_ppo.threads import available_cores
from bayes_ppo.writing import write_text

Task = tuple[Any, ...]


def _resume(path: Path, settings: dict[str, Any]) -> dict[Task, Any]:
    """The finished tasks in a checkpoint, which is rewritten without any half-written last line."""
    text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
    # The first line is written atomically, so a file that lacks a whole one is someone else's.
    lines = text.split("\n")[:-1] if text else [json.dumps(settings)]
    try:
        stored, *done = map(json.loads, lines)
        finished = {tuple(task): result for task, result in done}
        in_force = {key: stored.get(key) for key in settings}  # an older file also has a version
    except (ValueError, TypeError, AttributeError):
        raise SpecError(f"{path} is not a checkpoint. Move it, or choose another path.") from None
    if in_force != json.loads(json.dumps(settings)):
        raise SpecError(
            f"{path} belongs to a study with other settings ({stored}). Remove it, or "
            "choose another path."
        )
    write_text(path, "\n".join(lines) + "\n")
    return finished


@contextmanager
def _workers(workers: int | None, executor: Any) -> Iterator[Executor]:
    if executor is not None:
        if workers is not None:
            raise SpecError("Give workers= or an executor, not both.")
        yield executor.get_executor() if hasattr(executor, "get_executor") else executor
        return
    count = available_cores() if workers is None else whole_number("workers", workers, 1)
    with worker_pool(count) as pool:
        yield pool


def _cancel(futures: Iterable[Future]) -> None:
    for future in futures:
        future.cancel()


@contextmanager
def _workers_may_fail(checkpoint: Path | None) -> Iterator[None]:
    """Turn whatever an executor raises when it fails into one clear error."""
    try:
        yield
    except (DataError, SpecError):  # a task's own
        raise
    except Exception as error:  # each executor has its own error classes
        cause = " ".join(str(error).split())[:200] or "its tasks were cancelled"
        resume = f"A second run resumes from {checkpoint}." if checkpoint else ""
        raise ConnectionError(
            f"The workers have stopped or failed ({type(error).__name__}: {cause}). Check that "
            "they are running and have enough memory. A Dask cluster needs this release of "
            f"bayes_ppo on its scheduler, and on every worker. {resume}".strip()
        ) from error


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Path | None = None,
    settings: dict[str, Any] | None = None,
    progressbar: bool = True,
) -> list[Any]:
    """``function(*task)`` for each task, in order. Tasks and results must be JSON data.

    `executor` is a `concurrent.futures` executor or a Dask client. A checkpoint is only resumed
    under the same `settings`.
    """
    done = _resume(checkpoint, settings or {}) if checkpoint else {}
    with ExitStack() as stack:
        log = stack.enter_context(checkpoint.open("a", encoding="utf-8")) if checkpoint else None
        pool = stack.enter_context(_workers(workers, executor))
        with _workers_may_fail(checkpoint):
            task_of = {pool.submit(function, *task): task for task in tasks if task not in done}
        if executor is not None:  # our own pool is killed instead
            stack.callback(_cancel, task_of)
        finished = track(
            as_completed(task_of),
            description="Replications",
            total=len(task_of),
            console=Console(stderr=True),
            disable=not progressbar,
        )
        for future in finished:
            task = task_of[future]
            with _workers_may_fail(checkpoint):
                result = future.result()
            line = json.dumps([task, result])
            _, done[task] = json.loads(line)  # as a resumed run would see it
            if log:
                print(line, file=log, flush=True)
    return [done[task] for task in tasks]
