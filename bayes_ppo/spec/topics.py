"""The agnostic model's priors on the unseen shares, learnt from surveys whose truth is known.

`benchmarks/topics.py` derives them from the CSV files in this folder.
"""

from dataclasses import dataclass

from bayes_ppo.spec.priors import Prior

# The two measures of false noes that can take a prior, and whom each is a share of.
MEASURES = {"false_no_share": "those who said no", "false_negative_rate": "participants"}


@dataclass(frozen=True)
class SharePrior:
    """A beta prior, the share that it is placed on, and where it comes from."""

    measure: str
    prior: Prior
    basis: str


TOPICS = {
    "any": SharePrior(
        "false_no_share",
        Prior("beta", (0.778, 6.16)),
        "31 survey questions from eight countries whose true answers are known",
    ),
    "voting": SharePrior(
        "false_negative_rate",
        Prior("beta", (1.59, 79.7)),
        "6 survey questions on voting that were checked against official records",
    ),
    "benefits": SharePrior(
        "false_negative_rate",
        Prior("beta", (2.3, 4.69)),
        "14 studies of welfare benefits in the US and Germany, which may not hold elsewhere",
    ),
}
CARD = SharePrior(
    "unproved_true_share",
    Prior("beta", (2.56, 1.44)),
    "5 US survey questions that asked to see a medicine or a cigarette pack",
)
