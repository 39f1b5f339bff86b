"""What a check of yeses cannot show: the share of each doubtful group that takes part.

Each assumption is a quantile of its prior at a standard normal deviate, cut to the values that the
raw shares allow. So without an audit the likelihood has no term in either deviate, and an outside
figure cannot bend the seen part.
"""

import math
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numba.extending import register_jitable

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.jit import helper, kernel
from bayes_ppo.likelihood.special import betainc, betaincinv, log_ndtr, ndtr, ndtri_exp

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Number: TypeAlias = "float | TensorVariable"  # the PyMC model shares the plain arithmetic here
# The quantities in which the assumption about the noes can be made.
MEASURES = ("false_no_share", "false_negative_rate", "prevalence")
FALSE_NO_SHARE, FALSE_NEGATIVE_RATE, PREVALENCE = range(len(MEASURES))
# What is assumed of the unproved yeses: that they are false, a prior on their share who take part,
# a proof rate, or a prior on that rate.
RECORD, SHARE_PRIOR, PROOF_RATE, PROOF_RATE_PRIOR = range(4)
NOT_KNOWN = (0.0, 0.0)
_EDGE = 1e-12


class SeenShares(NamedTuple):
    """The shares of everyone who said no, who said yes without proof, and who proved a yes."""

    noes: float
    failed: float
    proved: float


class Unseen(NamedTuple):
    """What is assumed of the two doubtful groups.

    Attributes
    ----------
    raw_shares
        The survey's own weighted shares.
    measure, noes_shape
        The position among the `MEASURES` of the assumption about the noes, and its beta prior.
    check, unproved_shape, proof_rate
        The kind of assumption about the unproved yeses, and its beta prior or its fixed value.
    known_prevalence, known_rate
        Each outside figure with its standard error for these rows, or `NOT_KNOWN`. They take the
        place of the prior on the noes.
    """

    raw_shares: SeenShares
    measure: int
    noes_shape: tuple[float, float]
    check: int
    unproved_shape: tuple[float, float]
    proof_rate: float
    known_prevalence: tuple[float, float]
    known_rate: tuple[float, float]


class Assumptions(NamedTuple):
    """The assumptions at their deviates.

    Attributes
    ----------
    of_noes
        The value of `Unseen.measure`.
    of_unproved
        The proof rate if one was given, and otherwise the share of unproved yeses who take part.
    log_evidence
        The log density of any outside figures, given the assumption about the unproved yeses.
    """

    of_noes: float
    of_unproved: float
    log_evidence: float


class KnownLevel(NamedTuple):
    """A rate as the outside figures have it: a normal distribution, cut to a range.

    Attributes
    ----------
    mean, error
        Those of the normal distribution.
    least, most
        The range that the seen shares allow.
    log_agreement
        If there are two figures, the log density of the gap between them, up to a constant.
    """

    mean: Number
    error: Number
    least: Number
    most: Number
    log_agreement: Number


@kernel
def beta_below(alpha: float, beta: float, most: float, deviate: float) -> float:
    """The quantile at Φ(deviate) of the beta distribution cut off above `most`."""
    mass = betainc(alpha, beta, most)
    above = betainc(beta, alpha, 1 - most) + mass * ndtr(-deviate)
    if above < 0.5:  # the upper tail, without rounding its probability to 1
        return 1 - betaincinv(beta, alpha, above)
    if mass > 1e-250:
        return betaincinv(alpha, beta, mass * ndtr(deviate))
    return most  # so far into the lower tail, nearly all that is left lies at the cut


@helper
def _normal_between(low: float, high: float, deviate: float) -> tuple[float, float]:
    """The quantile at Φ(deviate) of the standard normal cut to a range, and the range's log mass.

    It solves Φ(x) = Φ(low) Φ(−deviate) + Φ(high) Φ(deviate), in logs and from the nearer tail.
    """
    sign = 1.0
    if low + high > 0:  # reflected, so that the probabilities are not rounded to 1
        sign, low, high, deviate = -1.0, -high, -low, -deviate
    log_cdf_low = log_ndtr(low)
    log_cdf_high = log_ndtr(high)
    log_weight_low = log_ndtr(-deviate)
    log_weight_high = log_ndtr(deviate)
    log_below = np.logaddexp(log_cdf_low + log_weight_low, log_cdf_high + log_weight_high)
    log_above = np.logaddexp(log_ndtr(-low) + log_weight_low, log_ndtr(-high) + log_weight_high)
    quantile = ndtri_exp(log_below) if log_below < log_above else -ndtri_exp(log_above)
    log_mass = log_cdf_high + math.log(max(-math.expm1(log_cdf_low - log_cdf_high), 1e-300))
    return sign * quantile, log_mass


@register_jitable
def has_outside_figure(unseen: Unseen) -> bool:
    """Whether the prevalence or the false-negative rate is known."""
    return unseen.known_prevalence != NOT_KNOWN or unseen.known_rate != NOT_KNOWN


@register_jitable
def has_proof_rate(unseen: Unseen) -> bool:
    """Whether the user gave a proof rate, as a number or as a prior."""
    return unseen.check in (PROOF_RATE, PROOF_RATE_PRIOR)


@register_jitable
def least_proof_rate(unseen: Unseen) -> float:
    """Participants prove it at least as often as the yeses do."""
    _, failed, proved = unseen.raw_shares
    return proved / (failed + proved)


