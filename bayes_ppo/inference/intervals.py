"""The probabilities and multipliers behind a central interval."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayes_ppo.errors import SpecError
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup


def tails(ci_prob: float) -> tuple[float, float]:
    """The probabilities at the two ends of a central interval."""
    if not (is_number(ci_prob) and 0 < ci_prob < 1):
        raise SpecError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


def critical_value(ci_prob: float, df: float | None) -> float:
    """The normal or, with few clusters, the t multiplier."""
    return float(ndtri(tails(ci_prob)[1]) if df is None else stdtrit(df, tails(ci_prob)[1]))


def two_sided(z: Any, df: Any) -> Any:
    """The two-sided p-value of a standardised gap, by the normal curve or by t."""
    return 2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z)))


def design_facts(setup: Setup) -> dict[str, Any]:
    """The degrees of freedom for intervals, where there are clusters."""
    return {"df": setup.rows.sampling.degrees_of_freedom} if setup.clustered else {}


def few_clusters_factor(setup: Setup) -> float:
    """How much wider a 95% interval is by t, with the design's degrees of freedom."""
    return critical_value(0.95, design_facts(setup).get("df")) / critical_value(0.95, None)
