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
from bayes_ppo.likelihood.jit import Kernel, KernelCall, c_function, compiler
from bayes_ppo.likelihood.linear import dot
from bayes_ppo.likelihood.numba_internals import NO_REFERENCE_COUNTS

_DOUBLES = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_DIVERGED = 4  # nutpie carries on after a positive code
_FAILED = -1  # and stops at a negative one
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


@compiler(cached=True, **NO_REFERENCE_COUNTS)  # so that Python alone owns the arrays
def _write(block: Floats, arguments: Arguments) -> None:
    _store(block, arguments)


def _in_x(size: int, x: Any, gradient: Any, logp: Any, block: Any) -> int:
    try:
        given = _load(block, KIND)
        point = carray(x, size)
        theta = np.empty(size)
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
    # The name is that of its cache file. The kernel's own name has the hash of its source.
    key = f"{kernel.__qualname__}{kind}"
    density.__qualname__ += hashlib.sha256(key.encode()).hexdigest()[:12]
    return c_function(density, _DENSITY), _copier()


@cache
def _copier() -> Any:
    return c_function(_copy, _COPY)


class Callback:
    """`density` and `record` are the C functions, and `block` is valid while this object lives."""

    def __init__(self, call: KernelCall, centre: Floats, root: Floats) -> None:
        if not NO_REFERENCE_COUNTS:
            raise TypeError("the arguments cannot be stored while numba counts their references")
        self.arguments = Arguments(
            centre=np.array(centre, float, order="C"),
            root=np.array(root, float, order="C"),
            root_transposed=np.array(root.T, float, order="C"),
            inputs=call.inputs,
            extra=call.extra,
        )
        self.block = np.zeros(_MOST_WORDS)
        _write(self.block, self.arguments)
        self.density, self.record = _compiled(call.kernel, numba.typeof(self.arguments))
