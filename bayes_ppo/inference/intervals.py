"""The probabilities and multipliers behind a central interval."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup


def tails(ci_prob: float) -> tuple[float, float]:
    """The probabilities at the two ends of a central interval."""
    if not (is_number(ci_prob) and 0 < ci_prob < 1):
        raise SpecError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


def critical_value(ci_prob: float, df: float | None) -> float:
    """The normal multiplier or, given degrees of freedom, that of t."""
    _, upper = tails(ci_prob)
    return float(ndtri(upper) if df is None else stdtrit(df, upper))


def two_sided(z: ArrayLike, df: ArrayLike | None) -> Floats:
    """The two-sided p-value of a standardised gap, by the normal curve or by t."""
    if df is None:
        return 2 * ndtr(-np.abs(z))
    return 2 * stdtr(df, -np.abs(z))


def few_clusters_factor(setup: Setup) -> float:
    """How much wider a 95% interval is by t, with the design's degrees of freedom."""
    return critical_value(0.95, setup.degrees_of_freedom) / critical_value(0.95, None)


def normal_scores(count: int) -> Floats:
    """Evenly spaced quantiles of the standard normal. As draws, they give steady tails."""
    return ndtri((np.arange(count) + 0.5) / count)
