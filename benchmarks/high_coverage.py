"""The agnostic estimate where most people say yes.

    python benchmarks/high_coverage.py FOLDER

It scores the real items with over 70% of yeses. None is a programme with a card, so it scores them
again with a synthetic card: each true yes shows one with a chance of 30% or 60%, at random.
"""

import sys
import warnings

import items
import numpy as np
import pandas as pd

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

LEAST_YESES = 0.7


def run(folder, name, kept):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data = items.read(folder, name)
    if kept:
        shows = (data["true_status"] == 1) & (np.random.default_rng(0).random(len(data)) < kept)
        data["validated"] = (1.0 * shows).where(data["reported"] == 1)
    arguments = items.agnostic_arguments(name, data, card=True if kept else None)
    fit = items.model(folder, name, data, **arguments).sample(
        random_seed=0, cores=1, progressbar=False
    )
    row, truth = fit.rates().loc["prevalence"], data["true_status"].mean()
    outside = max(row["lower"] - truth, truth - row["upper"], 0.0)
    return {
        "said yes": data["reported"].mean(),
        "truth": truth,
        **row[["estimate", "lower", "upper"]],
        "covers": float(outside == 0),
        "error": abs(row["estimate"] - truth),
        "width": row["upper"] - row["lower"],
        "outside": outside,
    }


if __name__ == "__main__":
    tasks = [
        (folder, name, kept)
        for kept in (0, 0.3, 0.6)
        for folder, name in items.everything(sys.argv[1])
        if items.read(folder, name)["reported"].mean() > LEAST_YESES
    ]
    index = pd.MultiIndex.from_tuples([task[:0:-1] for task in tasks], names=["card", "item"])
    table = pd.DataFrame(run_tasks(run, tasks), index)
    print(table.round(3).to_string())
    summary = {"covers": "mean", "error": "mean", "width": "mean", "outside": "max"}
    print(table.groupby("card").agg(summary).round(3))
