"""The cache of compiled code, in a new process each time."""

import os
import subprocess
import sys

PROGRAM = """
import os, tempfile, numpy as np
if os.environ.get("READ_ONLY"):  # file modes would not stop root
    def refuse(*_, **__): raise PermissionError("read-only")
    tempfile.TemporaryFile = os.replace = refuse
from bayes_ppo.likelihood.responses import seen_code
seen_code(np.zeros(4), np.ones(3), np.zeros(3))
print(sum(seen_code.stats.cache_hits.values()))
"""


def test_a_damaged_cache_is_rebuilt_and_a_read_only_one_is_used(tmp_path):
    def hits(**variables):
        variables = os.environ | variables | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-c", PROGRAM], env=variables))

    assert [hits(READ_ONLY="1"), hits(), hits(READ_ONLY="1")] == [0, 0, 1]
    for ending in ("nbc", "nbi"):
        for path in tmp_path.rglob(f"*.{ending}"):
            path.write_bytes(b"")
        assert [hits(), hits()] == [0, 1]
