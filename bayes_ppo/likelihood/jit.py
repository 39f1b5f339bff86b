"""Cached compilation of the numerical kernels."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

Kernel = Callable[..., Any]


def _compiler(**options: Any) -> Callable[[Kernel], Kernel]:
    def compile_(function: Kernel) -> Kernel:
        # numba watches only the file that defines a function, not the files of its callees.
        # It names cache files after __qualname__, so the hash retires them after any edit.
        function.__qualname__ += f"_{SOURCE_HASH}"
        jit = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        return jit(function)  # type: ignore[no-any-return]

    return compile_


# Reassociation would undo the rounding trick in `exp2`, so only `reduction` allows it.
kernel = _compiler(cache=True, fastmath={"contract"})
helper = _compiler(fastmath={"contract"}, no_cpython_wrapper=True)
inline = _compiler(fastmath={"contract"}, no_cpython_wrapper=True, forceinline=True)
reduction = _compiler(fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, _nrt=False)
