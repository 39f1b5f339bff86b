"""A survey design, or an unequal audit, under the agnostic model.

The seen part is stretched to its sandwich covariance, as PPO's posterior is. That would not do for
an audit, which may have found no false no at all, and would also stretch the priors. So the audit's
likelihood is tempered instead, to the number of equally likely draws that it is worth. With varying
intercepts the seen part is tempered too, district by district (see `pooling_weights`).
"""

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.parameters import unseen_values
from bayes_ppo.inference.covariance import stretched
from bayes_ppo.inference.few_clusters import FewClusters, find_few_clusters
from bayes_ppo.inference.intervals import few_clusters_factor
from bayes_ppo.inference.optimiser import inverse_root
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    in_few_clusters,
    indicators,
    intraclass_correlation,
)

# The weights' own design effect counts for this many findings, beside the one that was observed.
_PRIOR_EVENTS = 5.0


def audit_scale(target: AgnosticDensity, theta: Floats, group: seen.Doubtful) -> float:
    """One over the design effect of a doubtful group's audit, at a pilot estimate."""
    setup, layout, every = target.setup, target.layout, target.every_row
    rows, audit = setup.rows, target.audits[group is seen.UNPROVED]
    audited, weights = rows.audited(group), audit.audit_weights
    if not (audited.any() and (setup.spec.design or np.ptp(weights) > 0)):
        return 1.0
    completed = target.completed(theta[None])
    values = layout.stacked_values(completed)
    (chances,) = layout.status(group.code, values, every.columns[:, audited], every.groups)
    unseen = unseen_values(completed[0])
    noise = np.maximum(chances * (1 - chances), 1e-12)

    # Each row's part in the error of the total of participants: by the audit, and by the answers.
    errors = np.zeros((len(rows.seen), 2))
    expansion = audit.weights.sum() / weights.sum()
    errors[audited, 0] = expansion * weights * (audit.found - chances)
    outcome = np.select(
        [rows.members(seen.NOES), rows.members(seen.UNPROVED)],
        [unseen.false_no_share, unseen.unproved_true_share],
        1.0,
    )
    errors[:, 1] = every.weights * (outcome - np.average(outcome, weights=every.weights))
    deviations = rows.sampling.deviations(errors)
    (own, shared), _ = deviations.T @ deviations
    # Clusters rich in proved yeses are often rich in false noes, and the two errors then add up.
    observed = (own + 2 * max(shared, 0.0) * setup.clustered) / expansion**2

    events = min(audit.found.sum(), (1 - audit.found).sum())
    variance = (events * observed + _PRIOR_EVENTS * weights**2 @ noise) / (events + _PRIOR_EVENTS)
    # The residuals of an audit in one or two clusters sum to zero there, and show no clustering.
    terms, everyone = np.zeros(len(rows.seen)), np.zeros(len(rows.seen), dtype=int)
    terms[audited] = weights * np.sqrt(noise)
    few = setup.clustered and in_few_clusters(rows.sampling, terms, everyone)[0]
    correlation = intraclass_correlation(rows, indicators(everyone)) if few else 0.0
    floor = borrowed_variance(rows.sampling, terms, everyone, correlation)[0]
    return min(float(weights @ noise / max(variance, floor)), 1.0) / few_clusters_factor(setup) ** 2


def seen_scores(target: AgnosticDensity, theta: Floats) -> Floats:
    """Each row's weighted score in the coefficients of η and b, as (rows, 2k)."""
    every, rows = target.every_row, target.setup.rows
    _, failed, proved = target.fitted_outcomes(theta)
    unchecked = rows.members(seen.UNCHECKED)
    fails = np.where(unchecked, failed / (failed + proved), rows.members(seen.UNPROVED))
    residuals = (rows.said_yes - failed - proved, failed - fails)
    return np.vstack([every.columns * (every.weights * r) for r in residuals]).T


def seen_information(target: AgnosticDensity, theta: Floats) -> Floats:
    """The information in the coefficients of η and b, from the seen part and from their priors."""
    every, count = target.every_row, 2 * target.layout.k
    no, failed, proved = target.fitted_outcomes(theta)
    # A yes that was never checked says nothing of which kind it is.
    lost = (every.outcomes == seen.SAID_YES) * failed * proved / (failed + proved) ** 2
    bends = [[no * (1 - no), -no * failed], [-no * failed, failed * (1 - failed) - lost]]
    blocks = [[every.columns * (every.weights * b) @ every.columns.T for b in row] for row in bends]
    return np.block(blocks) + np.diag(target.priors.precision[:count])


def adjust_seen(
    target: AgnosticDensity, theta: Floats, draws: Floats
) -> tuple[Floats, FewClusters | None]:
    """The draws, with those of the seen coefficients stretched to their sandwich covariance.

    With them comes what estimands need in order to allow for few clusters.
    """
    layout, setup, count = target.layout, target.setup, 2 * target.layout.k
    scores = seen_scores(target, theta)
    deviations = setup.rows.sampling.deviations(scores) if setup.spec.design else scores
    middle = deviations.T @ deviations + np.diag(target.priors.precision[:count])
    root = inverse_root(seen_information(target, theta), np.ones(count, dtype=bool))
    adjusted = draws.reshape(-1, layout.size).copy()
    adjusted[:, :count] = stretched(adjusted[:, :count], root, middle, few_clusters_factor(setup))
    return adjusted.reshape(draws.shape), find_few_clusters(setup, scores, root)
