"""The paper's Table 1, at the error rates that its two naive probits imply.

    python benchmarks/table_1.py

The rates are fitted to the table: each false-negative rate to the validated probit, and then each
false-positive rate to the reported probit. So those two columns are no independent test.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import bayes_ppo as bp
from bayes_ppo.studies.paper import TABLE_1

ROWS = 200_000
FITTED_FALSE_NEGATIVES = {0.05: 0.053, 0.1: 0.093, 0.2: 0.146}
SLOPES = ["x1", "x2", "x3", "x4"]


def survey(rows, false_negatives, false_positives):
    return bp.simulate(
        rows,
        false_negative_rate=false_negatives,
        false_positive_rate=false_positives,
        random_seed=1,
    )


def fitted_false_positives(false_negatives, printed):
    def distance(rate):
        table = bp.naive_bias(survey(ROWS // 10, false_negatives, rate)).table
        return np.sum((table.loc["reported", "limit"][SLOPES] - np.array(printed)) ** 2)

    options = {"xatol": 0.002}
    return minimize_scalar(distance, bounds=(0.02, 0.45), method="bounded", options=options).x


def largest_gaps(rates, printed):
    """Each estimator's largest distance from the paper, over the four slopes."""
    fits = bp.compare(survey(ROWS, *rates).model(false_positives=None)).fits.values()
    return {
        name: np.abs(fit.summary().loc["participation", "estimate"][SLOPES] - list(slopes)).max()
        for fit, (name, slopes) in zip(fits, printed.items(), strict=True)
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ProblemWarning)
    rows = {}
    for heading, printed in TABLE_1.items():
        false_negatives = FITTED_FALSE_NEGATIVES[heading[0]]
        rates = (false_negatives, fitted_false_positives(false_negatives, printed["reported"]))
        rows[heading] = dict(zip(("false noes", "false yeses"), rates, strict=True))
        rows[heading] |= largest_gaps(rates, printed)
    print(pd.DataFrame(rows).T.round(3).to_string())
