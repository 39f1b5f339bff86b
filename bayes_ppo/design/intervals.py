"""The probabilities and multipliers behind a central interval."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.spec.options import is_number


def tails(ci_prob: float) -> tuple[float, float]:
    """The probabilities at the two ends of a central interval."""
    if not (is_number(ci_prob) and 0 < ci_prob < 1):
        raise SpecError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


def t_quantiles(probabilities: Floats, df: float | None) -> Floats:
    """The quantiles of t or, without degrees of freedom, of the standard normal."""
    return ndtri(probabilities) if df is None else stdtrit(df, probabilities)


def critical_value(ci_prob: float, df: float | None) -> float:
    """The normal multiplier or, given degrees of freedom, that of t."""
    _, upper = tails(ci_prob)
    return float(t_quantiles(np.array(upper), df))


def two_sided(z: ArrayLike, df: ArrayLike | None) -> Floats:
    """The two-sided p-value of a standardised gap, by the normal curve or by t."""
    if df is None:
        return 2 * ndtr(-np.abs(z))
    return 2 * stdtr(df, -np.abs(z))


def t_factor(df: ArrayLike) -> Floats:
    """How much wider a 95% interval is by t than by the normal curve."""
    return np.where(np.isinf(df), 1.0, stdtrit(df, 0.975) / ndtri(0.975))


def normal_scores(count: int) -> Floats:
    """Evenly spaced quantiles of the standard normal. As draws, they give steady tails."""
    return ndtri((np.arange(count) + 0.5) / count)


def as_normal_scores(draws: Floats) -> Floats:
    """Each column of draws, replaced by the `normal_scores` in the same order."""
    scores = np.empty_like(draws)
    np.put_along_axis(scores, draws.argsort(axis=0), normal_scores(len(draws))[:, None], axis=0)
    return scores
