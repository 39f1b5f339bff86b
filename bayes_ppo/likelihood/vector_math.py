"""Branch-free exp, log and normal CDF, which LLVM turns into vector instructions.

numba's own versions are scalar library calls. The polynomials are Chebyshev interpolants,
fitted at import to the standard library's functions.

Each function works in its argument's precision, and so does every kernel that is built on them.
Single precision has twice the lanes and half the terms.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload
from numpy.polynomial import Chebyshev, Polynomial

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import INLINE, Kernel, inline

LOG2_E = math.log2(math.e)
# numba takes a literal as a double, which would pull single-precision arithmetic up with it.
ZERO: Any = np.float32(0)
ONE: Any = np.float32(1)


def _interpolant(function: Callable[[float], float], degree: int, half_width: float) -> Floats:
    """Coefficients, highest power first, of a polynomial that matches `function` around 0."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, [-half_width, half_width])
    return np.ascontiguousarray(series.convert(kind=Polynomial).coef[::-1])


def _scaled_tail(u: float) -> float:
    """Φ(-x)/φ(x), where u = 2.8/(1 + x/5) - 1.8 maps x in [0, 9] to [-0.8, 1]."""
    x = 5.0 * (2.8 / (u + 1.8) - 1.0)
    return math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * math.sqrt(math.pi / 2)


@intrinsic
def _reinterpret(_context: Any, value: Any) -> Any:
    """The bits of a float as an integer of the same width, or the other way round."""
    kind = "int" if isinstance(value, types.Float) else "float"
    other = getattr(types, f"{kind}{value.bitwidth}")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(value), generate


def _functions(real: Any, whole: Any, halves: tuple[int, int, int], floor: float) -> list[Kernel]:
    """exp2, log and the normal and logistic CDFs in one precision.

    `halves` has half the degrees of the polynomials for exp2, log and Mills' ratio.
    """
    digits, bias = np.finfo(real).nmant, np.finfo(real).maxexp - 1
    of_exp2, of_log, of_mills = halves
    powers = _interpolant(lambda x: 2.0**x, 2 * of_exp2, 0.5).astype(real)
    atanh = (2.0 / np.arange(2.0 * of_log + 1, 0.0, -2.0)).astype(real)
    mills = _interpolant(_scaled_tail, 2 * of_mills + 1, 1.0).astype(real)
    rounder = real(1.5 * 2.0**digits)  # adding it leaves the nearest integer in the low bits
    sqrt_half = int(real(math.sqrt(0.5)).view(whole))

    def exp2(x: float) -> float:
        x = x if x > real(floor) else real(floor)
        shifted = x + rounder
        r = x - (shifted - rounder)
        r2 = r * r
        even, odd = powers[0], powers[1]
        for k in range(1, of_exp2):  # two chains halve the latency of Horner's rule
            even = even * r2 + powers[2 * k]
            odd = odd * r2 + powers[2 * k + 1]
        value = even * r2 + (odd * r + powers[2 * of_exp2])
        return _reinterpret(whole(_reinterpret(value) + (_reinterpret(shifted) << digits)))

    def log(x: float) -> float:
        biased = whole(_reinterpret(x) - sqrt_half + (bias << digits)) >> digits
        mantissa = _reinterpret(whole(_reinterpret(x) + ((bias - biased) << digits)))
        exponent = _reinterpret(whole(_reinterpret(rounder) + biased - bias)) - rounder
        s = (mantissa - ONE) / (mantissa + ONE)
        s2 = s * s
        series = atanh[0]
        for k in range(1, of_log + 1):
            series = series * s2 + atanh[k]
        return exponent * real(math.log(2.0)) + s * series

    power = inline(exp2)

    def normal(x: float) -> tuple[float, float]:
        density = power(real(-0.5 * LOG2_E) * x * x) * real(1.0 / math.sqrt(2.0 * math.pi))
        u = real(14.0) / (real(5.0) + abs(x)) - real(1.8)
        u = u if u > -ONE else -ONE
        u2 = u * u
        odd, even = mills[0], mills[1]
        for k in range(1, of_mills + 1):
            odd = odd * u2 + mills[2 * k]
            even = even * u2 + mills[2 * k + 1]
        tail = density * (odd * u + even)
        return (tail if x < ZERO else ONE - tail), density

    def logistic(x: float) -> tuple[float, float]:
        odds = power(real(-LOG2_E) * abs(x))
        larger = ONE / (ONE + odds)
        return (odds * larger if x < ZERO else larger), odds * larger * larger

    return [exp2, log, normal, logistic]


_BY_WIDTH = {
    64: _functions(np.float64, np.int64, (5, 9, 8), -300.0),
    32: _functions(np.float32, np.int32, (3, 3, 4), -36.0),
}


def _in_either_precision(position: int) -> Kernel:
    """A function for kernels to call, which is chosen by the type of its argument."""

    def function(x: float) -> Any:
        raise TypeError("This function exists only inside compiled kernels.")

    options = {"jit_options": INLINE, "strict": False}
    overload(function, **options)(lambda x: _BY_WIDTH[x.bitwidth][position])
    return function


# 2**x for x <= 0. It stops falling at the floor above, since subnormal numbers are slow.
exp2 = _in_either_precision(0)
# The natural logarithm of a positive, normal number.
log = _in_either_precision(1)
# Φ(x) and φ(x), and Λ(x) and its density, each to within a few units of rounding at 1.
normal_cdf_pdf = _in_either_precision(2)
logistic_cdf_pdf = _in_either_precision(3)
