"""Cached compilation of the numerical kernels."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

Kernel = Callable[..., Any]
_SHARED = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiler(jit: Any = numba.njit, **options: Any) -> Callable[[Kernel], Kernel]:
    """A decorator that compiles with numba, and does without a cache that cannot be written."""

    def compile_(function: Kernel) -> Kernel:
        # numba watches only the file that defines a function, not the files of its callees.
        # It names cache files after __qualname__, so the hash retires them after any edit.
        function.__qualname__ += f"_{SOURCE_HASH}"
        shared = _SHARED | options
        try:
            return jit(**shared)(function)  # type: ignore[no-any-return]
        except RuntimeError:  # there is no folder that a cache could be written to
            return jit(**shared | {"cache": False})(function)  # type: ignore[no-any-return]

    return compile_


# Reassociation would undo the rounding trick in `exp2`, so only `reduction` allows it.
kernel = compiler(cache=True, fastmath={"contract"})
helper = compiler(fastmath={"contract"}, no_cpython_wrapper=True)
INLINE = {"fastmath": {"contract"}, "forceinline": True, "no_cpython_wrapper": True, **_SHARED}
inline = compiler(**INLINE)
reduction = compiler(fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, _nrt=False)


@cache
def c_function(function: Kernel, signature: Any) -> Any:
    """A function compiled for C to call. That happens at its first use, and is cached."""
    return compiler(partial(numba.cfunc, signature), cache=True, no_cfunc_wrapper=False)(function)
