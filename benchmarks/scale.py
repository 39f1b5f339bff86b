"""Large synthetic surveys. As a script, it times the semiparametric fit as the survey grows."""

import time
import warnings

import numpy as np
import pandas as pd

import bayes_ppo as bp

SHARED = [f"x{j}" for j in range(28)]
ARGUMENTS = {
    "participation": " + ".join([*SHARED, "exposure"]),
    "reporting": " + ".join([*SHARED, "minutes"]),
    "reported": "reported",
    "validated": "validated",
}


def wide_survey(n):
    """A synthetic survey with 30 columns an equation."""
    rng = np.random.default_rng(0)
    beta, gamma = rng.normal(0, 0.15, (2, len(SHARED)))
    data = pd.DataFrame(
        rng.standard_normal((n, 30)).round(4), columns=[*SHARED, "exposure", "minutes"]
    )
    first, second = rng.standard_normal((2, n))
    true = first < data[SHARED] @ beta + data["exposure"]
    truthful = -0.3 * first + 0.91**0.5 * second < 1.2 + data[SHARED] @ gamma + data["minutes"]
    return data.assign(reported=1 * (true == truthful), validated=1 * (true & truthful))


def semiparametric():
    times = {5000: [], 50_000: []}
    for seed in range(4):
        for n, taken in times.items():
            model = bp.simulate(n, random_seed=seed).model()
            began = time.perf_counter()
            model.fit_semiparametric()
            taken.append(time.perf_counter() - began)
    small, large = (np.median(taken[1:]) for taken in times.values())
    print(f"PPO-SML: {small:.2f} s at n = 5,000 and {large:.2f} s at 50,000: {large / small:.1f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ProblemWarning)
    semiparametric()
