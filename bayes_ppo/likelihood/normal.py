"""The bivariate normal copula.

Both paths integrate Plackett's identity, ∂Φ₂/∂ρ = φ₂, in t = atanh ρ. With d = (a - b)² and
s = (a + b)², the integrand is

    exp(-d(1 + e²ᵗ)/8 - s(1 + e⁻²ᵗ)/8) / (2π cosh t).

It is bounded on the strip |Im t| < π/4 whatever a and b are, so one Gauss-Legendre rule serves
every row. It is also log-concave, which the tail path relies on.
"""

import math

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import helper, inline, kernel
from bayes_ppo.likelihood.vector_math import LOG2_E, exp2, normal_cdf_pdf
from bayes_ppo.likelihood.workspace import (
    BLOCK,
    DIFFERENCE,
    E_A,
    E_B,
    E_RHO,
    SUM,
    U_A,
    V_B,
    A,
    B,
    E,
    U,
    V,
)

_LOG_2PI = math.log(2.0 * math.pi)
_LONGEST_PANEL = 2.5
_MOST_NODES = 28
_TAIL_NODES = 12
_NODES = np.zeros((_MOST_NODES + 1, _MOST_NODES))
_WEIGHTS = np.zeros_like(_NODES)
for _count in range(1, _MOST_NODES + 1):
    _x, _w = np.polynomial.legendre.leggauss(_count)
    _NODES[_count, :_count], _WEIGHTS[_count, :_count] = (_x + 1) / 2, _w / 2


