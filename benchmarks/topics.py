"""The prior behind each `topic=`, derived from the figures that ship with the package.

python benchmarks/topics.py
"""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bayes_ppo.spec.priors import parse_prior
from bayes_ppo.spec.topics import default_priors, false_no_prior, unproved_prior

ITEMS = pd.read_csv(files("bayes_ppo.spec") / "questions.csv", index_col="item")
BENEFITS = pd.read_csv(files("bayes_ppo.spec") / "benefit_rates.csv")

# Surveys' shares are draws from one beta distribution. Its prior is flat over this grid of the
# logit of its mean and the log of its concentration.
MEAN, SIZE = np.meshgrid(
    special.expit(np.linspace(-6, 2, 81)), np.exp(np.linspace(-1, 8, 91)), indexing="ij"
)
ALPHA, BETA = MEAN * SIZE, (1 - MEAN) * SIZE


def prediction(log_posterior):
    """The beta distribution with the median and the 97.5% point of the next survey's share."""
    weights = special.softmax(log_posterior)
    points = [
        optimize.brentq(
            lambda x, p=p: np.sum(weights * special.betainc(ALPHA, BETA, x)) - p, 1e-9, 1 - 1e-9
        )
        for p in (0.5, 0.975)
    ]
    logs = optimize.fsolve(
        lambda x: special.betainc(*np.exp(x), points) - [0.5, 0.975], [0, -np.log(points[0])]
    )
    return "beta({:.3g}, {:.3g})".format(*np.exp(logs))


def derive(topic, items=ITEMS):
    """The prior for a topic, as `priors=` takes it."""
    if topic == "benefits":
        logs = sum(stats.beta.logpdf(x, ALPHA, BETA) for x in BENEFITS["false_negative_rate"])
        return {"false_negative_rate": prediction(logs)}
    name, among = "false_no_share", "noes"
    if topic == "voting":
        name, among, items = "false_negative_rate", "participants", items.query("kind == 'voting'")
    counts = items[["false_noes", among]].to_numpy()
    return {name: prediction(sum(stats.betabinom.logpmf(k, n, ALPHA, BETA) for k, n in counts))}


def derive_true_yeses(items=ITEMS):
    """The prior on the share of all the yeses that are true."""
    counts = zip(items["participants"] - items["false_noes"], items["yeses"], strict=True)
    return prediction(sum(stats.betabinom.logpmf(k, n, ALPHA, BETA) for k, n in counts))


@cache
def _learnt_without(source, topic):
    others = ITEMS[ITEMS["source"] != source]
    return derive(topic, others), derive_true_yeses(others)


def held_out_priors(source, said_yes, proved=None, topic="any"):
    """`priors=` as the defaults would be for one survey, had they been learnt without a source.

    `proved` is the share of the yeses that were proved, if the check is a card.
    """
    of_noes, true_yeses = _learnt_without(source, topic)
    priors = {key: _parsed(text) for key, text in of_noes.items()}
    if topic == "any":
        priors["false_no_share"] = false_no_prior(priors["false_no_share"], said_yes)
    if proved is not None:
        priors["unproved_true_share"] = unproved_prior(_parsed(true_yeses), said_yes, proved)
    return {key: str(prior) for key, prior in priors.items()}


def _parsed(text):
    return parse_prior(text, "a share", ("beta",))


def _in_words(prior):
    ends = stats.beta.ppf([0.5, 0.025, 0.975], *prior.parameters)
    return "{}: median {:.3f}, 95% {:.4f} to {:.3f}".format(prior, *ends)


if __name__ == "__main__":
    for topic in ("any", "voting", "benefits"):
        ((name, prior),) = derive(topic).items()
        print(f"{topic}: {name} ~", _in_words(_parsed(prior)))
    print("true yeses ~", _in_words(_parsed(derive_true_yeses())))
    for said_yes, proved in ((0.5, 0.8), (0.5, 0.4), (0.88, 0.4), (0.96, 0.4)):
        defaults = default_priors("any", said_yes, proved)
        print(f"If {said_yes:.0%} say yes and {proved:.0%} of those prove it:")
        print("    noes ~", _in_words(defaults.noes.prior))
        print("    unproved yeses ~", _in_words(defaults.unproved.prior))
        print("    their similarity ~", defaults.unproved_similarity)
