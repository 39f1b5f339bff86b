"""Whether an audit of the noes agrees with a PO or PPO fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, rel_entr

from bayes_ppo import seen
from bayes_ppo.errors import Problem
from bayes_ppo.estimands.quantity import combine, points
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import two_sided

_LEVEL = 0.01
_DRAWS = 400


def audit_test(fitted: Estimates) -> tuple[float, float, float]:
    """The false noes found, those expected, and the p-value of the gap.

    The fit has already leant towards the audit, which takes the variance of its expected count out
    of the gap's. The signed root of the deviance stands in for the gap, since counts may be small.
    """
    setup, rows, layout = fitted.setup, fitted.setup.rows, fitted.layout
    audited = np.flatnonzero(rows.audited())
    weights = (rows.sampling.weights * rows.audit_weights())[audited]
    weights, found = weights / weights.mean(), rows.seen[audited] == seen.FALSE_NO
    given = (setup.columns[:, audited], setup.group_codes(rows.frame.iloc[audited]))
    values = layout.stacked(points(fitted, _DRAWS))
    false, true = (
        layout.log_chances(np.full(len(audited), code), values, *given)
        for code in (seen.FALSE_NO, seen.TRUE_NO)
    )
    stack = expit(false - true)
    chances = (
        stack[0] if fitted.draws is None else stack[: len(fitted.some_draws(_DRAWS))].mean(axis=0)
    )
    count, observed, expected = len(audited), weights @ found, weights @ chances
    expected = float(np.clip(expected, 1e-6, count - 1e-6))

    variance = weights**2 @ (chances * (1 - chances)) + 1e-6
    if setup.needs_sandwich:
        residuals = np.zeros((len(rows.seen), 1))
        residuals[audited, 0] = weights * (found - chances - (observed - expected) / count)
        variance = max(variance, np.sum(rows.sampling.deviations(residuals) ** 2))
    elif setup.spec.validated.audit:
        total = combine(fitted, stack @ weights[:, None], np.arange(1)).frame(0.95)
        variance = max(variance - total["std_error"].iloc[0] ** 2, variance / 2)
    deviance = 2 * (rel_entr(observed, expected) + rel_entr(count - observed, count - expected))
    z = np.sqrt(max(deviance, 0) * expected * (1 - expected / count) / variance)
    return float(observed), expected, float(two_sided(z, fitted.facts.get("df")))


def audit_problems(fitted: Estimates) -> Iterator[Problem]:
    """A large survey's shape can outvote a small audit, so hold the two against each other."""
    if not fitted.setup.rows.audited().any():
        return
    observed, expected, p_value = audit_test(fitted)
    if p_value < _LEVEL:
        weighted = " (weighted)" * fitted.setup.needs_sandwich
        yield Problem(
            "audit_conflict",
            f"The audit found {observed:.0f} false noes{weighted} where this fit expects "
            f"{expected:.1f} (p = {max(p_value, 1e-300):.1g}). The model's assumed shape has "
            "outvoted the audit, so its prevalence is too "
            f"{'low' if observed > expected else 'high'}. Use agnostic(), in which only the audit "
            "speaks of false noes.",
        )
