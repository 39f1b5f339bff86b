"""The common densities as C functions, which chains can call on every core without Python.

They are those of `Target` and `AgnosticTarget`, which remain the reference, with the work on each
row in single precision. Each takes x, where θ = centre + root @ x, and a table with the address and
length of each array that it needs.
"""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import Kernel, c_function, helper, inline
from bayes_ppo.likelihood.linear import FIRST, dot
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.seen import FALSE_YES, TAKES_PART, TRUE_YES

_DOUBLES = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_DIVERGED = 4  # nutpie carries on after a positive code
# The slots. numba would compile a reader for each one if they were plain integers.
_CENTRE, _ROOT, _PEAK, _PRECISION, _COLUMNS, _WEIGHTS, _OUTCOMES = np.arange(7)
_ENDS, _FIXED, _BETAS, _KNOWN, _TILT, _SCALARS, _TOUCHED = np.arange(7, 14)


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


def _reader(kind: type) -> Kernel:
    def read(table: Any, slot: int) -> Any:
        entries = carray(table, (slot + 1, 2), np.int64)
        return carray(_pointer(entries[slot, 0]), entries[slot, 1], kind)

    return inline(read)


_array, _singles, _integers, _codes = map(_reader, (np.float64, np.float32, np.int64, np.uint8))


@helper
def _begin(x: Floats, table: Any) -> tuple[Floats, float, Floats]:
    """θ, and the normal priors' log density and its gradient."""
    size, root, precision = len(x), _array(table, _ROOT), _array(table, _PRECISION)
    theta, distance, slope = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        theta[j] = _array(table, _CENTRE)[j] + dot(x, root[j * size :])
        distance[j] = _array(table, _PEAK)[j] - theta[j]
    for j in range(size):
        slope[j] = dot(distance, precision[j * size :])
    return theta, -0.5 * dot(slope, distance), slope


@helper
def _end(value: float, slope: Floats, table: Any, logp: Any, gradient: Floats) -> int:
    root, logp[0] = _array(table, _ROOT), value
    gradient[:] = 0.0
    for j in range(len(slope)):
        for i in range(len(slope)):
            gradient[i] += slope[j] * root[j * len(slope) + i]
    return 0 if math.isfinite(value + dot(gradient, gradient)) else _DIVERGED


