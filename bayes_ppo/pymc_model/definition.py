"""PO and PPO as an ordinary PyTensor graph. This file is their definition.

It follows Section 4 of Denteh and Nguimkeu (2025), "Estimating Program Participation with Partial
Validation". Someone takes part if ε* < b, where b = x'β (their equation 1), and answers truthfully
if ε < a, where a = z'γ (equation 10). The two errors have the joint CDF G and the upper tail H.

`op.py` has the fast version, which is tested against this one. JAX runs this one.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor import TensorVariable as Tensor

from bayes_ppo import seen

_LOG_2PI = math.log(2 * math.pi)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NEGLIGIBLE = 25.0  # the integrand is cut off where its log has fallen this far
_TINY = 1e-300
_LOG_LARGEST = 600.0


def log_likelihood(
    codes: Tensor, b: Tensor, a1: Tensor, a0: Tensor, rho: Tensor, proof: Tensor, logistic: bool
) -> Tensor:
    """Each row's log likelihood: the sum of the cells that agree with what was seen.

    With the paper's proof rate of 1, PPO's three outcomes get P, Q and 1 − P − Q (Section 4.1), and
    PO's two get P and 1 − P (Section 4.2).

    Parameters
    ----------
    codes
        What was seen of each row, from `bayes_ppo.seen`.
    b, a1, a0
        The participation index, and the reporting indices of participants and of the others. They
        differ by the shift, which is 0 in the paper.
    rho, proof
        The dependence, and the share of participants who can prove it.
    logistic
        Whether to use logistic margins under the Ali-Mikhail-Haq copula, or else the normal.
    """

    def agrees(cell: int) -> Tensor:
        return pt.cast(pt.neq(codes & cell, 0), "float64")

    of_true_yes = proof * agrees(seen.PROVED) + (1 - proof) * agrees(seen.WITHOUT_PROOF)
    weights = pt.stack(
        [agrees(seen.TRUE_NO), agrees(seen.FALSE_YES), agrees(seen.FALSE_NO), of_true_yes]
    )
    cells = log_cells(b, a1, a0, rho, logistic)
    # The sum is taken relative to its largest cell, so that no tail underflows.
    largest = pt.max(pt.switch(weights > 0, cells, -np.inf), axis=0)
    ratios = pt.exp(pt.minimum(cells - largest, _LOG_LARGEST))
    return largest + pt.log(pt.sum(weights * ratios, axis=0))


def log_cells(b: Tensor, a1: Tensor, a0: Tensor, rho: Tensor, logistic: bool) -> Tensor:
    """The log chances of a true no, a false yes, a false no and a true yes, as (4, rows).

    Those are 1 − F(b) − H(a₀, b), Q = H(a₀, b), F(b) − G(a₁, b) and P = G(a₁, b). Each is worked
    out as a quadrant of the errors, so that nothing is subtracted.
    """
    takes_part = np.array([[False], [False], [True], [True]])
    truthful = np.array([[True], [False], [False], [True]])
    a = pt.stack([a0, a0, a1, a1])
    log_quadrant = _log_amh_quadrant if logistic else _log_normal_quadrant
    return log_quadrant(takes_part, truthful, b, a, rho)


def _log_amh_quadrant(
    takes_part: np.ndarray, truthful: np.ndarray, b: Tensor, a: Tensor, rho: Tensor
) -> Tensor:
    """With u = Λ(a), v = Λ(b), ū = 1 − u and v̄ = 1 − v, the copula is G = uv / (1 − ρūv̄).

    Each quadrant is then its chance under independence, times (1 − ρm) / (1 − ρūv̄).
    """
    not_u = pt.sigmoid(-a)
    not_v = pt.sigmoid(-b)
    m = ~takes_part * not_u + ~truthful * (not_v - ~takes_part * 1.0)
    log_v = -pt.softplus(np.where(takes_part, -1.0, 1.0) * b)
    log_u = -pt.softplus(np.where(truthful, -1.0, 1.0) * a)
    return log_u + log_v + pt.log1p(-rho * m) - pt.log1p(-rho * not_u * not_v)


def _log_normal_quadrant(
    takes_part: np.ndarray, truthful: np.ndarray, b: Tensor, a: Tensor, rho: Tensor
) -> Tensor:
    """The normal is symmetric, so each quadrant is its CDF with some signs changed."""
    sign_b = np.where(takes_part, 1.0, -1.0)
    sign_a = np.where(truthful, 1.0, -1.0)
    arguments = pt.broadcast_arrays(sign_b * b, sign_a * a, sign_a * sign_b * rho)
    return _log_bivariate_cdf()(*(each.ravel() for each in arguments)).reshape((4, -1))


# The rest of this file is the bivariate normal CDF, which PyTensor lacks.


def log_normal_cdf(x: Tensor) -> Tensor:
    """log Φ(x). Below −30 it is the asymptotic series, since JAX may have no `erfcx`."""
    is_far = x < -30
    near = pt.switch(is_far, -30.0, x)
    far = pt.switch(is_far, x, -30.0)
    s = 1 / far**2
    series = 1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s))))
    in_tail = -(far**2 + _LOG_2PI) / 2 + pt.log(series / -far)
    return pt.switch(is_far, in_tail, pt.log(pt.erfc(-near / math.sqrt(2)) / 2))


def _log_integral(rising: Tensor, falling: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """The log of ∫ exp(−rising·x² − falling / x²) / (1 + x²) dx, from `start` to `end`."""
    rising = pt.maximum(rising, 1e-100)
    falling = pt.maximum(falling, 1e-100)
    peak = pt.clip(pt.sqrt(falling / rising), start**2, end**2)  # in x², as are the two cuts
    at_peak = rising * peak + falling / peak
    level = at_peak + _NEGLIGIBLE
    root = level + pt.sqrt(level**2 - 4 * rising * falling)
    first = pt.maximum(start**2, 2 * falling / root)
    last = pt.minimum(end**2, root / (2 * rising))

    # Gauss-Legendre in y, where x = y⁴, which spreads out the steep rise near x = 0.
    lower = first**0.125
    half_width = pt.maximum(last**0.125 - lower, _TINY) / 2
    y = lower + half_width * (_NODES[:, None] + 1)
    square = y**8
    heights = pt.exp(at_peak - rising * square - falling / square) * 4 * y**3 / (1 + square)
    return pt.log(half_width) + pt.log(pt.sum(_WEIGHTS[:, None] * heights, axis=0)) - at_peak


def log_plackett(h: Tensor, k: Tensor, rho: Tensor) -> Tensor:
    """log Φ₂(h, k; ρ), by Plackett's identity ∂Φ₂/∂ρ = φ₂.

    The integral starts at −1 for a negative ρ, and otherwise at 0, so it is only ever added. It is
    taken in x = exp(−|atanh ρ|).
    """
    is_negative = rho < 0
    # At ρ = −1 the chance is that of an interval, which may be empty. At 0 it is a product.
    upper = log_normal_cdf(pt.minimum(h, k))
    lower = log_normal_cdf(-pt.maximum(h, k))
    interval = upper + pt.log(pt.maximum(-pt.expm1(pt.minimum(lower - upper, 0.0)), _TINY))
    interval = pt.switch(h + k > 0, interval, -np.inf)
    at_start = pt.switch(is_negative, interval, log_normal_cdf(h) + log_normal_cdf(k))

    of_difference = (h - k) ** 2 / 8
    of_sum = (h + k) ** 2 / 8
    x = pt.sqrt((1 - pt.abs(rho)) / (1 + pt.abs(rho)))
    integral = _log_integral(
        rising=pt.switch(is_negative, of_difference, of_sum),
        falling=pt.switch(is_negative, of_sum, of_difference),
        start=pt.switch(is_negative, 0.0, x),
        end=pt.switch(is_negative, x, 1.0),
    )
    added = integral - of_difference - of_sum - math.log(math.pi)
    return pt.maximum(at_start, added) + pt.log1p(pt.exp(-pt.abs(at_start - added)))


def bivariate_slopes(h: Tensor, k: Tensor, rho: Tensor, log_cdf: Tensor) -> list[Tensor]:
    """The derivatives of log Φ₂(h, k; ρ) in h, k and ρ, which have closed forms."""
    spread = pt.sqrt((1 - rho) * (1 + rho))
    k_given_h = (k - rho * h) / spread
    h_given_k = (h - rho * k) / spread
    log_ratio_h = -(h**2 + _LOG_2PI) / 2 - log_cdf
    log_ratio_k = -(k**2 + _LOG_2PI) / 2 - log_cdf
    return [
        pt.exp(log_ratio_h + log_normal_cdf(k_given_h)),
        pt.exp(log_ratio_k + log_normal_cdf(h_given_k)),
        pt.exp(log_ratio_h - (k_given_h**2 + _LOG_2PI) / 2) / spread,
    ]


class LogBivariateCdf(OpFromGraph):
    """`log_plackett`, whose derivatives are the closed forms and not those of the quadrature."""

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        (cotangent,) = cotangents
        return [cotangent * slope for slope in bivariate_slopes(*inputs, *outputs)]

    if not hasattr(OpFromGraph, "pullback"):  # PyTensor 2's name for it
        L_op = pullback


@cache
def _log_bivariate_cdf() -> LogBivariateCdf:
    h, k, rho = pt.dvectors("h", "k", "rho")
    return LogBivariateCdf([h, k, rho], [log_plackett(h, k, rho)])
