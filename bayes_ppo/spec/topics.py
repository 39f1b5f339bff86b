"""The agnostic model's priors on false noes, learnt from surveys whose truth is known.

`benchmarks/topics.py` derives them from false_noes.csv and benefit_rates.csv, in this folder.
"""

from dataclasses import dataclass

from bayes_ppo.spec.priors import Prior

# The two measures of false noes that can take a prior, and whom each is a share of.
MEASURES = {"false_no_share": "those who said no", "false_negative_rate": "participants"}


@dataclass(frozen=True)
class FalseNoPrior:
    """A beta prior on one of the `MEASURES`, and where it comes from."""

    measure: str
    prior: Prior
    basis: str


TOPICS = {
    "any": FalseNoPrior(
        "false_no_share",
        Prior("beta", (0.599, 5.22)),
        "17 US survey questions on health, drug use and voting whose true answers are known",
    ),
    "voting": FalseNoPrior(
        "false_negative_rate",
        Prior("beta", (1.16, 52.0)),
        "5 US survey questions on voting that were checked against official records",
    ),
    "benefits": FalseNoPrior(
        "false_negative_rate",
        Prior("beta", (2.3, 4.69)),
        "14 published comparisons of surveys with benefit records, all but one American",
    ),
}
