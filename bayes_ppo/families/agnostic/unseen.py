"""What a check of yeses cannot show: the share of each doubtful group that takes part.

Each assumption is a quantile of its prior at a standard normal deviate, cut to the values that the
raw shares allow. So without an audit the likelihood has no term in either deviate, and an outside
figure cannot bend the seen part.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from scipy.special.cython_special import betainc, betaincinv, log_ndtr, ndtr, ndtri_exp

from bayes_ppo.spec.options import Known
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

_EDGE = 1e-12


@lru_cache(maxsize=16)  # a gradient asks for the same quantile several times
def _beta_below(alpha: float, beta: float, most: float, deviate: float) -> float:
    """A quantile of the beta distribution cut off above `most`."""
    mass = betainc(alpha, beta, most)
    above = betainc(beta, alpha, 1 - most) + mass * ndtr(-deviate)
    if above < 0.5:  # the upper tail, without rounding its probability to 1
        return 1 - betaincinv(beta, alpha, above)
    return betaincinv(alpha, beta, mass * ndtr(deviate)) if mass > 1e-250 else most


def _normal_between(low: float, high: float, deviate: float) -> tuple[float, float]:
    """A quantile of the standard normal cut to a range, and the log of the range's mass."""
    if low + high > 0:  # reflected, so that the probabilities are not rounded to 1
        quantile, mass = _normal_between(-high, -low, -deviate)
        return -quantile, mass
    least, most = log_ndtr(low), log_ndtr(high)
    up, down = log_ndtr(deviate), log_ndtr(-deviate)
    below = _log_sum(least + down, most + up)
    above = _log_sum(log_ndtr(-low) + down, log_ndtr(-high) + up)
    quantile = ndtri_exp(below) if below < above else -ndtri_exp(above)
    return quantile, most + math.log(max(-math.expm1(least - most), 1e-300))


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def known_level(known: Known, true_yeses: Any, noes: Any) -> tuple[Any, Any, Any, Any, Any]:
    """What outside figures say of the false-negative rate or, if only it is known, of prevalence.

    Returns the mean, the standard error, the least and most that the seen shares allow, and the
    log density of the two figures' agreement. It is plain arithmetic, so tensors pass through.
    """
    if known.false_negative_rate is None:
        assert known.prevalence
        return *known.prevalence, true_yeses, true_yeses + noes, 0.0
    mean, error = known.false_negative_rate
    agreement = 0.0
    if known.prevalence:
        prevalence, its_error = known.prevalence
        implied, spread = 1 - true_yeses / prevalence, true_yeses * its_error / prevalence**2
        variance = error**2 + spread**2
        agreement = -0.5 * (implied - mean) ** 2 / variance
        mean = (mean * spread**2 + implied * error**2) / variance
        error = error * spread / variance**0.5
    return mean, error, 0.0, noes / (noes + true_yeses), agreement


def share_from(measure: str, level: Any, true_yeses: Any, noes: Any) -> Any:
    """The share of the noes that are false, from the prevalence or the false-negative rate."""
    if measure == "prevalence":
        return (level - true_yeses) / noes
    return level / (1 - level) * true_yeses / noes if measure == "false_negative_rate" else level


def measure_of(setup: Setup) -> str:
    """The quantity whose distribution is assumed."""
    spec = setup.spec
    if not spec.known:
        return setup.false_no_prior.measure
    return "false_negative_rate" if spec.known.false_negative_rate else "prevalence"


def prevalence_error(setup: Setup) -> float:
    """The standard error of a known prevalence as a figure for these rows, not the population."""
    rows = setup.rows
    own = max(rows.share_with_error(outcome)[1] for outcome in (rows.said_yes, rows.proved))
    return math.hypot(setup.spec.known_figures["prevalence"][1], own)


def _inside(share: float) -> float:
    return min(max(share, _EDGE), 1 - _EDGE)


class Unseen:
    """From the deviates to the two assumptions, and from those to the two shares.

    The assumption about the noes is the value of `measure`. That about the unproved yeses is the
    proof rate if one was given, and otherwise their share who take part.
    """

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec
        self.card, self.proof_rate, self.known = spec.card, spec.proof_rate, spec.known
        if spec.known and spec.known.prevalence:
            figure = (spec.known.prevalence[0], min(prevalence_error(setup), 0.49))
            self.known = Known(figure, spec.known.false_negative_rate)
        self.measure, self.shape = measure_of(setup), setup.false_no_prior.prior.parameters
        self.unproved_shape = setup.unproved_prior.prior.parameters
        self.raw = setup.rows.outcome_shares.tolist()

    def _unproved(self, deviate: float) -> float:
        """Participants prove it at least as often as the yeses do."""
        if self.proof_rate == 1.0:
            alpha, beta = self.unproved_shape
            return _beta_below(alpha, beta, 1.0, deviate) if self.card else 0.0
        _, failed, proved = self.raw
        floor = proved / (failed + proved)
        if not isinstance(self.proof_rate, Prior):
            return max(self.proof_rate, floor)
        alpha, beta = self.proof_rate.parameters
        return max(1 - _beta_below(beta, alpha, 1 - floor, -deviate), floor)

    def _unproved_share(self, assumed: float, seen_shares: Sequence[float]) -> float:
        _, failed, proved = seen_shares
        if self.proof_rate == 1.0:
            return _inside(assumed) if self.card else 0.0
        return _inside(proved * (1 / assumed - 1) / max(failed, _EDGE))

    def assumptions(self, of_noes: float, of_unproved: float = 0.0) -> tuple[float, float, float]:
        """The two assumptions at their deviates, and the log density of any outside figures."""
        noes, failed, proved = self.raw
        unproved = self._unproved(of_unproved)
        true_yeses = proved + failed * self._unproved_share(unproved, self.raw)
        if not self.known:
            most = 1.0 if self.measure == "false_no_share" else noes / (noes + true_yeses)
            return _beta_below(self.shape[0], self.shape[1], most, of_noes), unproved, 0.0
        mean, error, least, most, agreement = known_level(self.known, true_yeses, noes)
        z, mass = _normal_between((least - mean) / error, (most - mean) / error, of_noes)
        return min(max(mean + error * z, least), most), unproved, agreement + mass

    def shares(
        self, of_noes: float, of_unproved: float, seen_shares: Sequence[float]
    ) -> tuple[float, float]:
        """The shares of the noes and of the unproved yeses who take part, under two assumptions.

        A rate turns into a share through the `seen_shares` of noes, failed and proved yeses. A
        known prevalence already allows for their sampling error, so it keeps to the raw ones.
        """
        unproved = self._unproved_share(of_unproved, seen_shares)
        noes, failed, proved = self.raw if self.measure == "prevalence" else seen_shares
        share = share_from(self.measure, min(of_noes, 1 - _EDGE), proved + failed * unproved, noes)
        return _inside(share), unproved

    def __call__(self, *deviates: float) -> tuple[float, float, float]:
        """The two shares at the raw seen shares, and the log density of any outside figures."""
        of_noes, of_unproved, evidence = self.assumptions(*deviates)
        return *self.shares(of_noes, of_unproved, self.raw), evidence
