"""What a check of yeses cannot show: how many noes are false, and how many lack their proof.

Each is a quantile of its prior, cut to the values that the seen shares allow, at a standard normal
deviate. So without an audit the likelihood has no term in either deviate, and cannot move them.
"""

import math
from typing import Any, NamedTuple

from scipy.special.cython_special import betainc, betaincinv, log_ndtr, ndtr, ndtri_exp

from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Known
from bayes_ppo.spec.priors import Prior

_EDGE = 1e-12


def _beta_below(alpha: float, beta: float, most: float, deviate: float) -> float:
    """A quantile of the beta distribution cut off above `most`."""
    if most >= 1 and deviate > 0:  # the upper tail, without rounding its probability to 1
        return 1 - betaincinv(beta, alpha, ndtr(-deviate))
    mass = betainc(alpha, beta, most)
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


def measure_of(spec: Spec) -> str:
    """The quantity whose distribution is assumed."""
    if not spec.known:
        return spec.false_no_prior.measure
    return "false_negative_rate" if spec.known.false_negative_rate else "prevalence"


class Shares(NamedTuple):
    """`level` is the measure that has the prior, and `evidence` an outside figure's log density."""

    false_noes: float
    proof_rate: float
    level: float
    evidence: float


class Unseen:
    """From the two deviates and the seen shares to the share of false noes and the proof rate."""

    def __init__(self, spec: Spec) -> None:
        self.known, self.proof_rate = spec.known, spec.proof_rate
        self.measure, self.shape = measure_of(spec), spec.false_no_prior.prior.parameters

    def _proof(self, deviate: float, floor: float) -> float:
        """Participants prove it at least as often as the yeses do."""
        if not isinstance(self.proof_rate, Prior):
            return max(self.proof_rate, floor)
        alpha, beta = self.proof_rate.parameters
        return max(1 - _beta_below(beta, alpha, 1 - floor, -deviate), floor)

    def __call__(self, level: float, proof: float, yes: float, proved: float) -> Shares:
        """The unseen shares at two deviates, where these shares say yes and would prove it."""
        rate = self._proof(proof, min(max(proved / yes, _EDGE), 1.0))
        true_yeses, noes, evidence = max(proved / rate, _EDGE), max(1 - yes, _EDGE), 0.0
        if self.known:
            mean, error, least, most, evidence = known_level(self.known, true_yeses, noes)
            z, mass = _normal_between((least - mean) / error, (most - mean) / error, level)
            value, evidence = min(max(mean + error * z, least), most), evidence + mass
        else:
            most = 1.0 if self.measure == "false_no_share" else noes / (noes + true_yeses)
            value = _beta_below(self.shape[0], self.shape[1], most, level)
        share = share_from(self.measure, min(value, 1 - _EDGE), true_yeses, noes)
        return Shares(min(max(share, _EDGE), 1 - _EDGE), rate, value, evidence)
