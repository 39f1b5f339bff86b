"""Cached compilation of the numerical kernels."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.ccallback import CFunc

from bayes_ppo.likelihood.cache import TolerantCache

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

Kernel = Callable[..., Any]
_SHARED = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiler(cached: bool = False, **options: Any) -> Callable[[Kernel], Kernel]:
    """A decorator that compiles with numba."""

    def compile_(function: Kernel) -> Kernel:
        # numba watches only the file that defines a function, not the files of its callees.
        # It names cache files after __qualname__, so the hash retires them after any edit.
        function.__qualname__ += f"_{SOURCE_HASH}"
        compiled = numba.njit(**_SHARED | options)(function)
        if cached:
            with suppress(AttributeError, TypeError):  # should numba's internals change
                compiled._cache = TolerantCache(function)
        return compiled  # type: ignore[no-any-return]

    return compile_


# Reassociation would undo the rounding trick in `exp2`, so only `reduction` allows it.
kernel = compiler(cached=True, fastmath={"contract"})
helper = compiler(fastmath={"contract"}, no_cpython_wrapper=True)
INLINE: dict[str, Any] = {
    "fastmath": {"contract"},
    "forceinline": True,
    "no_cpython_wrapper": True,
    **_SHARED,
}
inline = compiler(**INLINE)
reduction = compiler(fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, _nrt=False)


def c_function(function: Kernel, signature: Any) -> Any:
    """A function compiled for C to call, and cached like a `kernel`."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, options)
    compiled._cache = TolerantCache(function)
    compiled.compile()
    return compiled
