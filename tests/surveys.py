"""Synthetic surveys with a known truth, made without any of the package's code."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayes_ppo as bp

FORMULAS = {"participation": "x + d + u", "reporting": "x + d + w"}
OUTCOMES = {"reported": "said", "validated": bp.Validation("card", proof="record")}
TRUTH = np.array([0.2, 0.7, -0.5, 1.0, 1.2, -0.3, 0.4, 1.0, -0.3])
QUICK = {"draws": 200, "chains": 2, "random_seed": 1, "progressbar": False}
Z_LIMIT = 4  # by luck, the largest of ten z scores exceeds this less than once in 1,000 surveys


def survey(n=1500, seed=0, rho=-0.3, shift=0.0, proof=1.0, square=0.0, group_sd=0.0, groups=20):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((n, 3)).round(3), columns=["x", "u", "w"])
    data["d"] = rng.integers(2, size=n)
    data["region"] = rng.choice(["east", "north", "south"], n)
    data["district"] = rng.integers(groups, size=n)
    data["weight"] = rng.uniform(0.5, 2, n).round(2)
    first, second = rng.standard_normal((2, n))
    b = 0.2 + 0.7 * data.x - 0.5 * data.d + data.u + square * (data.x**2 - 1)
    b += group_sd * rng.standard_normal(groups)[data.district]
    true = first < b
    a = 1.2 - 0.3 * data.x + 0.4 * data.d + data.w + shift * ~true
    said = (rho * first + np.sqrt(1 - rho**2) * second < a) == true
    card = said & true & (rng.random(n) < proof)
    return data.assign(said=1 * said, card=1 * card, true=1 * true, chance=ndtr(b))


def model(data=None, **changes):
    return bp.Model(survey() if data is None else data, **FORMULAS | OUTCOMES | changes)


def codes(result):
    return {problem.code for problem in result.problems}


def z_scores(result, truth=TRUTH):
    table = result.summary().iloc[: len(truth)]
    return np.abs((table["estimate"] - truth) / table["std_error"]).to_numpy()


def audited(data, chance, seed=0):
    """The survey with `record`, the truth for noes drawn with some chance, and that chance."""
    drawn = (data.said == 0) & (np.random.default_rng(seed).random(len(data)) < chance)
    return data.assign(record=data.true.where(drawn), drawn_with=chance)


def fully_audited(data, of_noes, of_unproved, seed=0):
    """`audited`, with another chance for the yeses that showed no card."""
    chance = np.where(data.said == 0, of_noes, of_unproved)
    drawn = (data.card == 0) & (np.random.default_rng(seed).random(len(data)) < chance)
    return data.assign(record=data.true.where(drawn), drawn_with=chance)


def with_deniers(data, share, seed=0):
    """The survey after some true noes turn out to take part, which no copula model foresees."""
    hidden = (data.said == 0) & (np.random.default_rng([seed, 1]).random(len(data)) < share)
    return data.assign(true=data.true | hidden)


def covers(table, truth, row="prevalence"):
    return table.loc[row, "lower"] <= truth <= table.loc[row, "upper"]
