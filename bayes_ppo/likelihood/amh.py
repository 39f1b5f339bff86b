"""Logistic margins under the Ali-Mikhail-Haq copula.

With u = Λ(a), v = Λ(b), ū = 1 - u and v̄ = 1 - v, the joint CDF is G = uv / (1 - ρūv̄).
"""

import math

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import helper, inline
from bayes_ppo.likelihood.vector_math import ONE, logistic_cdf_pdf
from bayes_ppo.likelihood.workspace import BLOCK, E_A, E_B, E_RHO, U_A, V_B, A, B, E, U, V


@helper
def fill_block(work: Floats, rho: float) -> None:
    """Fill in the margins and the excess over independence, ρ uū vv̄ / (1 - ρūv̄)."""
    for i in range(BLOCK):
        work[U + i], work[U_A + i] = logistic_cdf_pdf(work[A + i])
    for i in range(BLOCK):
        work[V + i], work[V_B + i] = logistic_cdf_pdf(work[B + i])
    gap, r = work.dtype.type(1.0 - rho), work.dtype.type(rho)
    for i in range(BLOCK):
        u, v = work[U + i], work[V + i]
        inverse = ONE / (gap + r * (u + v - u * v))
        per_rho = work[U_A + i] * work[V_B + i] * inverse
        work[E + i] = r * per_rho
        work[E_A + i] = r * per_rho * (ONE - u - u * inverse)
        work[E_B + i] = r * per_rho * (ONE - v - v * inverse)
        work[E_RHO + i] = per_rho * inverse


@inline
def _log_logistic(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@helper
def log_cell(
    true: bool, truthful: bool, b: float, a: float, rho: float
) -> tuple[float, float, float, float]:
    """A cell's log probability and its derivatives in b, a and ρ, accurate in any tail.

    Each cell is its value under independence, times (1 - ρm) / (1 - ρūv̄). For participants m is
    0 (truthful) or v̄; for the others it is ū (truthful) or ū - v.
    """
    u, not_u = math.exp(_log_logistic(a)), math.exp(_log_logistic(-a))
    v, not_v = math.exp(_log_logistic(b)), math.exp(_log_logistic(-b))
    m = m_a = m_b = 0.0
    if not true:
        m, m_a = not_u, -u * not_u
    if not truthful:
        m, m_b = m + (not_v if true else -v), -v * not_v
    above, below = 1.0 - rho * m, 1.0 - rho * not_u * not_v
    independent = _log_logistic(b if true else -b) + _log_logistic(a if truthful else -a)
    both = not_u * not_v / below
    return (
        independent + math.log(above / below),
        (not_v if true else -v) - rho * (m_b / above + v * both),
        (not_u if truthful else -u) - rho * (m_a / above + u * both),
        both - m / above,
    )
