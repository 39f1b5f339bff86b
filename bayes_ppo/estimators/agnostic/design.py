"""A survey design, or an unequal audit, under the agnostic model.

The seen part is stretched to its sandwich covariance, as PPO's posterior is. That would not do for
an audit, which may have found no false no at all, and would also stretch the priors. So the audit's
likelihood is tempered instead, to the number of equally likely draws that it is worth.
"""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.agnostic.layout import SHARE
from bayes_ppo.estimators.agnostic.target import AgnosticTarget
from bayes_ppo.estimators.intervals import few_clusters_factor
from bayes_ppo.estimators.maxima.climb import inverse_root
from bayes_ppo.estimators.sampling.design import stretched
from bayes_ppo.likelihood.agnostic import seen_chances, solve_intercept
from bayes_ppo.seen import PROVED, SAID_YES

# The weights' own design effect counts for this many false noes, beside the one that was observed.
_PRIOR_EVENTS = 5.0


def audit_scale(target: AgnosticTarget, theta: Floats) -> float:
    """One over the audit's design effect, at a pilot estimate."""
    setup, layout, audited = target.setup, target.layout, target.audited
    if not (len(audited) and setup.needs_sandwich):
        return 1.0
    rows, noes, weights = setup.rows, target.noes, target.audit_weights
    coefficients, share = target.coefficients(theta), target.completed(theta[None])[0, SHARE]
    index = layout.indices(coefficients, noes.columns, noes.groups)[0, 2]
    chances = solve_intercept(index, noes.weights, share)[1][: len(audited)]
    noise = chances * (1 - chances)

    # Each row's part in the error of the total of participants: among the noes, and the yeses.
    errors = np.zeros((len(rows.seen), 2))
    expansion = noes.weights.sum() / weights.sum()
    errors[audited, 0] = expansion * weights * (target.found - chances)
    every = target.every_row
    _, failed, proved = seen_chances(layout.indices(coefficients, every.columns, every.groups)[0])
    outcome = np.where(rows.seen == SAID_YES, proved / (failed + proved), rows.seen == PROVED)
    outcome += share * ~rows.said_yes
    errors[:, 1] = every.weights * (outcome - np.average(outcome, weights=every.weights))
    deviations = rows.sampling.deviations(errors)
    (own, shared), _ = deviations.T @ deviations
    # Clusters rich in proved yeses are often rich in false noes, and the two errors then add up.
    observed = (own + 2 * max(shared, 0.0) * setup.clustered) / expansion**2

    events = min(target.found.sum(), (1 - target.found).sum())
    variance = (events * observed + _PRIOR_EVENTS * weights**2 @ noise) / (events + _PRIOR_EVENTS)
    return float(weights @ noise / variance) / few_clusters_factor(setup) ** 2


def adjust_seen(target: AgnosticTarget, theta: Floats, draws: Floats) -> Floats:
    """The draws, with those of the seen coefficients stretched to their sandwich covariance."""
    layout, setup, count = target.layout, target.setup, 2 * target.layout.k
    scores = target.seen_scores(theta)
    scores = setup.rows.sampling.deviations(scores) if setup.spec.design else scores
    prior = np.diag(target.priors.precision[:count])
    information = prior + target.seen_information(theta)
    root = inverse_root(information, np.ones(count, dtype=bool))
    adjusted = draws.reshape(-1, layout.size).copy()
    adjusted[:, :count] = stretched(
        adjusted[:, :count], root, scores.T @ scores + prior, few_clusters_factor(setup)
    )
    return adjusted.reshape(draws.shape)
