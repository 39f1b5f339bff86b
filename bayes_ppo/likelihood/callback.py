"""A compiled log density as a C function, which chains can call without Python's lock.

The function takes x, where θ = centre + root @ x. Its other arguments lie in a block of memory, as
the named tuple `Arguments`.
"""

import hashlib
import math
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import Kernel, c_function, compiler
from bayes_ppo.likelihood.linear import dot

_DOUBLES = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_DIVERGED, _FAILED = 4, -1  # nutpie carries on after a positive code, and stops at a negative one
_MOST_WORDS = 512
# `Callback` compiles `_in_x` with these two set.
KERNEL: Any = None
KIND: Any = None


class Arguments(NamedTuple):
    """The kernel is called as ``kernel(θ, inputs, extra)``."""

    centre: Floats
    root: Floats
    root_transposed: Floats
    inputs: Any
    extra: Floats


@intrinsic
def _store(_context: Any, block: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        start = context.make_array(block)(context, builder, given[0]).data
        builder.store(given[1], builder.bitcast(start, given[1].type.as_pointer()))

    return types.void(block, value), generate


@intrinsic
def _load(_context: Any, address: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        return builder.load(builder.bitcast(given[0], pointer))

    return kind.instance_type(address, kind), generate


@compiler(cached=True, _nrt=False)  # so the arrays have no reference counts, and Python owns them
def _write(block: Floats, arguments: Arguments) -> None:
    _store(block, arguments)


def _in_x(size: int, x: Any, gradient: Any, logp: Any, block: Any) -> int:
    try:
        given, point, theta = _load(block, KIND), carray(x, size), np.empty(size)
        for j in range(size):
            theta[j] = given.centre[j] + dot(point, given.root[j])
        result = KERNEL(theta, given.inputs, given.extra)
        logp[0] = check = result[0]
        for j in range(size):
            gradient[j] = dot(result[1], given.root_transposed[j])
            check += gradient[j]
    except Exception:  # C would otherwise be told that all went well
        return _FAILED
    return 0 if math.isfinite(check) else _DIVERGED


def _copy(size: int, _expanded: int, x: Any, draw: Any, _block: Any) -> int:
    for j in range(size):
        draw[j] = x[j]
    return 0


@cache
def _compiled(kernel: Kernel, kind: Any) -> tuple[Any, Any]:
    density = FunctionType(_in_x.__code__, globals() | {"KERNEL": kernel, "KIND": kind})
    # The name is that of its cache file.
    density.__qualname__ += hashlib.sha256(f"{kernel.__name__}{kind}".encode()).hexdigest()[:12]
    return c_function(density, _DENSITY), _copier()


@cache
def _copier() -> Any:
    return c_function(_copy, _COPY)


class Callback:
    """`density` and `record` are the C functions, and `block` is valid while this object lives."""

    def __init__(self, kernel: Kernel, arguments: Arguments) -> None:
        self.arguments, self.block = arguments, np.zeros(_MOST_WORDS)
        _write(self.block, arguments)
        self.density, self.record = _compiled(kernel, numba.typeof(arguments))
