"""The probabilities and multipliers behind a central interval."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayes_ppo.errors import SpecError
from bayes_ppo.spec.options import is_number


def tails(ci_prob: float) -> tuple[float, float]:
    """The probabilities at the two ends of a central interval."""
    if not (is_number(ci_prob) and 0 < ci_prob < 1):
        raise SpecError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


def critical_value(ci_prob: float, df: float | None) -> float:
    """The normal or, with few clusters, the t multiplier."""
    return float(ndtri(tails(ci_prob)[1]) if df is None else stdtrit(df, tails(ci_prob)[1]))


def two_sided(z: Any, df: float | None) -> Any:
    """The two-sided p-value of a standardised gap, by the normal curve or by t."""
    return 2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z)))