@register_jitable
def known_level(unseen: Unseen, true_yeses: Number) -> KnownLevel:
    """What outside figures say of the false-negative rate or, if only it is known, of prevalence.

    Beside a known rate, a known prevalence implies a second one: 1 − true yeses / prevalence. That
    gets its error by the delta method, and the two are pooled by inverse variance.
    """
    noes = unseen.raw_shares.noes
    prevalence, its_error = unseen.known_prevalence
    rate, error = unseen.known_rate
    if unseen.known_rate == NOT_KNOWN:
        return KnownLevel(prevalence, its_error, true_yeses, true_yeses + noes, 0.0)
    most = noes / (noes + true_yeses)
    if unseen.known_prevalence == NOT_KNOWN:
        return KnownLevel(rate, error, 0.0, most, 0.0)

    implied_rate = 1 - true_yeses / prevalence
    implied_error = true_yeses * its_error / prevalence**2
    gap_variance = error**2 + implied_error**2
    return KnownLevel(
        mean=(rate * implied_error**2 + implied_rate * error**2) / gap_variance,
        error=error * implied_error / gap_variance**0.5,
        least=0.0,
        most=most,
        log_agreement=-0.5 * (implied_rate - rate) ** 2 / gap_variance,
    )


@register_jitable
def share_from(measure: int, level: Number, true_yeses: Number, noes: float) -> Number:
    """The share of the noes that are false, when `measure` has the value `level`."""
    if measure == PREVALENCE:
        return (level - true_yeses) / noes
    if measure == FALSE_NEGATIVE_RATE:
        return level / (1 - level) * true_yeses / noes
    return level


@helper
def _inside(share: float) -> float:
    return min(max(share, _EDGE), 1 - _EDGE)


@helper
def _assumed_of_unproved(unseen: Unseen, deviate: float) -> float:
    alpha, beta = unseen.unproved_shape
    if unseen.check == RECORD:
        return 0.0
    if unseen.check == SHARE_PRIOR:
        return beta_below(alpha, beta, 1.0, deviate)
    floor = least_proof_rate(unseen)
    if unseen.check == PROOF_RATE:
        return max(unseen.proof_rate, floor)
    # One less the rate is a beta too, and its cut is from above.
    return max(1 - beta_below(beta, alpha, 1 - floor, -deviate), floor)


@helper
def _unproved_share(unseen: Unseen, assumed: float, seen_shares: SeenShares) -> float:
    if has_proof_rate(unseen):
        true_without_proof = seen_shares.proved * (1 / assumed - 1)
        return _inside(true_without_proof / max(seen_shares.failed, _EDGE))
    return 0.0 if unseen.check == RECORD else _inside(assumed)


@kernel
def assumptions(unseen: Unseen, noes_deviate: float, unproved_deviate: float) -> Assumptions:
    """The assumptions at their deviates. The true yeses set the range of that on the noes."""
    noes, failed, proved = unseen.raw_shares
    of_unproved = _assumed_of_unproved(unseen, unproved_deviate)
    true_yeses = proved + failed * _unproved_share(unseen, of_unproved, unseen.raw_shares)
    if not has_outside_figure(unseen):
        most = 1.0 if unseen.measure == FALSE_NO_SHARE else noes / (noes + true_yeses)
        alpha, beta = unseen.noes_shape
        return Assumptions(beta_below(alpha, beta, most, noes_deviate), of_unproved, 0.0)

    level = known_level(unseen, true_yeses)
    low = (level.least - level.mean) / level.error
    high = (level.most - level.mean) / level.error
    quantile, log_mass = _normal_between(low, high, noes_deviate)
    of_noes = min(max(level.mean + level.error * quantile, level.least), level.most)
    return Assumptions(of_noes, of_unproved, level.log_agreement + log_mass)


@kernel
def doubtful_shares(
    unseen: Unseen, assumed: Assumptions, seen_shares: SeenShares
) -> tuple[float, float]:
    """The shares of the noes and of the unproved yeses who take part, under the assumptions.

    A rate turns into a share through the `seen_shares`. A known prevalence already allows for
    their sampling error, so it keeps to the raw ones.
    """
    of_unproved = _unproved_share(unseen, assumed.of_unproved, seen_shares)
    noes, failed, proved = unseen.raw_shares if unseen.measure == PREVALENCE else seen_shares
    true_yeses = proved + failed * of_unproved
    of_noes = share_from(unseen.measure, min(assumed.of_noes, 1 - _EDGE), true_yeses, noes)
    return _inside(of_noes), of_unproved


@kernel
def fill_unseen_values(
    unseen: Unseen, deviates: Floats, seen_shares: Floats, values: Floats
) -> None:
    """From a stack of the two deviates and of the `SeenShares`, to one of the `UnseenValues`."""
    _, failed, proved = unseen.raw_shares
    for draw in range(len(deviates)):
        assumed = assumptions(unseen, deviates[draw, 0], deviates[draw, 1])
        its_shares = SeenShares(seen_shares[draw, 0], seen_shares[draw, 1], seen_shares[draw, 2])
        of_noes, of_unproved = doubtful_shares(unseen, assumed, its_shares)
        implied_rate = proved / (proved + failed * of_unproved)
        values[draw, 0] = of_noes
        values[draw, 1] = of_unproved
        values[draw, 2] = assumed.of_unproved if has_proof_rate(unseen) else implied_rate
        values[draw, 3] = assumed.of_noes