@kernel
def quadrature(rho: float, itemsize: int) -> Floats:
    """One row per node on [0, atanh ρ]: the integrand's factors of d and of s, and the weight.

    It is exact to about a float with this many bytes.
    """
    if not 0.0 < abs(rho) < 1.0:
        return np.empty((0, 3))
    end = math.atanh(rho)
    panels = int(abs(end) / _LONGEST_PANEL) + 1
    width = end / panels
    # The error falls like R**(-2n), R being the largest Bernstein ellipse inside the strip.
    count = int((13.0 if itemsize == 8 else 7.0) / math.asinh(0.5 * math.pi / abs(width))) + 1
    rule = np.empty((panels * count, 3))
    for node in range(panels * count):
        t = width * (node // count + _NODES[count, node % count])
        rule[node, 0] = -(1.0 + math.exp(2.0 * t)) / 8.0
        rule[node, 1] = -(1.0 + math.exp(-2.0 * t)) / 8.0
        rule[node, 2] = width * _WEIGHTS[count, node % count] / (2.0 * math.pi * math.cosh(t))
    return rule


@helper
def fill_block(work: Floats, rho: float, rule: Floats) -> None:
    """Fill in the margins and the excess over independence, to an absolute error near 1e-14.

    In single precision it is near 1e-7.
    """
    real = work.dtype.type
    for i in range(BLOCK):
        work[U + i], work[U_A + i] = normal_cdf_pdf(work[A + i])
    for i in range(BLOCK):
        work[V + i], work[V_B + i] = normal_cdf_pdf(work[B + i])

    of_d, of_s = real(-0.25 * LOG2_E / (1.0 - rho)), real(-0.25 * LOG2_E / (1.0 + rho))
    height = real(1.0 / (2.0 * math.pi * math.sqrt((1.0 - rho) * (1.0 + rho))))
    for i in range(BLOCK):
        gap, both = work[A + i] - work[B + i], work[A + i] + work[B + i]
        d, s = gap * gap, both * both
        work[DIFFERENCE + i], work[SUM + i] = d, s
        work[E + i] = work[E_A + i] = work[E_B + i] = 0.0
        work[E_RHO + i] = height * exp2(of_d * d + of_s * s)

    # Until the last loop, E_A and E_B hold twice the derivatives in d and in s.
    for node in range(len(rule)):
        of_d, of_s = real(rule[node, 0] * LOG2_E), real(rule[node, 1] * LOG2_E)
        weight = real(rule[node, 2])
        weight_d, weight_s = real(2.0 * weight * rule[node, 0]), real(2.0 * weight * rule[node, 1])
        for i in range(BLOCK):
            term = exp2(of_d * work[DIFFERENCE + i] + of_s * work[SUM + i])
            work[E + i] += weight * term
            work[E_A + i] += weight_d * term
            work[E_B + i] += weight_s * term
    for i in range(BLOCK):
        through_d = (work[A + i] - work[B + i]) * work[E_A + i]
        through_s = (work[A + i] + work[B + i]) * work[E_B + i]
        work[E_A + i], work[E_B + i] = through_s + through_d, through_s - through_d


@helper
def _log_cdf(x: float) -> float:
    if x > 0.0:
        return math.log1p(-0.5 * math.erfc(x / math.sqrt(2.0)))
    if x > -30.0:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    term = series = 1.0
    for k in range(1, 9):
        term *= -(2 * k - 1) / (x * x)
        series += term
    return -0.5 * (x * x + _LOG_2PI) + math.log(series / -x)


@inline
def _slope_and_curvature(t: float, d: float, s: float) -> tuple[float, float]:
    """The log integrand's first derivative, and minus its second."""
    growth = math.exp(2.0 * t)
    tanh = (growth - 1.0) / (growth + 1.0)
    slope = (s / growth - d * growth) / 4.0 - tanh
    return slope, (s / growth + d * growth) / 2.0 + 1.0 - tanh * tanh


@helper
def _log_plackett_integral(d: float, s: float, end: float) -> float:
    """Log of the integral from t = -∞ to `end`, in panels that march away from the peak."""
    # The first guess is exact when d and s are equal or both large; Newton steps refine it.
    peak = 0.25 * math.log((s + 2.0) / (d + 2.0))
    for _ in range(30):
        slope, curvature = _slope_and_curvature(peak, d, s)
        peak += max(-0.5, min(0.5, slope / curvature))
        if slope * slope < 1e-2 * curvature:
            break
    peak = min(peak, end)
    at_peak = math.exp(2.0 * peak)
    rising, falling = d * at_peak / 8.0, s / at_peak / 8.0

    total = 0.0
    for direction in (-1.0, 1.0):
        room = end - peak if direction > 0.0 else math.inf
        covered = 0.0
        for _ in range(100):
            if covered >= room:
                break
            slope, curvature = _slope_and_curvature(peak + direction * covered, d, s)
            width = min(0.9, 3.0 / math.sqrt(curvature), 9.0 / abs(slope))
            width = min(width, room - covered)
            height = 0.0
            for node in range(_TAIL_NODES):
                step = direction * (covered + width * _NODES[_TAIL_NODES, node])
                change = math.expm1(2.0 * step) if step > -0.1 else math.exp(2.0 * step) - 1.0
                growth = math.exp(2.0 * step) if step < -2.0 else 1.0 + change
                height = math.exp(step + change * (falling / growth - rising))
                height *= (1.0 + at_peak) / (1.0 + at_peak * growth)
                total += width * _WEIGHTS[_TAIL_NODES, node] * height
            covered += width
            if not height > 1e-14:
                break
    log_peak = -(d + s) / 8.0 - rising - falling - math.log(2.0 * math.pi * math.cosh(peak))
    return log_peak + math.log(total)


@helper
def _log_orthant(h: float, k: float, rho: float) -> float:
    """log Φ₂(h, k; ρ), as its value at ρ = -1 plus an integral: nothing is subtracted."""
    value = _log_plackett_integral((h - k) ** 2, (h + k) ** 2, math.atanh(rho))
    if h + k > 0.0:
        upper, lower = _log_cdf(min(h, k)), _log_cdf(-max(h, k))
        if upper > lower:
            value = np.logaddexp(value, upper + math.log(-math.expm1(lower - upper)))
    return value


@helper
def log_cell(
    true: bool, truthful: bool, b: float, a: float, rho: float
) -> tuple[float, float, float, float]:
    """A cell's log probability and its derivatives in b, a and ρ, accurate in any tail."""
    sign_b, sign_a = (1.0 if true else -1.0), (1.0 if truthful else -1.0)
    h, k, r = sign_b * b, sign_a * a, sign_a * sign_b * rho
    value = _log_orthant(h, k, r)
    spread = math.sqrt((1.0 - r) * (1.0 + r))
    k_given_h, h_given_k = (k - r * h) / spread, (h - r * k) / spread
    log_ratio_h = -0.5 * (h * h + _LOG_2PI) - value
    log_ratio_k = -0.5 * (k * k + _LOG_2PI) - value
    return (
        value,
        sign_b * math.exp(log_ratio_h + _log_cdf(k_given_h)),
        sign_a * math.exp(log_ratio_k + _log_cdf(h_given_k)),
        sign_a * sign_b * math.exp(log_ratio_h - 0.5 * (k_given_h**2 + _LOG_2PI)) / spread,
    )
