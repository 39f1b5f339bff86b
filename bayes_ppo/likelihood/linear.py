"""Products of one block of regressors with a vector, four regressors at a time.

Indices are unsigned, since numba's check for negative ones stops LLVM from vectorising.
"""

import numpy as np
from numba import uint64

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import reduction
from bayes_ppo.likelihood.vector_math import ZERO

FIRST = np.int64(0)  # a plain 0 would have its callee compiled a second time


@reduction
def dot(left: Floats, right: Floats) -> float:
    """The inner product, over the length of `left`."""
    total = ZERO
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@reduction
def add_index(
    columns: Floats, first: int, last: int, start: int, stop: int, values: Floats, index: Floats
) -> None:
    """Add ``values[first:last] @ columns[first:last, start:stop]`` to the start of `index`."""
    offset, count, fours = uint64(start), uint64(stop - start), last - (last - first) % 4
    for j in range(first, fours, 4):
        a, b, c, d = values[j], values[j + 1], values[j + 2], values[j + 3]
        for i in range(count):
            row = offset + i
            index[i] += (a * columns[j, row] + b * columns[j + 1, row]) + (
                c * columns[j + 2, row] + d * columns[j + 3, row]
            )
    for j in range(fours, last):
        a = values[j]
        for i in range(count):
            index[i] += a * columns[j, offset + i]


@reduction
def add_gradient(
    columns: Floats, first: int, last: int, start: int, stop: int, slopes: Floats, gradient: Floats
) -> None:
    """Add ``columns[first:last, start:stop] @ slopes`` to ``gradient[first:last]``."""
    offset, count, fours = uint64(start), uint64(stop - start), last - (last - first) % 4
    for j in range(first, fours, 4):
        a = b = c = d = ZERO
        for i in range(count):
            row = offset + i
            a += slopes[i] * columns[j, row]
            b += slopes[i] * columns[j + 1, row]
            c += slopes[i] * columns[j + 2, row]
            d += slopes[i] * columns[j + 3, row]
        gradient[j] += a
        gradient[j + 1] += b
        gradient[j + 2] += c
        gradient[j + 3] += d
    for j in range(fours, last):
        a = ZERO
        for i in range(count):
            a += slopes[i] * columns[j, offset + i]
        gradient[j] += a
