"""A survey design, or an unequal audit, under the agnostic model.

The seen part is stretched to its sandwich covariance, as PPO's posterior is. That would not do for
an audit, which may have found no false no at all, and would also stretch the priors. So the audit's
likelihood is tempered instead, to the number of equally likely draws that it is worth.
"""

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.design.clustering import (
    borrowed_variance,
    in_few_clusters,
    indicators,
)
from bayes_ppo.design.few_clusters import FewClusters, find_few_clusters
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.kernel import AuditRows
from bayes_ppo.families.agnostic.parameters import unseen_values
from bayes_ppo.inference.covariance import stretched
from bayes_ppo.inference.optimiser import inverse_root
from bayes_ppo.survey.setup import Setup

# The weights' own design effect counts for this many findings, beside the one that was observed.
_PRIOR_EVENTS = 5.0


def _observed_variance(
    density: AgnosticDensity,
    completed: Floats,
    audit: AuditRows,
    group: seen.Doubtful,
    chances: Floats,
) -> float:
    """The variance under the design of Σ weight × (finding − chance), as the residuals show it.

    Parameters
    ----------
    completed : array (p,)
        The pilot estimate.
    audit, group
        A doubtful group's audit, and that group.
    chances
        Each audited member's fitted chance of taking part.
    """
    setup = density.setup
    rows = setup.rows
    survey_weights = density.seen_weights
    unseen = unseen_values(completed)
    takes_part = np.select(
        [rows.members(seen.NOES), rows.members(seen.UNPROVED)],
        [unseen.false_no_share, unseen.unproved_true_share],
        1.0,
    )

    # Each row's part in the error of the total of participants: by the audit, and by the answers.
    expansion = survey_weights[rows.members(group)].sum() / audit.audit_weights.sum()
    by_audit = np.zeros(len(rows.seen))
    by_audit[rows.audited(group)] = expansion * audit.audit_weights * (audit.found - chances)
    by_answers = survey_weights * (takes_part - np.average(takes_part, weights=survey_weights))
    deviations = rows.sampling.deviations(np.column_stack([by_audit, by_answers]))
    variance, covariance = (deviations.T @ deviations)[0]
    if setup.clustered:
        # Clusters rich in proved yeses are often rich in false noes, and the errors then add up.
        variance += 2 * max(covariance, 0.0)
    return variance / expansion**2


def _least_variance(setup: Setup, audited: Bools, standard_deviations: Floats) -> float:
    """A floor on that variance, from the standard deviation of each audited row's term.

    The residuals of an audit in one or two clusters sum to zero there, and show no clustering. So
    such an audit borrows the survey's intraclass correlation.
    """
    rows = setup.rows
    terms = np.zeros(len(rows.seen))
    terms[audited] = standard_deviations
    everyone = np.zeros(len(rows.seen), dtype=int)
    correlation = 0.0
    if setup.clustered and in_few_clusters(rows.sampling, terms, everyone)[0]:
        correlation = setup.design.intraclass_correlation(indicators(everyone))
    return borrowed_variance(rows.sampling, terms, everyone, correlation)[0]


def audit_scale(density: AgnosticDensity, theta: Floats, group: seen.Doubtful) -> float:
    """One over the design effect of a doubtful group's audit, at a pilot estimate.

    With weights w and fitted chances p, the likelihood takes the audit's score to have the variance
    Σ wp(1 − p). The design effect is the score's real variance over that, and is at least 1.
    """
    setup = density.setup
    layout = density.layout
    of_noes, of_unproved = density.audits
    audit = of_unproved if group is seen.UNPROVED else of_noes
    audited = setup.rows.audited(group)
    weights = audit.audit_weights
    if not (audited.any() and (setup.spec.design or np.ptp(weights) > 0)):
        return 1.0
    completed = density.completed(theta[None])
    values = layout.stacked_values(completed)
    columns = density.every_row.columns[:, audited]
    (chances,) = layout.status(group.code, values, columns, density.every_row.groups)
    binomial = np.maximum(chances * (1 - chances), 1e-12)

    # Few events say little of a variance, so it is shrunk towards that from the weights alone.
    observed = _observed_variance(density, completed[0], audit, group, chances)
    events = min(audit.found.sum(), (1 - audit.found).sum())
    pooled = events * observed + _PRIOR_EVENTS * weights**2 @ binomial
    variance = pooled / (events + _PRIOR_EVENTS)
    floor = _least_variance(setup, audited, weights * np.sqrt(binomial))
    scale = min(float(weights @ binomial / max(variance, floor)), 1.0)
    return scale / setup.design.t_factor**2


def _seen_scores(density: AgnosticDensity, theta: Floats) -> Floats:
    """Each row's weighted score in the coefficients of η and b, as (rows, 2k)."""
    rows = density.setup.rows
    columns = density.every_row.columns
    weights = density.seen_weights
    _, failed, proved = density.fitted_outcomes(theta)
    unchecked = rows.members(seen.UNCHECKED)
    fails = np.where(unchecked, failed / (failed + proved), rows.members(seen.UNPROVED))
    in_eta = weights * (rows.said_yes - failed - proved)
    in_b = weights * (failed - fails)
    return np.vstack([columns * in_eta, columns * in_b]).T


def _seen_information(density: AgnosticDensity, theta: Floats) -> Floats:
    """The multinomial logit's information in the coefficients of η and b, as (2k, 2k)."""
    rows = density.every_row
    no, failed, proved = density.fitted_outcomes(theta)

    def cross_products(curvatures: Floats) -> Floats:
        return rows.columns * (density.seen_weights * curvatures) @ rows.columns.T

    # A yes that was never checked says nothing of which kind it is.
    lost = np.where(rows.outcomes == seen.SAID_YES, failed * proved / (failed + proved) ** 2, 0.0)
    in_eta = cross_products(no * (1 - no))
    between = cross_products(-no * failed)
    in_b = cross_products(failed * (1 - failed) - lost)
    return np.block([[in_eta, between], [between, in_b]])


def adjust_seen(
    density: AgnosticDensity, theta: Floats, draws: Floats
) -> tuple[Floats, FewClusters | None]:
    """The draws, with those of the seen coefficients stretched to their sandwich covariance.

    With them comes what estimands need in order to allow for few clusters.
    """
    setup = density.setup
    count = 2 * density.layout.k  # the coefficients of η and b come first in θ
    prior_information = np.diag(density.priors.precision[:count])
    information = _seen_information(density, theta) + prior_information
    root = inverse_root(information, np.ones(count, dtype=bool))
    scores = _seen_scores(density, theta)
    deviations = setup.rows.sampling.deviations(scores) if setup.spec.design else scores
    middle = deviations.T @ deviations + prior_information
    adjusted = draws.reshape(-1, density.layout.size).copy()
    adjusted[:, :count] = stretched(adjusted[:, :count], root, middle, setup.design.t_factor)
    return adjusted.reshape(draws.shape), find_few_clusters(
        setup.design, setup.columns, scores, root
    )
