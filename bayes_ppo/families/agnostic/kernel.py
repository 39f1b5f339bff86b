"""The agnostic model's log posterior density, which its sampler and its optimiser both call.

`parameters` describes the parameter vector θ.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.cells import audit_total, seen_total
from bayes_ppo.families.agnostic.unseen import (
    RECORD,
    Unseen,
    assumptions,
    doubtful_shares,
    has_outside_figure,
)
from bayes_ppo.likelihood.jit import helper, kernel

_DIFFERENCE_STEP = 1e-6


class AuditRows(NamedTuple):
    """A doubtful group's rows, as `audit_total` takes them. All are empty if none was audited."""

    columns: Floats
    weights: Floats
    found: Floats
    audit_weights: Floats


class AgnosticPriorTerms(NamedTuple):
    """Independent priors.

    Attributes
    ----------
    mean, precision
        Of each element of θ.
    tail_scale
        s for each slope that is s·sinh(θ/s), and 0 for every other element.
    """

    mean: Floats
    precision: Floats
    tail_scale: Floats


class AgnosticInputs(NamedTuple):
    """All that the density needs besides θ."""

    columns: Floats
    outcomes: Ints
    weights: Floats
    audits: tuple[AuditRows, AuditRows]
    priors: AgnosticPriorTerms
    unseen: Unseen


@kernel
def agnostic_log_prior(theta: Floats, priors: AgnosticPriorTerms) -> tuple[float, Floats]:
    """The log prior, up to a constant, and its gradient."""
    value, gradient = 0.0, np.empty(len(theta))
    for i in range(len(theta)):
        gradient[i] = priors.precision[i] * (priors.mean[i] - theta[i])
        value -= 0.5 * gradient[i] * (priors.mean[i] - theta[i])
    return value, gradient


@helper
def _add_audit(
    theta: Floats, inputs: AgnosticInputs, group: int, share: float, gradient: Floats
) -> tuple[float, float]:
    """One doubtful group's audit: its log likelihood, and the slope of that in its `share`.

    Its slopes in θ are added to `gradient`.
    """
    audit = inputs.audits[group]
    if not len(audit.found):
        return 0.0, 0.0
    k = len(inputs.columns)
    seen_first = group * k
    first = 2 * k + group * (k + 1)
    similarity = theta[first + k]
    slopes, stretch = np.zeros(k), np.ones(k)
    for i in range(1, k):
        slopes[i], scale = theta[first + i], inputs.priors.tail_scale[first + i]
        if scale:
            deviate = max(-30.0, min(30.0, slopes[i] / scale))
            slopes[i], stretch[i] = scale * math.sinh(deviate), math.cosh(deviate)
        slopes[i] += similarity * theta[seen_first + i]
    total, of_slopes, of_share = audit_total(
        slopes, share, audit.columns, audit.weights, audit.found, audit.audit_weights
    )
    for i in range(1, k):
        gradient[seen_first + i] += similarity * of_slopes[i]
        gradient[first + i] += stretch[i] * of_slopes[i]
        gradient[first + k] += theta[seen_first + i] * of_slopes[i]
    return total, of_share


@helper
def _shares_at(
    unseen: Unseen, noes_deviate: float, unproved_deviate: float
) -> tuple[float, float, float]:
    """Each doubtful group's share who take part, and the log density of any outside figures."""
    assumed = assumptions(unseen, noes_deviate, unproved_deviate)
    of_noes, of_unproved = doubtful_shares(unseen, assumed, unseen.raw_shares)
    return of_noes, of_unproved, assumed.log_evidence


@kernel
def agnostic_log_density(
    theta: Floats, inputs: AgnosticInputs, _extra: Floats
) -> tuple[float, Floats, float]:
    """The log density, its gradient, and the log likelihood."""
    k = len(inputs.columns)
    prior, gradient = agnostic_log_prior(theta, inputs.priors)
    seen_values = np.empty((2, k))
    for i in range(2 * k):
        seen_values[i // k, i % k] = theta[i]
    loglik, of_seen = seen_total(seen_values, inputs.columns, inputs.outcomes, inputs.weights)
    for i in range(2 * k):
        gradient[i] += of_seen[i // k, i % k]

    unseen = inputs.unseen
    has_audit = len(inputs.audits[0].found) + len(inputs.audits[1].found) > 0
    if not (has_audit or has_outside_figure(unseen)):
        return prior + loglik, gradient, loglik

    group_count = 1 if unseen.check == RECORD else 2
    noes_deviate = theta[2 * k]
    unproved_deviate = theta[3 * k + 1] if group_count == 2 else 0.0
    of_noes, of_unproved, evidence = _shares_at(unseen, noes_deviate, unproved_deviate)
    slopes = np.zeros(2)
    for group in range(group_count):
        share = of_unproved if group else of_noes
        total, slopes[group] = _add_audit(theta, inputs, group, share, gradient)
        loglik += total

    # The chain rule, by forward differences: the quantile functions have no simple derivative.
    for group in range(group_count):
        moved_noes, moved_unproved, moved_evidence = _shares_at(
            unseen,
            noes_deviate + (group == 0) * _DIFFERENCE_STEP,
            unproved_deviate + (group == 1) * _DIFFERENCE_STEP,
        )
        change = slopes[0] * (moved_noes - of_noes) + slopes[1] * (moved_unproved - of_unproved)
        change += moved_evidence - evidence
        gradient[2 * k + group * (k + 1)] += change / _DIFFERENCE_STEP
    return prior + loglik + evidence, gradient, loglik
