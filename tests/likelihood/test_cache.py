"""The cache of compiled code, in a new process each time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import bayes_ppo as bp
from bayes_ppo.likelihood import numba_internals

PROGRAM = """
import os, tempfile, numpy as np
if os.environ.get("READ_ONLY"):  # file modes would not stop root
    def refuse(*_, **__): raise PermissionError("read-only")
    tempfile.TemporaryFile = os.replace = refuse
from bayes_ppo.likelihood.responses import seen_code
seen_code(np.zeros(4), np.ones(3), np.zeros(3))
print(sum(seen_code.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt_and_a_read_only_one_is_used(tmp_path):
    def hits(**variables):
        variables = os.environ | variables | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-c", PROGRAM], env=variables))

    assert [hits(READ_ONLY="1"), hits(), hits(READ_ONLY="1")] == [0, 0, 1]
    for ending in ("nbc", "nbi"):
        for path in tmp_path.rglob(f"*.{ending}"):
            path.write_bytes(b"")
        assert [hits(), hits()] == [0, 1]


@pytest.mark.slow
def test_the_models_can_be_imported_where_no_folder_can_be_written():
    program = PROGRAM + "from bayes_ppo import Model"
    subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"READ_ONLY": "1"})


@pytest.mark.slow
def test_an_edit_to_a_constant_that_a_kernel_imports_retires_its_code(tmp_path):
    package = Path(bp.__file__).parent
    shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    program = PROGRAM + "print(seen_code(np.zeros(4), np.ones(3), np.zeros(3)))"

    def hits_and_code():
        output = subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path)
        return [int(line) for line in output.split()]

    assert [hits_and_code(), hits_and_code()] == [[0, 8], [1, 8]]
    path = tmp_path / package.name / "seen.py"
    path.write_text(path.read_text("utf-8").replace("PROVED = 8", "PROVED = 64"), "utf-8")
    assert hits_and_code() == [0, 64]


def test_a_numba_without_the_private_cache_still_compiles_and_says_so(monkeypatch, caplog):
    def changed(_function):
        raise AttributeError("no such part")

    monkeypatch.setattr(numba_internals, "_TolerantCache", changed)
    signature = numba.float64(numba.float64)
    assert numba_internals.cached_c_function(lambda x: 2 * x, signature, {}).ctypes(2.0) == 4.0
    assert "cannot be cached with this numba" in caplog.text
