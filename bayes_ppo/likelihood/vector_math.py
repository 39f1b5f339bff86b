"""Branch-free exp, log and normal CDF, which LLVM turns into vector instructions.

numba's own versions are scalar library calls. The polynomials are Chebyshev interpolants,
fitted at import to the standard library's functions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import inline

LOG2_E = math.log2(math.e)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))


def _interpolant(function: Callable[[float], float], degree: int, half_width: float) -> Floats:
    """Coefficients, highest power first, of a polynomial that matches `function` around 0."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, [-half_width, half_width])
    return np.ascontiguousarray(series.convert(kind=Polynomial).coef[::-1])


def _scaled_tail(u: float) -> float:
    """Φ(-x)/φ(x), where u = 2.8/(1 + x/5) - 1.8 maps x in [0, 9] to [-0.8, 1]."""
    x = 5.0 * (2.8 / (u + 1.8) - 1.0)
    return math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * math.sqrt(math.pi / 2)


_EXP2 = _interpolant(lambda x: 2.0**x, 10, 0.5)
_MILLS = _interpolant(_scaled_tail, 17, 1.0)
_ATANH = 2.0 / np.arange(19.0, 0.0, -2.0)


@intrinsic
def _bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _from_bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@inline
def exp2(x: float) -> float:
    """2**x for x <= 0. It stops falling at 2**-300, since subnormal numbers are slow."""
    x = x if x > -300.0 else -300.0
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    r2 = r * r
    even, odd = _EXP2[0], _EXP2[1]
    for k in range(1, 5):  # two chains halve the latency of Horner's rule
        even = even * r2 + _EXP2[2 * k]
        odd = odd * r2 + _EXP2[2 * k + 1]
    value = even * r2 + (odd * r + _EXP2[10])
    return _from_bits(_bits(value) + (_bits(shifted) << 52))


@inline
def log(x: float) -> float:
    """Natural logarithm of a positive, normal double."""
    biased = (_bits(x) - _SQRT_HALF_BITS + (1023 << 52)) & (0x7FF << 52)
    mantissa = _from_bits(_bits(x) - biased + (1023 << 52))
    exponent = _from_bits((biased >> 52) | _TWO_52_BITS) - (2.0**52 + 1023.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    series = _ATANH[0]
    for k in range(1, 10):
        series = series * s2 + _ATANH[k]
    return exponent * math.log(2.0) + s * series


@inline
def normal_cdf_pdf(x: float) -> tuple[float, float]:
    """Φ(x) and φ(x), with an absolute error near 1e-15."""
    density = exp2(-0.5 * LOG2_E * x * x) * (1.0 / math.sqrt(2.0 * math.pi))
    u = 14.0 / (5.0 + abs(x)) - 1.8
    u = u if u > -1.0 else -1.0
    u2 = u * u
    odd, even = _MILLS[0], _MILLS[1]
    for k in range(1, 9):
        odd = odd * u2 + _MILLS[2 * k]
        even = even * u2 + _MILLS[2 * k + 1]
    tail = density * (odd * u + even)
    return (tail if x < 0.0 else 1.0 - tail), density


@inline
def logistic_cdf_pdf(x: float) -> tuple[float, float]:
    """Λ(x) and its density."""
    odds = exp2(-LOG2_E * abs(x))
    larger = 1.0 / (1.0 + odds)
    return (odds * larger if x < 0.0 else larger), odds * larger * larger
