"""The log posterior density of PO, PPO and their rivals, for the optimisers and the sampler alike.

Two vectors hold the parameters:

- `theta` is the unconstrained vector θ, which `parameters.py` describes.
- `values` is what `weighted_total` takes: the k coefficients, ρ, the proof rate, each group's
  intercept for participation, and each group's intercept for reporting.

Loops stand in for array expressions, which numba is much slower to compile.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.jit import helper, inline, kernel, pasted
from bayes_ppo.likelihood.linear import FIRST, dot
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.seen import FALSE_YES, TAKES_PART, TRUE_YES

ABSENT = -1  # the position of a parameter that the model does not have
LEAST_TOTAL = 1e-9  # the floor on an expected count that is divided by


class Structure(NamedTuple):
    """Where θ has each parameter. One that the model lacks is at `ABSENT`.

    Attributes
    ----------
    k
        The number of coefficients, which come first.
    rho, proof
        The positions of atanh ρ and of the logit of the proof rate.
    two_thresholds
        Whether the last two coefficients are HAS's thresholds, one for each true status. In
        `values` the second becomes a shift from the first.
    group_sds, group_deviates
        For participation and for reporting, the position of the log standard deviation of the
        varying intercepts, and that of the first group's deviate.
    fixed
        `values`, with whatever does not depend on θ filled in.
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
    group_sd_scale
        The scale of the half-normal prior on each standard deviation of varying intercepts.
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
    """log(1 / (1 + exp(−x))), without overflow."""
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@inline
def _expit(x: float) -> float:
    """1 / (1 + exp(−x)), without overflow."""
    return 0.5 + 0.5 * math.tanh(0.5 * x)


@kernel
def copula_values(theta: Floats, structure: Structure) -> Floats:
    """θ as `weighted_total` takes it."""
    k = structure.k
    values = structure.fixed.copy()
    group_count = (len(values) - k - 2) // 2
    for i in range(k):
        values[i] = theta[i]
    if structure.two_thresholds:
        values[k - 1] -= values[k - 2]
    if structure.rho != ABSENT:
        values[k] = math.tanh(theta[structure.rho])
    if structure.proof != ABSENT:
        values[k + 1] = _expit(theta[structure.proof])
    for equation in range(2):
        sd_position = structure.group_sds[equation]
        if sd_position != ABSENT:
            sd = math.exp(theta[sd_position])
            first_intercept = k + 2 + equation * group_count
            first_deviate = structure.group_deviates[equation]
            for group in range(group_count):
                values[first_intercept + group] = sd * theta[first_deviate + group]
    return values


@helper
def _add_chain_rule(
    theta: Floats, values: Floats, values_gradient: Floats, structure: Structure, gradient: Floats
) -> None:
    """Add to a gradient in θ what follows from one in `values`.

    Parameters
    ----------
    theta, values : arrays
        One point, in both forms.
    values_gradient : array
        A gradient in `values` at that point.
    structure : Structure
    gradient : array
        The gradient in θ, which is changed in place.
    """
    k = structure.k
    group_count = (len(values) - k - 2) // 2
    for i in range(k):
        gradient[i] += values_gradient[i]
    if structure.two_thresholds:
        gradient[k - 2] -= values_gradient[k - 1]
    if structure.rho != ABSENT:
        rho = values[k]
        gradient[structure.rho] += values_gradient[k] * (1.0 - rho**2)
    if structure.proof != ABSENT:
        proof_rate = values[k + 1]
        gradient[structure.proof] += values_gradient[k + 1] * proof_rate * (1.0 - proof_rate)
    for equation in range(2):
        sd_position = structure.group_sds[equation]
        if sd_position != ABSENT:
            sd = math.exp(theta[sd_position])
            first_intercept = k + 2 + equation * group_count
            first_deviate = structure.group_deviates[equation]
            for group in range(group_count):
                intercept = first_intercept + group
                gradient[sd_position] += values[intercept] * values_gradient[intercept]
                gradient[first_deviate + group] += sd * values_gradient[intercept]


