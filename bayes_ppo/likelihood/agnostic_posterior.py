"""The agnostic model's log posterior density, which its sampler and its optimiser both call.

`estimators.agnostic.layout` describes the parameter vector θ.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.agnostic import audit_total, seen_total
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


class AgnosticInputs(NamedTuple):
    """The rows, and the priors.

    Attributes
    ----------
    mean, precision
        Of each element of θ. The groups' log standard deviations have a precision of 0.
    tail_scale
        s for each slope that is s·sinh(θ/s), and 0 for every other element.
    group_sd_scale, jacobian
        The half-normal prior of the groups' standard deviations, and 1 if it is a density of θ.
    """

    columns: Floats
    groups: Ints
    outcomes: Ints
    weights: Floats
    audits: tuple[AuditRows, AuditRows]
    mean: Floats
    precision: Floats
    tail_scale: Floats
    group_count: int
    group_sd_scale: float
    jacobian: float


@kernel
def agnostic_log_density(
    theta: Floats, shares: Floats, inputs: AgnosticInputs
) -> tuple[float, Floats, Floats, float]:
    """The log density, its gradients in θ and in `shares`, and the log likelihood.

    `shares` has the share of each doubtful group that takes part. The caller derives them from θ.
    """
    k, count = len(inputs.columns), inputs.group_count
    sds = 2 * k + len(shares) * (k + 1)
    deviates = sds + 2

    prior, gradient = 0.0, np.empty(len(theta))
    for i in range(len(theta)):
        gradient[i] = inputs.precision[i] * (inputs.mean[i] - theta[i])
        prior -= 0.5 * gradient[i] * (inputs.mean[i] - theta[i])

    values = np.empty((2, k + count))
    for j in range(2):
        for i in range(k):
            values[j, i] = theta[j * k + i]
        for i in range(count):
            values[j, k + i] = math.exp(theta[sds + j]) * theta[deviates + j * count + i]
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
            own[i], scale = theta[first + i], inputs.tail_scale[first + i]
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

    for j in range(2):
        for i in range(k):
            gradient[j * k + i] += of_values[j, i]
        if count:
            sd = math.exp(theta[sds + j])
            square = (sd / inputs.group_sd_scale) ** 2
            prior += inputs.jacobian * theta[sds + j] - square / 2
            gradient[sds + j] += inputs.jacobian - square
            for i in range(count):
                gradient[deviates + j * count + i] += sd * of_values[j, k + i]
                gradient[sds + j] += values[j, k + i] * of_values[j, k + i]
    return prior + loglik, gradient, of_shares, loglik
