"""The prior behind each `topic=`, derived from the figures that ship with the package.

python benchmarks/topics.py
"""

from importlib.resources import files

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

ITEMS = pd.read_csv(files("bayes_ppo.spec") / "false_noes.csv", index_col="item")
CARDS = pd.read_csv(files("bayes_ppo.spec") / "unproved_yeses.csv", index_col="item")
BENEFITS = pd.read_csv(files("bayes_ppo.spec") / "benefit_rates.csv")

# Surveys' shares are draws from one beta distribution. Its prior is flat over this grid of the
# logit of its mean and the log of its concentration.
MEAN, SIZE = np.meshgrid(
    special.expit(np.linspace(-6, 2, 81)), np.exp(np.linspace(-1, 8, 91)), indexing="ij"
)
ALPHA, BETA = MEAN * SIZE, (1 - MEAN) * SIZE
# The card items are few, come from one survey, and show no programme's card. So they set only the
# mean of their prior, which is kept as weak as four people's worth of evidence.
CARD_SIZE = 4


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


def derive_card(items=CARDS):
    """The prior on the share of unproved yeses who take part, as `priors=` takes it."""
    mean = np.mean(items["true"] / items["unproved"])
    return {"unproved_true_share": f"beta({CARD_SIZE * mean:.3g}, {CARD_SIZE * (1 - mean):.3g})"}


if __name__ == "__main__":
    for topic in ("any", "voting", "benefits", "card"):
        ((name, prior),) = (derive_card() if topic == "card" else derive(topic)).items()
        ends = stats.beta.ppf([0.5, 0.025, 0.975], *map(float, prior[5:-1].split(",")))
        print(f"{topic}: {name} ~ {prior};", "median {:.3f}, 95% {:.4f} to {:.3f}".format(*ends))
