"""The agnostic model's log posterior density, which its sampler and its optimiser both call.

`parameters` describes the parameter vector θ.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.cells import audit_total, seen_total
from bayes_ppo.likelihood.jit import kernel

# Nothing seen says how groups differ in who is true, so each is like a level of a factor.
UNSEEN_GROUP_SD = 0.4


class AuditRows(NamedTuple):
    """A doubtful group's rows, as `audit_total` takes them. All are empty if none was audited."""

    columns: Floats
    groups: Ints
    weights: Floats
    found: Floats
    audit_weights: Floats


class AgnosticPriorTerms(NamedTuple):
    """Independent priors.

    Attributes
    ----------
    mean, precision
        Of each element of θ. The groups' log standard deviations have a precision of 0.
    tail_scale
        s for each slope that is s·sinh(θ/s), and 0 for every other element.
    group_sds, group_sd_scale
        Where θ has those log standard deviations, and the scale of their half-normal prior.
    """

    mean: Floats
    precision: Floats
    tail_scale: Floats
    group_sds: Ints
    group_sd_scale: float


class AgnosticInputs(NamedTuple):
    """All that the density needs besides θ. `jacobian` is true for sampling, and false for MAP."""

    columns: Floats
    groups: Ints
    outcomes: Ints
    weights: Floats
    group_count: int
    audits: tuple[AuditRows, AuditRows]
    priors: AgnosticPriorTerms
    jacobian: bool


@kernel
def agnostic_log_prior(
    theta: Floats, priors: AgnosticPriorTerms, jacobian: bool
) -> tuple[float, Floats]:
    """The log prior, up to a constant, and its gradient."""
    value, gradient = 0.0, np.empty(len(theta))
    for i in range(len(theta)):
        gradient[i] = priors.precision[i] * (priors.mean[i] - theta[i])
        value -= 0.5 * gradient[i] * (priors.mean[i] - theta[i])
    for position in priors.group_sds:
        square = (math.exp(theta[position]) / priors.group_sd_scale) ** 2
        value += jacobian * theta[position] - square / 2
        gradient[position] += jacobian - square
    return value, gradient


@kernel
def agnostic_log_density(
    theta: Floats, inputs: AgnosticInputs, shares: Floats
) -> tuple[float, Floats, Floats, float]:
    """The log density, its gradients in θ and in `shares`, and the log likelihood.

    `shares` has the share of each doubtful group that takes part. The caller derives them from θ.
    """
    k, count = len(inputs.columns), inputs.group_count
    sds = 2 * k + len(shares) * (k + 1)
    deviates = sds + 2

    prior, gradient = agnostic_log_prior(theta, inputs.priors, inputs.jacobian)

    values = np.empty((2, k + count))
    for j in range(2):
        for i in range(k):
            values[j, i] = theta[j * k + i]
        for i in range(count):
            values[j, k + i] = math.exp(theta[sds + j]) * theta[deviates + j * count + i]
    record = len(shares) == 1  # see `AgnosticLayout.coefficients`
    for i in range(k, k + count):
        values[1, i] += record * values[0, i]
    loglik, of_values = seen_total(
        values, inputs.columns, inputs.groups, inputs.outcomes, inputs.weights
    )

    of_shares = np.zeros(len(shares))
    for j in range(len(shares)):
        audit = inputs.audits[j]
        if not len(audit.found):
            continue
        first, own_deviates = 2 * k + j * (k + 1), deviates + (2 + j) * count - k
        similarity, own, stretch = theta[first + k], np.zeros(k + count), np.ones(k)
        for i in range(1, k):
            own[i], scale = theta[first + i], inputs.priors.tail_scale[first + i]
            if scale:
                deviate = max(-30.0, min(30.0, own[i] / scale))
                own[i], stretch[i] = scale * math.sinh(deviate), math.cosh(deviate)
        for i in range(k, k + count):
            own[i] = UNSEEN_GROUP_SD * theta[own_deviates + i]
        for i in range(1, k + count):
            own[i] += similarity * values[j, i]
        total, of_own, of_shares[j] = audit_total(
            own,
            shares[j],
            audit.columns,
            audit.groups,
            audit.weights,
            audit.found,
            audit.audit_weights,
        )
        loglik += total
        for i in range(1, k + count):
            of_values[j, i] += similarity * of_own[i]
            gradient[first + k] += values[j, i] * of_own[i]
            if i < k:
                gradient[first + i] += stretch[i] * of_own[i]
            else:
                gradient[own_deviates + i] += UNSEEN_GROUP_SD * of_own[i]

    for i in range(k, k + count):
        of_values[0, i] += record * of_values[1, i]
        values[1, i] -= record * values[0, i]
    for j in range(2):
        for i in range(k):
            gradient[j * k + i] += of_values[j, i]
        for i in range(count):
            gradient[deviates + j * count + i] += math.exp(theta[sds + j]) * of_values[j, k + i]
            gradient[sds + j] += values[j, k + i] * of_values[j, k + i]
    return prior + loglik, gradient, of_shares, loglik
