"""What a check of yeses cannot show: the share of each doubtful group that takes part.

Each assumption is a quantile of its prior at a standard normal deviate, cut to the values that the
raw shares allow. So without an audit the likelihood has no term in either deviate, and an outside
figure cannot bend the seen part.
"""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from scipy.special.cython_special import betainc, betaincinv, log_ndtr, ndtr, ndtri_exp

from bayes_ppo.spec.options import Known
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Number: TypeAlias = "float | TensorVariable"  # the PyMC model shares the plain arithmetic here
_EDGE = 1e-12
_LARGEST_ERROR = 0.49  # `Known` refuses a standard error of a half or more


class SeenShares(NamedTuple):
    """The shares of everyone who said no, who said yes without proof, and who proved a yes."""

    noes: float
    failed: float
    proved: float


class Assumptions(NamedTuple):
    """What is assumed of the two doubtful groups.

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


class DoubtfulShares(NamedTuple):
    """The share of each doubtful group who take part, and the `log_evidence` of `Assumptions`."""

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


@lru_cache(maxsize=16)  # a gradient asks for the same quantile several times
def _beta_below(alpha: float, beta: float, most: float, deviate: float) -> float:
    """The quantile at Φ(deviate) of the beta distribution cut off above `most`."""
    mass = betainc(alpha, beta, most)
    above = betainc(beta, alpha, 1 - most) + mass * ndtr(-deviate)
    if above < 0.5:  # the upper tail, without rounding its probability to 1
        return 1 - betaincinv(beta, alpha, above)
    if mass > 1e-250:
        return betaincinv(alpha, beta, mass * ndtr(deviate))
    return most  # so far into the lower tail, nearly all that is left lies at the cut


def _normal_between(low: float, high: float, deviate: float) -> tuple[float, float]:
    """The quantile at Φ(deviate) of the standard normal cut to a range, and the range's log mass.

    It solves Φ(x) = Φ(low) Φ(−deviate) + Φ(high) Φ(deviate), in logs and from the nearer tail.
    """
    if low + high > 0:  # reflected, so that the probabilities are not rounded to 1
        quantile, log_mass = _normal_between(-high, -low, -deviate)
        return -quantile, log_mass
    log_cdf_low = log_ndtr(low)
    log_cdf_high = log_ndtr(high)
    log_weight_low = log_ndtr(-deviate)
    log_weight_high = log_ndtr(deviate)
    log_below = _log_sum(log_cdf_low + log_weight_low, log_cdf_high + log_weight_high)
    log_above = _log_sum(log_ndtr(-low) + log_weight_low, log_ndtr(-high) + log_weight_high)
    quantile = ndtri_exp(log_below) if log_below < log_above else -ndtri_exp(log_above)
    log_mass = log_cdf_high + math.log(max(-math.expm1(log_cdf_low - log_cdf_high), 1e-300))
    return quantile, log_mass


def _log_sum(a: float, b: float) -> float:
    """`np.logaddexp`, but quicker for two numbers."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def known_level(known: Known, true_yeses: Number, noes: float) -> KnownLevel:
    """What outside figures say of the false-negative rate or, if only it is known, of prevalence.

    Beside a known rate, a known prevalence implies a second one: 1 − true yeses / prevalence. That
    gets its error by the delta method, and the two are pooled by inverse variance.
    """
    if known.false_negative_rate is None:
        assert known.prevalence
        prevalence, error = known.prevalence
        return KnownLevel(prevalence, error, true_yeses, true_yeses + noes, 0.0)
    rate, error = known.false_negative_rate
    most = noes / (noes + true_yeses)
    if not known.prevalence:
        return KnownLevel(rate, error, 0.0, most, 0.0)

    prevalence, its_error = known.prevalence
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


def share_from(measure: str, level: Number, true_yeses: Number, noes: float) -> Number:
    """The share of the noes that are false, when `measure` has the value `level`."""
    if measure == "prevalence":
        return (level - true_yeses) / noes
    if measure == "false_negative_rate":
        return level / (1 - level) * true_yeses / noes
    return level


def measure_of(setup: Setup) -> str:
    """The quantity whose distribution is assumed."""
    spec = setup.spec
    if not spec.known:
        return setup.false_no_prior.measure
    return "false_negative_rate" if spec.known.false_negative_rate else "prevalence"


def prevalence_error(setup: Setup) -> float:
    """The standard error of a known prevalence as a figure for these rows, not the population."""
    rows = setup.rows
    _, of_answers = rows.share_with_error(rows.said_yes)
    _, of_proofs = rows.share_with_error(rows.proved)
    _, stated_error = setup.spec.known_figures["prevalence"]
    return math.hypot(stated_error, max(of_answers, of_proofs))