@kernel
def copula_log_prior(
    theta: Floats, structure: Structure, priors: PriorTerms, jacobian: bool
) -> tuple[float, Floats]:
    """The log prior, up to a constant, and its gradient in θ.

    Parameters
    ----------
    theta : array (p,)
    structure : Structure
        Where θ has each parameter.
    priors : PriorTerms
    jacobian : bool
        Whether to add the log Jacobian of the links, which makes it the density of θ rather than
        of ρ, the proof rate and the standard deviations. It enters the sums below as 0 or 1.
    """
    k = structure.k
    value = 0.0
    gradient = np.zeros(len(theta))

    # Normal priors: −d'Pd / 2, for a distance d from the mode and a precision P.
    distance = np.empty(k)
    for i in range(k):
        distance[i] = priors.mode[i] - theta[i]
    for i in range(k):
        gradient[i] = dot(distance, priors.precision[i])
    value -= 0.5 * dot(distance, gradient)

    # Student-t priors: −(df + 1) / 2 · log(1 + z² / df), for a standardised distance z.
    for j in range(len(priors.t_df)):
        df = priors.t_df[j]
        z = dot(distance, priors.t_rows[j])
        value -= 0.5 * (df + 1.0) * math.log1p(z * z / df)
        for i in range(k):
            gradient[i] += (df + 1.0) * z / (df + z * z) * priors.t_rows[j, i]

    # Beta priors: (ρ + 1) / 2 is expit(2θ), and the proof rate is expit(θ). The Jacobian of expit
    # adds 1 to each of the two exponents.
    for position, stretch, shape in (
        (structure.rho, 2.0, priors.rho),
        (structure.proof, 1.0, priors.proof),
    ):
        if position != ABSENT:
            alpha = shape[0] - 1.0 + jacobian
            beta = shape[1] - 1.0 + jacobian
            log_odds = stretch * theta[position]
            value += alpha * _log_expit(log_odds) + beta * _log_expit(-log_odds)
            gradient[position] += stretch * (alpha - (alpha + beta) * _expit(log_odds))

    # Varying intercepts: a half-normal standard deviation, and standard normal deviates.
    for equation in range(2):
        position = structure.group_sds[equation]
        if position != ABSENT:
            scaled_variance = (math.exp(theta[position]) / priors.group_sd_scale) ** 2
            value += jacobian * theta[position] - scaled_variance / 2
            gradient[position] += jacobian - scaled_variance
            group_count = (len(structure.fixed) - k - 2) // 2
            first_deviate = structure.group_deviates[equation]
            for group in range(group_count):
                deviate = theta[first_deviate + group]
                value -= deviate**2 / 2
                gradient[first_deviate + group] -= deviate
    return value, gradient


@helper
def _known_and_wall(totals: Floats, inputs: CopulaInputs) -> tuple[float, Floats, float]:
    """The terms for the outside figures, which are normal, and for the wall.

    Parameters
    ----------
    totals : array (3,)
        The expected weighted counts of participants, of true yeses and of false yeses.
    inputs : CopulaInputs

    Returns
    -------
    Their log density, its gradient in `totals`, and the excess of `CopulaInputs`.
    """
    everyone = inputs.total_weight
    power = inputs.power
    width = inputs.wall_width
    known_prevalence, prevalence_precision, known_denial, denial_precision = inputs.known
    participants = max(totals[0], LEAST_TOTAL)
    true_yeses = totals[1]
    false_yeses = totals[2]
    slopes = np.zeros(3)
    yeses = max(true_yeses + false_yeses, LEAST_TOTAL)

    # A denial is a false no, so its rate among participants is the false-negative rate.
    prevalence_gap = participants / everyone - known_prevalence
    denial_gap = 1.0 - true_yeses / participants - known_denial
    chi_squared = prevalence_precision * prevalence_gap**2 + denial_precision * denial_gap**2
    value = -0.5 * power * chi_squared
    slopes[1] = power * denial_precision * denial_gap / participants
    through_prevalence = -power * prevalence_precision * prevalence_gap / everyone
    slopes[0] = through_prevalence - slopes[1] * true_yeses / participants

    excess = participants / everyone - true_yeses / yeses
    depth = excess + inputs.wall_inset
    if depth > 0.0 and width < math.inf and not inputs.structure.two_thresholds:
        inputs.wall_reached[0] = 1.0
        value -= 0.5 * (depth / width) ** 2
        steepness = depth / width**2
        slopes[0] -= steepness / everyone
        slopes[1] += steepness * false_yeses / yeses**2
        slopes[2] -= steepness * true_yeses / yeses**2
    return value, slopes, excess