@inline
def _log_expit(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@helper
def _outside_rows(cells: Floats, table: Any) -> tuple[float, Floats]:
    """The known figures and the wall: their log density, and its gradient in the three totals."""
    _, size, power, width, inset = _array(table, _SCALARS)
    prevalence, its_precision, denied, their_precision = _array(table, _KNOWN)
    part, true, false = max(cells[0], 1e-9), cells[1], cells[2]
    pulls, yes = np.zeros(3), max(true + false, 1e-9)
    first, second = part / size - prevalence, 1.0 - true / part - denied
    value = -0.5 * power * (its_precision * first**2 + their_precision * second**2)
    pulls[1] = power * their_precision * second / part
    pulls[0] = -power * its_precision * first / size - pulls[1] * true / part
    beyond = part / size - true / yes + inset
    if beyond > 0.0 and width < math.inf:
        _array(table, _TOUCHED)[0] = 1.0
        value -= 0.5 * (beyond / width) ** 2
        pulls[0] -= beyond / width**2 / size
        pulls[1] += beyond / width**2 * false / yes**2
        pulls[2] -= beyond / width**2 * true / yes**2
    return value, pulls


def copula_density(size: int, x: Any, gradient: Any, logp: Any, table: Any) -> int:
    """The log density of `Target`."""
    theta, value, slope = _begin(carray(x, size), table)
    ends, betas = _integers(table, _ENDS), _array(table, _BETAS)
    k, values = ends[2], _array(table, _FIXED).copy()
    logistic, power = _array(table, _SCALARS)[0] > 0.0, _array(table, _SCALARS)[2]
    for j in range(k):
        values[j] = theta[j]
    for j in range(k, len(theta)):  # ρ, whose stretch is 2, and the proof rate
        stretch, alpha, beta = betas[3 * (j - k) : 3 * (j - k + 1)]
        signed = math.tanh(0.5 * stretch * theta[j])
        values[k + (stretch == 1.0)] = signed if stretch == 2.0 else 0.5 + 0.5 * signed
        value += alpha * _log_expit(stretch * theta[j]) + beta * _log_expit(-stretch * theta[j])
        slope[j] += stretch * (alpha - (alpha + beta) * (0.5 + 0.5 * signed))
    if not -1.0 < values[k] < 1.0:
        logp[0] = -math.inf
        return _DIVERGED
    tilt = _array(table, _TILT)
    if len(tilt):
        odds = dot(tilt, theta)
        value += _log_expit(odds)
        for j in range(len(tilt)):
            slope[j] += tilt[j] / (1.0 + math.exp(odds))

    columns, weights = _singles(table, _COLUMNS).reshape(k, -1), _singles(table, _WEIGHTS)
    outcomes, pulls, rows = _codes(table, _OUTCOMES), np.zeros(3), len(weights)
    for turn, code in enumerate((0, TAKES_PART, TRUE_YES, FALSE_YES)):
        pull = pulls[turn - 1] if turn else power
        if pull == 0.0:
            continue
        outcomes = np.full(rows, code, np.uint8) if turn else outcomes
        total, of_values, cells = weighted_total(
            values,
            columns,
            ends,
            ends[:0],
            outcomes,
            weights,
            logistic,
            not turn,
            FIRST,
            rows,
        )
        if not turn:
            extra, pulls = _outside_rows(cells, table)
            value += power * total + extra
        for j in range(k):
            slope[j] += pull * of_values[j]
        for j in range(k, len(theta)):
            if betas[3 * (j - k)] == 2.0:
                slope[j] += pull * of_values[k] * (1.0 - values[k] ** 2)
            else:
                slope[j] += pull * of_values[k + 1] * values[k + 1] * (1.0 - values[k + 1])
    return _end(value, slope, table, logp, carray(gradient, size))


def _copy(size: int, _expanded: int, x: Any, draw: Any, _table: Any) -> int:
    for j in range(size):
        draw[j] = x[j]
    return 0


@dataclass(frozen=True)
class Compiled:
    """One of the functions above, with its arrays in the order of their slots."""

    function: Kernel
    arrays: Sequence[Any]

    @classmethod
    def of(cls, function: Kernel, peak: Floats, *others: Any) -> "Compiled":
        """The density in θ itself. `peak` and the first of `others` are the normal priors'."""
        arrays = (np.zeros(len(peak)), np.eye(len(peak)), peak, *others)
        return cls(function, [np.ascontiguousarray(array) for array in arrays])

    def whitened(self, centre: Floats, root: Floats) -> "Compiled":
        """The density in x."""
        own = [np.ascontiguousarray(array, float) for array in (centre, root)]
        return replace(self, arrays=[*own, *self.arrays[2:]])

    @cached_property
    def table(self) -> Any:
        """Each array's address and length. It is valid for as long as this object lives."""
        return np.array([(array.ctypes.data, array.size) for array in self.arrays], np.int64)

    @property
    def callbacks(self) -> tuple[Any, Any]:
        """What nutpie calls: the density, and the function that records a draw."""
        return c_function(self.function, _DENSITY), c_function(_copy, _COPY)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The value and the gradient at each of a stack of points."""
        points = np.ascontiguousarray(points, float)
        values, gradients = np.empty(len(points)), np.zeros_like(points)
        pointers = [ctypes.c_void_p] * 4
        call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *pointers)
        density, size = call(self.callbacks[0].address), points.shape[1]
        x, gradient, value, table = (a.ctypes.data for a in (points, gradients, values, self.table))
        for i in range(len(points)):
            density(size, x + 8 * i * size, gradient + 8 * i * size, value + 8 * i, table)
        return values, gradients
