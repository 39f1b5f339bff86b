"""Cached compilation of the numerical kernels."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numba

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.numba_internals import (
    NO_REFERENCE_COUNTS,
    attach_cache,
    cached_c_function,
)

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc
    from numba.core.typing import Signature

Kernel = Callable[..., Any]
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (bayes_ppo[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SHARED = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class KernelCall(NamedTuple):
    """A compiled log density, which is called as ``kernel(θ, inputs, extra)``."""

    kernel: Kernel
    inputs: tuple[object, ...]
    extra: Floats


def _path_of(module: str) -> Path:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py")


@cache
def _imports_of(module: str) -> set[str]:
    """The package's modules that this one imports at its top."""
    candidates = set()
    for origin, names in _IMPORT.findall(_path_of(module).read_text(encoding="utf-8")):
        candidates.add(origin)
        candidates.update(f"{origin}.{name}" for name in re.findall(r"\w+", names))
    return {name for name in candidates if _path_of(name).is_file()}


@cache
def source_hash(module: str) -> str:
    """A hash of a module's source, and of all the package's source that it imports.

    Compiled code freezes the functions and constants that it uses, but numba and PyTensor watch
    only the file that defines it. With this hash in a cache's key, any edit retires that code.
    """
    modules = set()
    waiting = {module}
    while waiting:
        name = waiting.pop()
        modules.add(name)
        waiting |= _imports_of(name) - modules
    source = b"".join(_path_of(name).read_bytes() for name in sorted(modules))
    return hashlib.sha256(source).hexdigest()[:12]


def _key_on_source(function: Kernel) -> None:
    """numba names its cache files after a function's qualified name."""
    function.__qualname__ += f"_{source_hash(function.__module__)}"


def compiler(cached: bool = False, **options: object) -> Callable[[Kernel], Kernel]:
    """A decorator that compiles with numba."""

    def compile_(function: Kernel) -> Kernel:
        _key_on_source(function)
        compiled: Kernel = numba.njit(**_SHARED | options)(function)
        if cached:
            attach_cache(compiled, function)
        return compiled

    return compile_


# A `kernel` is called from Python, and the others only from compiled code. Reassociation would
# undo the rounding trick in `exp2`, so only a `reduction` allows it.
kernel = compiler(cached=True, fastmath={"contract"})
helper = compiler(fastmath={"contract"}, no_cpython_wrapper=True)
INLINE = {"fastmath": {"contract"}, "forceinline": True, "no_cpython_wrapper": True, **_SHARED}
inline = compiler(False, **INLINE)
# numba optimises a callee again with each caller, so a thin wrapper is pasted into its caller.
pasted = compiler(inline="always")
reduction = compiler(
    False, fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, **NO_REFERENCE_COUNTS
)


def c_function(function: Kernel, signature: "Signature") -> "CFunc":
    """A function compiled for C to call, and cached like a `kernel`."""
    _key_on_source(function)
    options: dict[str, object] = {"error_model": "numpy", "fastmath": {"contract"}}
    return cached_c_function(function, signature, options)
