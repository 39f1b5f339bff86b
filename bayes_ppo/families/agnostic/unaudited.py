"""How the members of a doubtful group who were not audited differ from the group as a whole.

The model's logit describes a whole group. In two cases the chances of its unaudited members need a
shift, which is linear in the regressors on the scale of log odds.

- An audit with unequal chances may have been aimed at those who take part. It then holds a surplus
  of them, which the unaudited must lack.
- The likelihood takes the unchecked yeses to be like the checked ones. An audit of them says more.

Either way the audit gives a change in the totals Σ weight × status × regressor of the unaudited,
and the shift is the one that brings it about. With a large audit, the completed rows then have the
totals of the two-phase regression estimator (Särndal, Swensson and Wretman, "Model Assisted Survey
Sampling", chapter 9).
"""

import numpy as np
from scipy.special import betaincinv
from scipy.stats import rankdata

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.audits import Audit
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.inference.intervals import critical_value
from bayes_ppo.inference.logits import Logit, Regressors, logistic
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

# These keep a shift finite where the unaudited cannot make up the change.
_INTERCEPT_SD = 5.0
_SLOPE_SD = 1.0
_CONFLICT = 0.99  # an audit outside this interval overrules the checked yeses
_VAGUE = 2.0  # they then count for this many findings


def _log_odds(
    layout: AgnosticLayout, group: seen.Doubtful, thetas: Floats, rows: RowArrays
) -> Floats:
    return layout.log_odds(group, layout.stacked_values(thetas), rows.columns, rows.groups)


def _residual_totals(
    layout: AgnosticLayout, group: seen.Doubtful, audit: Audit, thetas: Floats, weights: Floats
) -> Floats:
    """Σ weight × (finding − chance) × regressor over the audited, as (stack, k)."""
    totals = []
    for batch in in_batches(thetas, len(weights)):
        residuals = audit.found - logistic(_log_odds(layout, group, batch, audit.audited))
        totals.append((weights * residuals) @ audit.audited.columns.T)
    return np.vstack(totals)


def _surplus(layout: AgnosticLayout, group: seen.Doubtful, audit: Audit, thetas: Floats) -> Floats:
    """What the audit found beyond one that drew everyone with the same chance, as (stack, k).

    That chance is a mean of the real ones, in which each counts by its part in the variance of the
    estimate. So the rows that were certain to be drawn lend no precision to the others.
    """
    variances = (audit.audited.weights / audit.chances) ** 2
    typical_chance = np.average(audit.chances, weights=variances)
    weights = audit.audited.weights * (1 - typical_chance / audit.chances)
    return _residual_totals(layout, group, audit, thetas, weights)


def _unchecked_change(layout: AgnosticLayout, audit: Audit, thetas: Floats) -> Floats:
    """What their audit adds to the totals of the unchecked yeses who are left, as (stack, k).

    The checked yeses give their share who take part about a beta distribution, and the audit adds
    counts to it. Each draw keeps its rank, so that it still goes with the other parameters.
    """
    group = seen.UNCHECKED
    rest = audit.unaudited
    size = rest.weights.sum()
    shares = np.concatenate(
        [
            logistic(_log_odds(layout, group, batch, rest)) @ rest.weights / size
            for batch in in_batches(thetas, len(rest.weights))
        ]
    )
    residuals = _residual_totals(layout, group, audit, thetas, audit.stands_for)
    residuals /= audit.stands_for.sum()
    mean_residuals = residuals[:, 0]  # the first regressor is the constant

    (at_centre,) = logistic(_log_odds(layout, group, thetas[:1], audit.audited))
    everyone = np.zeros(len(at_centre), dtype=int)
    (findings,) = audit.effective_sizes(audit.found - at_centre, everyone, 1)
    found = np.clip(shares[0] + mean_residuals[0], 0, 1)
    expected = shares.mean()
    binomial = expected * (1 - expected)
    # By the method of moments, a beta of this mean and variance is worth so many findings.
    worth = max(binomial / max(shares.var(), 1e-12) - 1, _VAGUE)
    error = np.sqrt(binomial * (1 / worth + 1 / findings))
    if abs(found - expected) > critical_value(_CONFLICT, None) * error:
        worth = _VAGUE

    ranks = (rankdata(shares) - 0.5) / len(shares)
    successes = worth * expected + findings * found
    updated = betaincinv(successes, worth + findings - successes, ranks)
    means = rest.columns @ rest.weights / size
    of_pattern = findings / (findings + worth) * (residuals - np.outer(mean_residuals, means))
    return size * (np.outer(updated - shares, means) + of_pattern)


def _shifts(
    layout: AgnosticLayout, group: seen.Doubtful, rest: RowArrays, thetas: Floats, changes: Floats
) -> Floats:
    """The coefficients that change the totals of the `rest` by `changes`, as (stack, k)."""
    regressors = Regressors(rest.columns, rest.groups)
    precisions = np.append(_INTERCEPT_SD, np.full(layout.k - 1, _SLOPE_SD)) ** -2.0
    logit = Logit(regressors, rest.weights, precisions)

    def offsets_and_totals(which: Ints) -> tuple[Floats, Floats]:
        offsets = _log_odds(layout, group, thetas[which], rest)
        return offsets, regressors.totals(rest.weights * logistic(offsets)) + changes[which]

    offsets, (totals,) = offsets_and_totals(np.arange(1))
    typical = logit.solve(totals, offsets)
    (chances,) = logistic(offsets + regressors.index(typical[None]))
    covariance = np.linalg.inv(logit.curvature(chances))

    def solve(which: Ints) -> Floats:
        offsets, totals = offsets_and_totals(which)
        return logit.solve_many(totals, typical, covariance, offsets)

    return np.vstack(in_threads(solve, in_batches(np.arange(len(thetas)), len(rest.weights))))


def with_shifts(setup: Setup, thetas: Floats) -> Floats:
    """Completed θ with their shifts filled in. The first is the centre, and the rest are draws."""
    layout = AgnosticLayout(setup)
    thetas = thetas.copy()
    for group, block in layout.shifts.items():
        audit = Audit.of(setup, group)
        if not (len(audit.unaudited_rows) and audit.stands_for.any()):
            continue
        if group is seen.UNCHECKED:
            changes = _unchecked_change(layout, audit, thetas)
        elif np.ptp(audit.chances) > 0:
            changes = -_surplus(layout, group, audit, thetas)
        else:
            continue
        thetas[:, block] = _shifts(layout, group, audit.unaudited.collapsed(), thetas, changes)
    return thetas
