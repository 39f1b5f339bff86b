"""Making the first run bearable: saying what is being compiled, and using the second core."""

import atexit
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from numba.core import event

# What the user is waiting for, by the module of the function that numba was asked for.
_SUBJECTS = {
    "bayes_ppo.likelihood.callback": "the sampler",
    "bayes_ppo.likelihood": "the likelihood",
    "bayes_ppo.families.copula": "PO and PPO",
    "bayes_ppo.families.agnostic": "the agnostic model",
}
_LONGEST_WAIT = 120  # seconds, after which this process compiles for itself
_QUIET = ContextVar("quiet", default=False)
_MAY_LOOK_AHEAD = ContextVar("may_look_ahead", default=False)


class _FirstRun(event.Listener):
    """Hears each compilation. None takes place if the code is in the cache."""

    def __init__(self) -> None:
        self.announced: set[str] = set()
        self.helper: subprocess.Popen[bytes] | None = None
        self.depth = 0

    def on_start(self, compilation: event.Event) -> None:
        self.depth += 1
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        subjects = [name for start, name in _SUBJECTS.items() if module.startswith(start)]
        if self.depth > 1 or not subjects:
            return
        self.announce(subjects[0])
        if _MAY_LOOK_AHEAD.get() and self.helper is None:
            self.start_helper()

    def on_end(self, _compilation: event.Event) -> None:
        self.depth -= 1

    def announce(self, subject: str) -> None:
        """Say once what is being compiled. A study's workers stay silent."""
        if subject in self.announced or _QUIET.get() or multiprocessing.parent_process():
            return
        later = "" if self.announced else " Later runs will reuse the compiled code."
        self.announced.add(subject)
        print(f"Compiling {subject}.{later}", file=sys.stderr, flush=True)

    def start_helper(self) -> None:
        """Fill the cache from another process, since numba compiles on one thread at a time."""
        folders = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]
        try:
            self.helper = subprocess.Popen(
                [sys.executable, "-P", "-m", "bayes_ppo.warm_up"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))},
            )
        except OSError:  # the code is then compiled when it is needed
            return
        atexit.register(self.stop_helper)

    def stop_helper(self) -> None:
        """End the helper, if it is still at work. It writes each file of the cache atomically."""
        if self.helper is not None:
            self.helper.kill()
            self.helper.wait()


_FIRST_RUN = _FirstRun()
event.register("numba:compile", _FIRST_RUN)


@contextmanager
def _setting(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def showing_progress(shown: bool) -> Iterator[None]:
    """Announce compilations, or do not."""
    with _setting(_QUIET, not shown):
        yield


@contextmanager
def compiling_agnostic_ahead(has_spare_core: bool) -> Iterator[None]:
    """If anything must be compiled here, compile the agnostic model beside it."""
    with _setting(_MAY_LOOK_AHEAD, has_spare_core):
        yield


def wait_for_agnostic() -> None:
    """Let any helper finish, which is quicker than starting its work again."""
    helper = _FIRST_RUN.helper
    if helper is None or helper.poll() is not None:
        return
    _FIRST_RUN.announce(_SUBJECTS["bayes_ppo.families.agnostic"])
    try:
        helper.wait(_LONGEST_WAIT)
    except subprocess.TimeoutExpired:
        _FIRST_RUN.stop_helper()
