"""How the members of a doubtful group who were not audited differ from the group as a whole.

The model's logit describes a whole group. In two cases the chances of its unaudited members need a
shift, which is linear in the regressors on the scale of log odds.

- The audit's findings have unequal weights or chances. It may then have been aimed at those who
  take part, whom the unaudited must lack. And a logit that was fitted with stabilised weights
  matches the real-weighted totals only if its formula is right.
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
from bayes_ppo.analysis.logit import Logit
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.intervals import critical_value
from bayes_ppo.design.weights import stabilised
from bayes_ppo.families.agnostic.audits import Audit
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.inference.logits import logistic
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.streams import Stream, normals
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

# These keep a shift finite where the unaudited cannot make up the change.
_INTERCEPT_SD = 5.0
_SLOPE_SD = 1.0
_RANK_TOLERANCE = 1e-10
_CONFLICT = 0.99  # an audit outside this interval overrules the checked yeses
_VAGUE = 2.0  # they then count for this many findings


def _log_odds(
    layout: AgnosticLayout, group: seen.Doubtful, thetas: Floats, rows: RowArrays
) -> Floats:
    return layout.log_odds(group, layout.stacked_values(thetas), rows.columns, rows.groups)


def _residual_totals(
    layout: AgnosticLayout, group: seen.Doubtful, audit: Audit, thetas: Floats, loadings: Floats
) -> Floats:
    """Σ loading × (finding − chance) over the audited, from `loadings` (k, rows) to (stack, k)."""
    totals = []
    for batch in in_batches(thetas, len(audit.found)):
        residuals = audit.found - logistic(_log_odds(layout, group, batch, audit.audited))
        totals.append(residuals @ loadings.T)
    return np.vstack(totals)


def _two_phase_change(
    layout: AgnosticLayout, group: seen.Doubtful, audit: Audit, thetas: Floats
) -> Floats:
    """What the two-phase estimator adds to the totals of the unaudited, as (stack, k).

    That is the findings' residuals, each weighted by those whom it stands for. The part that the
    fit's own score explains is left out, since the posterior has allowed for it. So nothing is left
    if the weights differ only between the levels of one factor in the formula.
    """
    columns = audit.audited.columns
    (chances,) = logistic(_log_odds(layout, group, thetas[:1], audit.audited))
    variances = chances * (1 - chances)
    wanted = columns * audit.stands_for
    in_score = columns * stabilised(audit.audited.weights / audit.chances, columns)
    slopes = np.linalg.pinv(in_score * variances @ columns.T, _RANK_TOLERANCE)
    explained = wanted * variances @ columns.T @ slopes @ in_score
    loadings = wanted - explained
    changes = _residual_totals(layout, group, audit, thetas, loadings)

    # The number who take part is changed in full, with any variance that the posterior lacks.
    by_formula = variances @ wanted[0] ** 2
    by_residuals = (audit.found - chances) ** 2 @ wanted[0] ** 2
    shortfall = max(max(by_formula, by_residuals) - variances @ explained[0] ** 2, 0.0)
    noise = np.append(0.0, normals(Stream.TWO_PHASE, np.arange(len(thetas) - 1), 1))
    numbers = changes[:, 0] + np.sqrt(shortfall) * noise

    # Its pattern over the regressors is noisy in a small audit, so it is shrunk (James and Stein).
    means = wanted @ variances / (wanted[0] @ variances)
    patterns = changes - np.outer(changes[:, 0], means)
    of_pattern = loadings - np.outer(means, loadings[0])
    covariance = of_pattern * variances @ of_pattern.T
    chi_square = patterns[0] @ np.linalg.pinv(covariance, _RANK_TOLERANCE) @ patterns[0]
    kept = max(1 - (layout.k - 1) / max(chi_square, 1e-12), 0.0)
    return np.outer(numbers, means) + kept * patterns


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
    residuals = _residual_totals(
        layout, group, audit, thetas, audit.audited.columns * audit.stands_for
    )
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
    precisions = np.append(_INTERCEPT_SD, np.full(layout.k - 1, _SLOPE_SD)) ** -2.0
    logit = Logit(rest.columns, rest.weights, np.diag(precisions))

    def offsets_and_totals(which: Ints) -> tuple[Floats, Floats]:
        offsets = _log_odds(layout, group, thetas[which], rest)
        return offsets, logit.totals(logistic(offsets)) + changes[which]

    offsets, (totals,) = offsets_and_totals(np.arange(1))
    typical = logit.solve(totals, offsets)
    (chances,) = logistic(offsets + typical @ rest.columns)
    covariance = np.linalg.inv(logit.curvature(chances))

    def solve(which: Ints) -> Floats:
        offsets, totals = offsets_and_totals(which)
        return logit.solve_many(totals, typical, covariance, offsets)

    return np.vstack(in_threads(solve, in_batches(np.arange(len(thetas)), len(rest.weights))))


def with_shifts(setup: Setup, layout: AgnosticLayout, thetas: Floats) -> Floats:
    """Completed θ with their shifts filled in. The first is the centre, and the rest are draws."""
    thetas = thetas.copy()
    for group, block in layout.shifts.items():
        audit = Audit.of(setup, group)
        if not (len(audit.unaudited_rows) and audit.stands_for.any()):
            continue
        if group is seen.UNCHECKED:
            changes = _unchecked_change(layout, audit, thetas)
        elif np.ptp(audit.chances) > 0 or np.ptp(audit.audited.weights) > 0:
            changes = _two_phase_change(layout, group, audit, thetas)
        else:
            continue
        thetas[:, block] = _shifts(layout, group, audit.unaudited.collapsed(), thetas, changes)
    return thetas
