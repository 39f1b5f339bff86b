"""The agnostic estimate where most people say yes.

    python benchmarks/high_coverage.py FOLDER

It scores the real items with over 70% of yeses. None is a programme with a card, so it scores them
again with a synthetic card: each true yes shows one with a chance of 30% or 60%, at random.
Last come published tables of vaccination, from which no prior was learnt.
"""

import sys
import warnings

import items
import numpy as np
import pandas as pd

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

LEAST_YESES = 0.7
# The share who said yes, and the shares of the yeses and of the noes that a record bore out.
PUBLISHED = {
    # Huang (2021), a thesis at Emory University: NIS-Teen 2018 against providers' records.
    "HPV, US": (0.728, 0.784, 0.222),
    "MenACWY, US": (0.885, 0.887, 0.690),
    "Tdap, US": (0.871, 0.908, 0.698),
    # Against antibodies, which a vaccinated child may lack. Sheikh et al. (2011), Vaccine 29, and
    # "The validity of parental report of vaccination as a measure of a child's measles
    # immunisation status".
    "measles, Karachi": (0.90, 0.588, 0.21),
    "measles, Sydney": (0.84, 0.84, 0.215),
}
ROWS = 1000  # of a survey built to match a published table


def score(fit, said_yes, truth):
    row = fit.rates().loc["prevalence"]
    outside = max(row["lower"] - truth, truth - row["upper"], 0.0)
    return {
        "said yes": said_yes,
        "truth": truth,
        **row[["estimate", "lower", "upper"]],
        "covers": float(outside == 0),
        "error": abs(row["estimate"] - truth),
        "width": row["upper"] - row["lower"],
        "outside": outside,
    }


def run_published(said_yes, true_yeses, false_noes):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    place = (np.arange(ROWS) + 0.5) / ROWS
    data = pd.DataFrame({"reported": 1 * (place < said_yes)})
    data["validated"] = 1 * (place < said_yes * true_yeses)
    model = bp.Model(
        data, "1", "1", reported="reported", validated=items.RECORD, likelihood="agnostic"
    )
    truth = said_yes * true_yeses + (1 - said_yes) * false_noes
    return score(model.sample(random_seed=0, cores=1, progressbar=False), said_yes, truth)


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
    return score(fit, data["reported"].mean(), data["true_status"].mean())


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
    published = pd.DataFrame(run_tasks(run_published, list(PUBLISHED.values())), list(PUBLISHED))
    print(published.round(3).to_string())
