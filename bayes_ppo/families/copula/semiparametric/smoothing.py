"""Leave-one-out sums with a bivariate Gaussian kernel, in time linear in the rows.

A Gaussian of width h is the convolution of two of width h/√2, and the trapezoid rule does that
integral almost exactly. So each row is spread onto a grid with the narrower kernel, and read back
with it. The sums and their derivatives are within about 1e-5 of the plain double sum.
"""

import math

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import compiler

_SPACING = 0.6  # of the grid, in bandwidths
_WINDOW = 12  # the grid nodes that a row reaches, along each axis


@compiler(cached=True, fastmath=True)
def kernel_sums(points: Floats, values: Floats) -> Floats:
    """Σ over j ≠ i of exp(-|pᵢ - pⱼ|²/2)·valuesⱼ, and its derivatives in pᵢ.

    Parameters
    ----------
    points : array (2, n)
        In bandwidths.
    values : array (n, m)
        Each of the m channels is summed on its own.

    Returns
    -------
    array (3, n, m)
        The sums, then their derivatives in each coordinate.
    """
    rows, channels = values.shape

    # Along each axis: the first node of each row's window, the narrow kernel at each node of it,
    # and that kernel's derivative in the row's position.
    corner = np.empty((2, rows), dtype=np.int64)
    weight = np.empty((2, rows, _WINDOW))
    slope = np.empty((2, rows, _WINDOW))
    height = math.sqrt(_SPACING * math.sqrt(2 / math.pi))  # so that the convolution peaks at 1
    for axis in range(2):
        lowest = points[axis].min()
        for i in range(rows):
            position = (points[axis, i] - lowest) / _SPACING
            corner[axis, i] = int(position)
            gap = (corner[axis, i] - position - (_WINDOW // 2 - 1)) * _SPACING
            # Successive values of a Gaussian differ by a ratio that itself falls geometrically.
            value = height * math.exp(-gap * gap)
            ratio = math.exp(-_SPACING * (2 * gap + _SPACING))
            for node in range(_WINDOW):
                weight[axis, i, node] = value
                slope[axis, i, node] = 2 * gap * value
                value = value * ratio
                ratio = ratio * math.exp(-2 * _SPACING**2)
                gap = gap + _SPACING

    # The grid is stored flat. In a row's window, s counts along the first axis and t the second.
    width = corner[1].max() + _WINDOW
    grid = np.empty((corner[0].max() + _WINDOW) * width)
    result = np.empty((3, rows, channels))
    for channel in range(channels):
        # Spread every row onto the grid.
        grid[:] = 0.0
        for i in range(rows):
            if values[i, channel] != 0.0:
                for s in range(_WINDOW):
                    line = grid[(corner[0, i] + s) * width + corner[1, i] :]
                    amount = values[i, channel] * weight[0, i, s]
                    for t in range(_WINDOW):
                        line[t] += amount * weight[1, i, t]
        # Read it back at every row, less what that row put there.
        for i in range(rows):
            total = 0.0
            first_axis_slope = 0.0
            second_axis_slope = 0.0
            for s in range(_WINDOW):
                line = grid[(corner[0, i] + s) * width + corner[1, i] :]
                amount = values[i, channel] * weight[0, i, s]
                line_total = 0.0
                line_slope = 0.0
                for t in range(_WINDOW):
                    from_others = line[t] - amount * weight[1, i, t]
                    line_total += from_others * weight[1, i, t]
                    line_slope += from_others * slope[1, i, t]
                total += line_total * weight[0, i, s]
                first_axis_slope += line_total * slope[0, i, s]
                second_axis_slope += line_slope * weight[0, i, s]
            result[0, i, channel] = total
            result[1, i, channel] = first_axis_slope
            result[2, i, channel] = second_axis_slope
    return result