@pasted
def _total(
    values: Floats, inputs: CopulaInputs, outcomes: Ints, logs: bool
) -> tuple[float, Floats, Floats]:
    """`weighted_total` over every row of `inputs`, as if `outcomes` had been seen."""
    return weighted_total(
        values, inputs.columns, inputs.ends, inputs.groups, outcomes, inputs.weights,
        inputs.logistic, logs, FIRST, len(outcomes),
    )  # fmt: skip


@kernel
def copula_log_density(
    theta: Floats, inputs: CopulaInputs, summed: Floats
) -> tuple[float, Floats, float]:
    """The log prior, plus the tempered log likelihood, plus any outside figures, wall and tilt.

    Parameters
    ----------
    theta : array (p,)
    inputs : CopulaInputs
    summed : array
        Usually empty. A caller that has already summed the likelihood over the rows, on several
        threads, passes the three results of `weighted_total` end to end.

    Returns
    -------
    The log density, its gradient in θ, and the excess of `CopulaInputs`.
    """
    structure = inputs.structure
    k = structure.k
    values = copula_values(theta, structure)
    # HAS is the same model if every sign flips. Its wall keeps the two rates' sum under 1.
    flipped = structure.two_thresholds and theta[k - 2] + theta[k - 1] <= 0.0
    rho = values[k]
    if not -1.0 < rho < 1.0 or (flipped and inputs.wall_width < math.inf):
        return -math.inf, np.zeros(len(theta)), 0.0

    if len(summed):
        loglik = summed[0]
        values_gradient = summed[1:-3].copy()
        totals = summed[-3:].copy()
    else:
        # numba would compile its callee once for a literal True and again for a literal False.
        loglik, values_gradient, totals = _total(values, inputs, inputs.outcomes, np.bool_(True))
    for i in range(len(values_gradient)):
        values_gradient[i] *= inputs.power

    known_and_wall, totals_gradient, excess = _known_and_wall(totals, inputs)
    for j, code in enumerate((TAKES_PART, TRUE_YES, FALSE_YES)):
        if totals_gradient[j] != 0.0:  # each costs a pass over the rows
            outcomes = np.empty(len(inputs.outcomes), np.uint8)
            for row in range(len(outcomes)):
                outcomes[row] = code
            _, total_slopes, _ = _total(values, inputs, outcomes, np.bool_(False))
            for i in range(len(values_gradient)):
                values_gradient[i] += totals_gradient[j] * total_slopes[i]

    value, gradient = copula_log_prior(theta, structure, inputs.priors, inputs.jacobian)
    if len(inputs.tilt):
        log_odds = dot(inputs.tilt, theta)
        value += _log_expit(log_odds)
        for i in range(len(inputs.tilt)):
            gradient[i] += _expit(-log_odds) * inputs.tilt[i]
    _add_chain_rule(theta, values, values_gradient, structure, gradient)
    return value + inputs.power * loglik + known_and_wall, gradient, excess


@kernel
def copula_log_densities(points: Floats, inputs: CopulaInputs) -> Floats:
    """The log density and the excess at each of many points, as (points, 2)."""
    result = np.empty((len(points), 2))
    for i in range(len(points)):
        value, _, excess = copula_log_density(points[i], inputs, np.empty(0))
        result[i, 0] = value
        result[i, 1] = excess
    return result
