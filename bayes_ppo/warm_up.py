"""Compile the agnostic model into the cache, by fitting a tiny synthetic survey.

A first PO or PPO posterior runs this on a spare core, since the agnostic one usually follows.
"""

import numpy as np
import pandas as pd

import bayes_ppo as bp

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    outcomes = rng.integers(3, size=200)
    survey = pd.DataFrame({"x": rng.normal(size=200), "said": outcomes > 0, "card": outcomes > 1})
    model = bp.Model(survey, "x", "x", reported="said", validated="card", likelihood="agnostic")
    model.sample(10, chains=1, random_seed=0, progressbar=False).predictive_check()
