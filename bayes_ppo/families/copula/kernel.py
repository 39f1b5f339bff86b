"""The log posterior density of PO, PPO and their rivals, for the optimisers and the sampler alike.

`estimators.density.layout` describes the parameter vector θ.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.jit import helper, inline, kernel
from bayes_ppo.likelihood.linear import FIRST, dot
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.seen import FALSE_YES, TAKES_PART, TRUE_YES

ABSENT = -1  # the position of a parameter that the model does not have


class Structure(NamedTuple):
    """Where θ has each parameter. The first `k` elements are coefficients.

    `group_sds` and `group_deviates` are for participation and for reporting. `fixed` has the
    `values` of `weighted_total`, with whatever does not depend on θ filled in.
    """

    k: int
    rho: int
    proof: int
    two_thresholds: bool
    group_sds: tuple[int, int]
    group_deviates: tuple[int, int]
    fixed: Floats


class PriorTerms(NamedTuple):
    """Independent priors.

    Attributes
    ----------
    mode, precision
        The normal priors on the coefficients, as one quadratic form.
    t_rows, t_df
        For each Student-t prior, the row that standardises it, and its degrees of freedom.
    rho, proof
        The beta priors on (ρ + 1) / 2 and on the proof rate.
    """

    mode: Floats
    precision: Floats
    t_rows: Floats
    t_df: Floats
    rho: tuple[float, ...]
    proof: tuple[float, ...]
    group_sd_scale: float


class CopulaInputs(NamedTuple):
    """All that the density needs besides θ. The rows are as `weighted_total` takes them.

    Attributes
    ----------
    power
        What the likelihood and the outside figures are raised to.
    jacobian
        Whether it is the density of θ, for sampling, or of the natural parameters, for MAP.
    known
        The outside prevalence and its precision, and then the same for the false-negative rate.
    wall_width, wall_inset
        The density is less ((excess + inset) / width)² / 2 where that sum is positive, `excess`
        being prevalence less the share of yeses that are true. An infinite width means no wall.
    wall_reached
        One number, which is set to 1 when the density is asked for beyond the wall.
    tilt
        If not empty, the density is multiplied by expit(tilt @ θ).
    """

    columns: Floats
    ends: Ints
    groups: Ints
    outcomes: Ints
    weights: Floats
    total_weight: float
    logistic: bool
    structure: Structure
    priors: PriorTerms
    power: float
    jacobian: bool
    known: tuple[float, float, float, float]
    wall_width: float
    wall_inset: float
    wall_reached: Floats
    tilt: Floats


@inline
def _log_expit(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@inline
def _expit(x: float) -> float:
    return 0.5 + 0.5 * math.tanh(0.5 * x)


@kernel
def copula_values(theta: Floats, structure: Structure) -> Floats:
    """θ as `weighted_total` takes it."""
    k, values = structure.k, structure.fixed.copy()
    count = (len(values) - k - 2) // 2
    for i in range(k):
        values[i] = theta[i]
    if structure.two_thresholds:
        values[k - 1] -= values[k - 2]
    if structure.rho != ABSENT:
        values[k] = math.tanh(theta[structure.rho])
    if structure.proof != ABSENT:
        values[k + 1] = _expit(theta[structure.proof])
    for j in range(2):
        if structure.group_sds[j] != ABSENT:
            sd = math.exp(theta[structure.group_sds[j]])
            for i in range(count):
                values[k + 2 + j * count + i] = sd * theta[structure.group_deviates[j] + i]
    return values


@helper
def _add_chain_rule(
    theta: Floats, values: Floats, of_values: Floats, structure: Structure, gradient: Floats
) -> None:
    """Add to a gradient in θ what follows from one in `values`."""
    k = structure.k
    count = (len(values) - k - 2) // 2
    for i in range(k):
        gradient[i] += of_values[i]
    if structure.two_thresholds:
        gradient[k - 2] -= of_values[k - 1]
    if structure.rho != ABSENT:
        gradient[structure.rho] += of_values[k] * (1.0 - values[k] ** 2)
    if structure.proof != ABSENT:
        gradient[structure.proof] += of_values[k + 1] * values[k + 1] * (1.0 - values[k + 1])
    for j in range(2):
        if structure.group_sds[j] != ABSENT:
            sd, first = math.exp(theta[structure.group_sds[j]]), k + 2 + j * count
            for i in range(count):
                gradient[structure.group_sds[j]] += values[first + i] * of_values[first + i]
                gradient[structure.group_deviates[j] + i] += sd * of_values[first + i]


@kernel
def copula_log_prior(
    theta: Floats, structure: Structure, priors: PriorTerms, jacobian: bool
) -> tuple[float, Floats]:
    """The log prior, up to a constant, and its gradient."""
    k, value, gradient = structure.k, 0.0, np.zeros(len(theta))
    distance = np.empty(k)
    for i in range(k):
        distance[i] = priors.mode[i] - theta[i]
    for i in range(k):
        gradient[i] = dot(distance, priors.precision[i])
    value -= 0.5 * dot(distance, gradient)
    for j in range(len(priors.t_df)):
        df, z = priors.t_df[j], dot(distance, priors.t_rows[j])
        value -= 0.5 * (df + 1.0) * math.log1p(z * z / df)
        for i in range(k):
            gradient[i] += (df + 1.0) * z / (df + z * z) * priors.t_rows[j, i]
    # (ρ + 1) / 2 is expit(2θ), and the proof rate is expit(θ).
    for position, stretch, shape in (
        (structure.rho, 2.0, priors.rho),
        (structure.proof, 1.0, priors.proof),
    ):
        if position != ABSENT:
            alpha, beta = shape[0] - 1.0 + jacobian, shape[1] - 1.0 + jacobian
            x = stretch * theta[position]
            value += alpha * _log_expit(x) + beta * _log_expit(-x)
            gradient[position] += stretch * (alpha - (alpha + beta) * _expit(x))
    for j in range(2):
        position = structure.group_sds[j]
        if position != ABSENT:
            square = (math.exp(theta[position]) / priors.group_sd_scale) ** 2
            value += jacobian * theta[position] - square / 2
            gradient[position] += jacobian - square
            for i in range((len(structure.fixed) - k - 2) // 2):
                deviate = theta[structure.group_deviates[j] + i]
                value -= deviate**2 / 2
                gradient[structure.group_deviates[j] + i] -= deviate
    return value, gradient


@helper
def _known_and_wall(totals: Floats, inputs: CopulaInputs) -> tuple[float, Floats, float]:
    """Their log density, its gradient in the three totals of `weighted_total`, and the excess."""
    size, power, width = inputs.total_weight, inputs.power, inputs.wall_width
    prevalence, its_precision, denied, their_precision = inputs.known
    part, true, false = max(totals[0], 1e-9), totals[1], totals[2]
    slopes, yes = np.zeros(3), max(true + false, 1e-9)
    first, second = part / size - prevalence, 1.0 - true / part - denied
    value = -0.5 * power * (its_precision * first**2 + their_precision * second**2)
    slopes[1] = power * their_precision * second / part
    slopes[0] = -power * its_precision * first / size - slopes[1] * true / part
    excess = part / size - true / yes
    beyond = excess + inputs.wall_inset
    if beyond > 0.0 and width < math.inf and not inputs.structure.two_thresholds:
        inputs.wall_reached[0] = 1.0
        value -= 0.5 * (beyond / width) ** 2
        slopes[0] -= beyond / width**2 / size
        slopes[1] += beyond / width**2 * false / yes**2
        slopes[2] -= beyond / width**2 * true / yes**2
    return value, slopes, excess


@helper
def _total(
    values: Floats, inputs: CopulaInputs, outcomes: Ints, logs: bool
) -> tuple[float, Floats, Floats]:
    return weighted_total(
        values, inputs.columns, inputs.ends, inputs.groups, outcomes, inputs.weights,
        inputs.logistic, logs, FIRST, len(outcomes),
    )  # fmt: skip


@kernel
def copula_log_density(
    theta: Floats, inputs: CopulaInputs, summed: Floats
) -> tuple[float, Floats, float]:
    """The log density, its gradient, and the excess of `CopulaInputs`.

    A caller that has already summed the likelihood over the rows, on several threads, passes the
    three results of `weighted_total` end to end as `summed`. Otherwise that is empty.
    """
    structure = inputs.structure
    k, values = structure.k, copula_values(theta, structure)
    # HAS is the same model if every sign flips. Its wall keeps the two rates' sum under 1.
    flipped = structure.two_thresholds and theta[k - 2] + theta[k - 1] <= 0.0
    if not -1.0 < values[k] < 1.0 or (flipped and inputs.wall_width < math.inf):
        return -math.inf, np.zeros(len(theta)), 0.0
    if len(summed):
        loglik, of_values, totals = summed[0], summed[1:-3].copy(), summed[-3:].copy()
    else:
        loglik, of_values, totals = _total(values, inputs, inputs.outcomes, np.bool_(True))
    for i in range(len(of_values)):
        of_values[i] *= inputs.power

    outside, of_totals, excess = _known_and_wall(totals, inputs)
    for j, code in enumerate((TAKES_PART, TRUE_YES, FALSE_YES)):
        if of_totals[j] != 0.0:  # each costs a pass over the rows
            slopes = _total(
                values, inputs, np.full(len(inputs.outcomes), code, np.uint8), np.bool_(False)
            )[1]
            for i in range(len(of_values)):
                of_values[i] += of_totals[j] * slopes[i]

    value, gradient = copula_log_prior(theta, structure, inputs.priors, inputs.jacobian)
    if len(inputs.tilt):
        odds = dot(inputs.tilt, theta)
        value += _log_expit(odds)
        for i in range(len(inputs.tilt)):
            gradient[i] += _expit(-odds) * inputs.tilt[i]
    _add_chain_rule(theta, values, of_values, structure, gradient)
    return value + inputs.power * loglik + outside, gradient, excess


@kernel
def copula_log_densities(points: Floats, inputs: CopulaInputs) -> Floats:
    """The log density and the excess at each of many points, as (points, 2)."""
    result = np.empty((len(points), 2))
    for i in range(len(points)):
        result[i, 0], _, result[i, 1] = copula_log_density(points[i], inputs, np.empty(0))
    return result
