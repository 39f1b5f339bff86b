"""Whether an audit of the noes agrees with a PO or PPO fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.intervals import two_sided
from bayes_ppo.errors import Problem
from bayes_ppo.estimands.uncertainty import combine, points
from bayes_ppo.inference.estimates import Estimates

_SIGNIFICANCE_LEVEL = 0.01
_DRAWS = 400
# These keep the deviance and its scale finite where the fit is certain of every audited row.
_LEAST_COUNT = 1e-6
_LEAST_VARIANCE = 1e-6
_SMALLEST_P_SHOWN = 1e-300


class AuditTest(NamedTuple):
    """The weighted count of false noes found, the count expected, and the p-value of the gap."""

    observed: float
    expected: float
    p_value: float


def _false_no_chances(fitted: Estimates, audited: Ints) -> Floats:
    """The chance that each audited no is false, at `points`, as (points, audited rows)."""
    setup = fitted.setup
    columns = setup.columns[:, audited]
    groups = setup.group_codes(setup.rows.frame.iloc[audited])
    values = fitted.layout.stacked_values(points(fitted, _DRAWS))
    return fitted.layout.status(seen.SAID_NO, values, columns, groups)


def _fitted_chances(fitted: Estimates, chances_at_points: Floats) -> Floats:
    """The chances at the estimate, or their posterior mean. Those points come first."""
    if fitted.draws is None:
        return chances_at_points[0]
    draw_count = len(fitted.some_draws(_DRAWS))
    return chances_at_points[:draw_count].mean(axis=0)


def _design_variance(fitted: Estimates, audited: Ints, audited_residuals: Floats) -> float:
    """The variance under the survey's design of the total of the audited rows' residuals."""
    rows = fitted.setup.rows
    residuals = np.zeros((len(rows.seen), 1))
    residuals[audited, 0] = audited_residuals
    return float(np.sum(rows.sampling.deviations(residuals) ** 2))


def _variance_of_expected(fitted: Estimates, chances_at_points: Floats, weights: Floats) -> float:
    """The variance that the expected count owes to the uncertainty in θ."""
    counts_at_points = chances_at_points @ weights[:, None]
    table = combine(fitted, counts_at_points, pd.Index(["expected"])).frame(0.95)
    return table.loc["expected", "std_error"] ** 2


def audit_test(fitted: Estimates) -> AuditTest:
    """Test the false noes that an audit found against those that the fit expects.

    The fit has already leant towards the audit, which takes the variance of its expected count out
    of the gap's. The signed root of the binomial deviance stands in for the gap, since counts may
    be small. It is rescaled from the binomial's variance to the gap's own.
    """
    setup = fitted.setup
    rows = setup.rows
    audited = np.flatnonzero(rows.audited())
    audit_size = len(audited)
    weights = (rows.sampling.weights * rows.audit_weights())[audited]
    weights = weights / weights.mean()
    is_false_no = rows.seen[audited] == seen.FALSE_NO
    chances_at_points = _false_no_chances(fitted, audited)
    chances = _fitted_chances(fitted, chances_at_points)
    observed = weights @ is_false_no
    expected = float(np.clip(weights @ chances, _LEAST_COUNT, audit_size - _LEAST_COUNT))

    variance = float(weights**2 @ (chances * (1 - chances))) + _LEAST_VARIANCE
    if setup.needs_sandwich:
        mean_gap = (observed - expected) / audit_size
        centred_residuals = weights * (is_false_no - chances - mean_gap)
        variance = max(variance, _design_variance(fitted, audited, centred_residuals))
    elif setup.spec.check.audit:
        reduced_variance = variance - _variance_of_expected(fitted, chances_at_points, weights)
        variance = max(reduced_variance, variance / 2)

    false_no_term = rel_entr(observed, expected)
    true_no_term = rel_entr(audit_size - observed, audit_size - expected)
    deviance = max(2 * (false_no_term + true_no_term), 0)
    z_score = np.sqrt(deviance * expected * (1 - expected / audit_size) / variance)
    return AuditTest(float(observed), expected, float(two_sided(z_score, fitted.df)))


def audit_problems(fitted: Estimates) -> Iterator[Problem]:
    """A large survey's shape can outvote a small audit, so hold the two against each other."""
    if not fitted.setup.rows.audited().any():
        return
    test = audit_test(fitted)
    if test.p_value < _SIGNIFICANCE_LEVEL:
        weighted = " (weighted)" if fitted.setup.needs_sandwich else ""
        direction = "low" if test.observed > test.expected else "high"
        p_value = max(test.p_value, _SMALLEST_P_SHOWN)
        yield Problem(
            "audit_conflict",
            f"The audit found {test.observed:.0f} false noes{weighted} where this fit expects "
            f"{test.expected:.1f} (p = {p_value:.1g}). The model's assumed shape has outvoted the "
            f"audit, so its prevalence is too {direction}. Use agnostic(), in which only the audit "
            "speaks of false noes.",
        )
