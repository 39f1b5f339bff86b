"""Leave-one-out sums with a bivariate Gaussian kernel, in time linear in the rows.

A Gaussian of width h is the convolution of two of width h/√2, and the trapezoid rule does that
integral almost exactly. So each row is spread onto a grid with the narrower kernel, and read back
with it. The sums and their derivatives are within about 1e-5 of the plain double sum.
"""

import math

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import compiler

_SPACING = 0.6  # in bandwidths
_WINDOW = 12


@compiler(cache=True, fastmath=True)
def kernel_sums(points: Floats, values: Floats) -> Floats:
    """Σ over j ≠ i of exp(-|pᵢ - pⱼ|²/2)·valuesⱼ, and its derivatives in pᵢ.

    Parameters
    ----------
    points : array (2, n)
        In bandwidths.
    values : array (n, m)

    Returns
    -------
    array (3, n, m)
        The sums, then their derivatives in each coordinate.
    """
    rows, channels = values.shape
    corner = np.empty((2, rows), dtype=np.int64)
    weight, slope = np.empty((2, rows, _WINDOW)), np.empty((2, rows, _WINDOW))
    height = math.sqrt(_SPACING * math.sqrt(2 / math.pi))
    for axis in range(2):
        lowest = points[axis].min()
        for i in range(rows):
            position = (points[axis, i] - lowest) / _SPACING
            corner[axis, i] = int(position)
            gap = (corner[axis, i] - position - (_WINDOW // 2 - 1)) * _SPACING
            # Successive values of a Gaussian differ by a ratio that itself falls geometrically.
            value, ratio = height * math.exp(-gap * gap), math.exp(-_SPACING * (2 * gap + _SPACING))
            for s in range(_WINDOW):
                weight[axis, i, s], slope[axis, i, s] = value, 2 * gap * value
                value, ratio, gap = (
                    value * ratio,
                    ratio * math.exp(-2 * _SPACING**2),
                    gap + _SPACING,
                )

    width = corner[1].max() + _WINDOW
    grid = np.empty((corner[0].max() + _WINDOW) * width)
    result = np.empty((3, rows, channels))
    for c in range(channels):
        grid[:] = 0.0
        for i in range(rows):
            if values[i, c] != 0.0:
                for s in range(_WINDOW):
                    line = grid[(corner[0, i] + s) * width + corner[1, i] :]
                    amount = values[i, c] * weight[0, i, s]
                    for t in range(_WINDOW):
                        line[t] += amount * weight[1, i, t]
        for i in range(rows):
            level = along_first = along_second = 0.0
            for s in range(_WINDOW):
                line = grid[(corner[0, i] + s) * width + corner[1, i] :]
                own = values[i, c] * weight[0, i, s]
                plain = tilted = 0.0
                for t in range(_WINDOW):
                    others = line[t] - own * weight[1, i, t]
                    plain += others * weight[1, i, t]
                    tilted += others * slope[1, i, t]
                level += plain * weight[0, i, s]
                along_first += plain * slope[0, i, s]
                along_second += tilted * weight[0, i, s]
            result[0, i, c], result[1, i, c], result[2, i, c] = level, along_first, along_second
    return result