def _inside(share: float) -> float:
    return min(max(share, _EDGE), 1 - _EDGE)


class Unseen:
    """From the deviates to the `Assumptions`, and from those to the `DoubtfulShares`.

    Attributes
    ----------
    known : Known or None
        The outside figures. A prevalence has its `prevalence_error`.
    measure : str
        The quantity in which the assumption about the noes is made.
    noes_shape, unproved_shape : (alpha, beta)
        The beta priors on that measure, and on the share of the unproved yeses who take part.
    raw_shares : SeenShares
        The survey's own weighted shares.
    """

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec
        self.card = spec.card
        self.proof_rate = spec.proof_rate
        self.known = spec.known
        if spec.known and spec.known.prevalence:
            prevalence, _ = spec.known.prevalence
            error = min(prevalence_error(setup), _LARGEST_ERROR)
            self.known = Known((prevalence, error), spec.known.false_negative_rate)
        self.measure = measure_of(setup)
        self.noes_shape = setup.false_no_prior.prior.parameters
        self.unproved_shape = setup.unproved_prior.prior.parameters
        self.raw_shares = SeenShares(*setup.rows.outcome_shares.tolist())

    @property
    def has_proof_rate(self) -> bool:
        """Whether the user gave a proof rate, as a number or as a prior."""
        return self.proof_rate != 1.0

    @property
    def least_proof_rate(self) -> float:
        """Participants prove it at least as often as the yeses do."""
        _, failed, proved = self.raw_shares
        return proved / (failed + proved)

    def _assumed_of_unproved(self, deviate: float) -> float:
        if not self.has_proof_rate:
            alpha, beta = self.unproved_shape
            return _beta_below(alpha, beta, 1.0, deviate) if self.card else 0.0
        floor = self.least_proof_rate
        if not isinstance(self.proof_rate, Prior):
            return max(self.proof_rate, floor)
        alpha, beta = self.proof_rate.parameters
        # One less the rate is a beta too, and its cut is from above.
        return max(1 - _beta_below(beta, alpha, 1 - floor, -deviate), floor)

    def _unproved_share(self, assumed: float, seen_shares: SeenShares) -> float:
        if self.has_proof_rate:
            true_without_proof = seen_shares.proved * (1 / assumed - 1)
            return _inside(true_without_proof / max(seen_shares.failed, _EDGE))
        return _inside(assumed) if self.card else 0.0

    def assumptions(self, noes_deviate: float, unproved_deviate: float = 0.0) -> Assumptions:
        """The assumptions at their deviates. The true yeses set the range of that on the noes."""
        noes, failed, proved = self.raw_shares
        of_unproved = self._assumed_of_unproved(unproved_deviate)
        true_yeses = proved + failed * self._unproved_share(of_unproved, self.raw_shares)
        if not self.known:
            most = 1.0 if self.measure == "false_no_share" else noes / (noes + true_yeses)
            alpha, beta = self.noes_shape
            return Assumptions(_beta_below(alpha, beta, most, noes_deviate), of_unproved, 0.0)

        level = known_level(self.known, true_yeses, noes)
        low = (level.least - level.mean) / level.error
        high = (level.most - level.mean) / level.error
        quantile, log_mass = _normal_between(low, high, noes_deviate)
        of_noes = min(max(level.mean + level.error * quantile, level.least), level.most)
        return Assumptions(of_noes, of_unproved, level.log_agreement + log_mass)

    def shares(self, assumed: Assumptions, seen_shares: SeenShares) -> DoubtfulShares:
        """The shares of the noes and of the unproved yeses who take part, under the assumptions.

        A rate turns into a share through the `seen_shares`. A known prevalence already allows for
        their sampling error, so it keeps to the raw ones.
        """
        of_unproved = self._unproved_share(assumed.of_unproved, seen_shares)
        noes, failed, proved = self.raw_shares if self.measure == "prevalence" else seen_shares
        true_yeses = proved + failed * of_unproved
        of_noes = share_from(self.measure, min(assumed.of_noes, 1 - _EDGE), true_yeses, noes)
        return DoubtfulShares(_inside(of_noes), of_unproved, assumed.log_evidence)

    def implied_proof_rate(self, assumed: Assumptions, shares: DoubtfulShares) -> float:
        """The share of the true yeses that are proved."""
        if self.has_proof_rate:
            return assumed.of_unproved
        _, failed, proved = self.raw_shares
        return proved / (proved + failed * shares.of_unproved)

    def __call__(self, *deviates: float) -> DoubtfulShares:
        """The shares at each doubtful group's deviate, given the raw seen shares."""
        return self.shares(self.assumptions(*deviates), self.raw_shares)
