"""Random numbers that depend only on a draw's number, and on what they are for.

So every figure of one draw sees the same completed survey and the same sampling error, whichever
draws it asks for, and on however many threads.
"""

from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from bayes_ppo.arrays import Floats, Ints

# A survey takes millions of them. Looking each up by 16 random bits is several times as fast as
# NumPy's own normal numbers, and far finer than any figure can show.
_NORMALS = ndtri((np.arange(2**16) + 0.5) / 2**16)
_PER_WORD = 4


class Stream(IntEnum):
    """What the numbers are for."""

    STATUSES = 0
    SUBGROUP_SHARES = 1
    MULTIPLIERS = 2
    BORROWED_ERROR = 3
    COEFFICIENT_PRIOR = 4
    POOLING = 5
    OUTSIDE_FIGURE = 6
    TWO_PHASE = 7
    JOINED_SHARES = 8
    JOINED_STATUSES = 9


def spread_out(draw_count: int, most: int) -> Ints:
    """The numbers of at most so many evenly spaced draws."""
    return np.linspace(0, draw_count - 1, min(most, draw_count)).astype(int)


def _positions(stream: Stream, draws: Ints, size: int) -> Ints:
    """Whole numbers of 16 bits, as (draws, size)."""
    length = -(-size // _PER_WORD)
    bits = np.random.PCG64DXSM(int(stream))
    words = np.empty((len(draws), length), dtype="<u8")
    next_draw = 0
    for row, draw in zip(words, draws.tolist(), strict=True):
        if draw != next_draw:
            bits.advance((draw - next_draw) * length)
        row[:] = bits.random_raw(length)
        next_draw = draw + 1
    return words.view("<u2")[:, :size]


def uniforms(stream: Stream, draws: Ints, size: int) -> Floats:
    """Uniform numbers, as (draws, size)."""
    return (_positions(stream, draws, size) + 0.5) / len(_NORMALS)


def normals(stream: Stream, draws: Ints, size: int) -> Floats:
    """Standard normal numbers, as (draws, size)."""
    return _NORMALS.take(_positions(stream, draws, size))
