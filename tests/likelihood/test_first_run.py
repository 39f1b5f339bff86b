"""The first run says what it compiles, its cache lasts, and its workers leave nothing behind."""

import os
import shutil
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path

import pytest

import bayes_ppo
from bayes_ppo.processes import worker_pool

PROGRAM = """
import numpy, bayes_ppo.model
bayes_ppo.likelihood.rows.margin(numpy.ones(1), True)
"""


@pytest.mark.slow
def test_compiling_is_announced_and_a_reinstall_does_not_repeat_it(tmp_path):
    source = Path(bayes_ppo.__file__).parent
    shutil.copytree(source, tmp_path / "bayes_ppo", ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def messages():
        command = [sys.executable, "-c", PROGRAM]
        options = {"capture_output": True, "text": True, "check": True}
        return subprocess.run(command, cwd=tmp_path, env=environment, **options).stderr

    assert messages().count("Compiling the likelihood") == 1
    for path in tmp_path.rglob("*.py"):
        os.utime(path, (1e9, 1e9))
    assert "Compiling" not in messages()


def test_a_pool_outlasts_the_thread_that_frees_its_semaphores(monkeypatch):
    close = Connection.close

    def close_late(connection):
        if threading.current_thread().name == "QueueFeederThread":
            time.sleep(0.5)
        close(connection)

    monkeypatch.setattr(Connection, "close", close_late)
    before = set(threading.enumerate())
    with worker_pool(1) as pool:
        assert pool.submit(abs, -1).result() == 1
    assert "QueueFeederThread" not in {
        thread.name for thread in set(threading.enumerate()) - before
    }
