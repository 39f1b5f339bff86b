"""The agnostic model's default priors on the unseen shares.

They were learnt from surveys whose truth is known: `benchmarks/topics.py` derives them from the CSV
files in this folder. `default_priors` then suits them to the survey in hand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, expit, logit

from bayes_ppo.arrays import Floats
from bayes_ppo.spec.priors import Prior

# The two measures of false noes that can take a prior, and whom each is a share of.
MEASURES = {"false_no_share": "those who said no", "false_negative_rate": "participants"}
CARD_MEASURE = "unproved_true_share"
# A survey in which fewer or more say yes is unlike the questions that the priors come from.
FEWEST_YESES = 0.03
MOST_YESES = 0.97

QUESTIONS = "30 survey questions from seven countries whose true answers are known"
_PROBABILITIES = (np.arange(1000) + 0.5) / 1000
_NOBODY = 1e-12  # stands for a share of 0, where that would divide
_MOST_STRETCH = 1.5
_UNPROVED_SIMILARITY = 0.75
# A missing document says nothing of one item on it, so κ has no expected sign. It varies as much
# as κ for the noes.
_DOCUMENT_SIMILARITY = Prior("normal", (0.0, 0.45))
_READINGS_APART = 1.1  # in standard deviations of κ's prior
_SIMILARITY_SDS = (1.0, 2.5)  # the least and the most


@dataclass(frozen=True)
class SharePrior:
    """A beta prior, the share that it is placed on, and where it comes from."""

    measure: str
    prior: Prior
    basis: str


TOPICS = {
    "any": SharePrior("false_no_share", Prior("beta", (0.769, 6.41)), QUESTIONS),
    "voting": SharePrior(
        "false_negative_rate",
        Prior("beta", (1.16, 52.0)),
        "5 survey questions on voting that were checked against official records",
    ),
    "benefits": SharePrior(
        "false_negative_rate",
        Prior("beta", (2.3, 4.69)),
        "14 studies of welfare benefits in the US and Germany, which may not hold elsewhere",
    ),
}
# The share of all the yeses that are true.
TRUE_YESES = Prior("beta", (5.75, 1.45))


@dataclass(frozen=True)
class DefaultPriors:
    """The default priors that depend on the survey.

    Attributes
    ----------
    noes, unproved
        On the false noes, and on the share of the unproved yeses who take part.
    unproved_similarity
        On κ for the unproved yeses.
    """

    noes: SharePrior
    unproved: SharePrior
    unproved_similarity: Prior


class Answers(NamedTuple):
    """The shares of everyone who are of one kind, and said no, or yes without proof, or with it."""

    noes: float
    unproved: float
    proved: float

    @property
    def said_yes(self) -> float:
        """The share of this kind who said yes."""
        return (self.unproved + self.proved + _NOBODY) / (sum(self) + 2 * _NOBODY)

    @property
    def proof_rate(self) -> float:
        """The share of their yeses that were proved."""
        return self.proved / (self.unproved + self.proved + _NOBODY)


def lift(said_yes: float) -> float:
    """What is added to the log odds of both priors, given the share who say yes.

    Where most people say yes, more of the noes take part, and few people are left to give a false
    yes. It is 0 up to a share of 73%.
    """
    return max(float(logit(min(said_yes, 0.9999))) - 1.0, 0.0)


def _beta_like(quantiles: Floats) -> Prior:
    """The beta distribution with the mean and the variance of some evenly spaced quantiles."""
    mean = quantiles.mean()
    concentration = mean * (1 - mean) / quantiles.var() - 1
    shapes = (mean * concentration, (1 - mean) * concentration)
    return Prior("beta", tuple(float(f"{shape:.3g}") for shape in shapes))


def false_no_prior(learnt: Prior, said_yes: float) -> Prior:
    """The `learnt` prior on the share of the noes who take part, lifted for this survey.

    Questions with many yeses differ more from each other, so the spread grows with the lift.
    """
    shift = lift(said_yes)
    if shift == 0:
        return learnt
    log_odds = logit(betaincinv(*learnt.parameters, _PROBABILITIES))
    median = np.median(log_odds)
    stretch = min(1 + shift, _MOST_STRETCH)
    return _beta_like(expit(median + shift + stretch * (log_odds - median)))


def _unproved_quantiles(true_yeses: Prior, said_yes: float, proved: float) -> Floats:
    """Evenly spaced quantiles of the share of the unproved yeses who take part.

    Its prior follows from that on the share of all the yeses that are true, which is lifted and
    then cut off below the share of the yeses that were `proved`. So the more cards are missing, the
    more of those without one are telling the truth.
    """
    alpha, beta = true_yeses.parameters
    shift = lift(said_yes)
    unproved = max(1 - proved, 1e-4)
    # The work is on the share that is false, which keeps its digits.
    most_before_lift = expit(logit(min(unproved, 0.9999)) + shift)
    mass = betainc(beta, alpha, most_before_lift)
    false_yeses = expit(logit(betaincinv(beta, alpha, mass * _PROBABILITIES)) - shift)
    return 1 - false_yeses / unproved


def unproved_prior(true_yeses: Prior, said_yes: float, proved: float) -> Prior:
    """The prior on the share of the unproved yeses who take part."""
    return _beta_like(_unproved_quantiles(true_yeses, said_yes, proved))


def _similarity_prior(unproved: Prior, proved: float) -> Prior:
    """A prior on κ that spans both readings of a group with fewer proofs.

    Its yeses may be less often true, which makes κ positive, as the real cards show. Or it may only
    keep fewer cards. The same share of all the yeses is then true everywhere, and to the first
    order κ = −p / q, where p of the yeses are proved and q of the others are true.
    """
    alpha, beta = unproved.parameters
    if_only_cards_differ = -proved * (alpha + beta) / alpha
    sd = (_UNPROVED_SIMILARITY - if_only_cards_differ) / _READINGS_APART
    return Prior("normal", (_UNPROVED_SIMILARITY, round(float(np.clip(sd, *_SIMILARITY_SDS)), 2)))


def default_priors(topic: str, said_yes: float, proved: float) -> DefaultPriors:
    """The priors for one survey.

    Parameters
    ----------
    said_yes
        The share of everyone who said yes.
    proved
        The share of the checked yeses that were proved.
    """
    noes = TOPICS[topic]
    if noes.measure == "false_no_share":  # a rate among participants scales by itself
        noes = replace(noes, prior=false_no_prior(noes.prior, said_yes))
    unproved = unproved_prior(TRUE_YESES, said_yes, proved)
    return DefaultPriors(
        noes, SharePrior(CARD_MEASURE, unproved, QUESTIONS), _similarity_prior(unproved, proved)
    )


def document_priors(topic: str, holders: Answers, others: Answers) -> DefaultPriors:
    """The priors for a survey that records whose document was seen.

    Those without one are like a survey in which nobody was asked for proof. Every no in doubt is
    theirs. The unproved yeses are theirs, and the holders' that the document lacks. Each kind has
    its own prior, and the two are averaged quantile by quantile.
    """
    if sum(others) < 1e-9:  # everyone's was seen
        others = holders._replace(unproved=0.0, proved=holders.proved + holders.unproved)
    kinds = (holders, others)
    quantiles = [_unproved_quantiles(TRUE_YESES, kind.said_yes, kind.proof_rate) for kind in kinds]
    sizes = [kind.unproved + _NOBODY for kind in kinds]
    unproved = _beta_like(np.average(quantiles, axis=0, weights=sizes))
    noes = default_priors(topic, others.said_yes, others.proof_rate).noes
    return DefaultPriors(noes, SharePrior(CARD_MEASURE, unproved, QUESTIONS), _DOCUMENT_SIMILARITY)
