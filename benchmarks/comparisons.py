"""Gaps between subgroups on the real items, and the use of an exclusion restriction.

    python benchmarks/comparisons.py FOLDER

It prints how much real subgroups differ in misreporting, which `tipping_point()` quotes; how often
a gap by a column that no formula has is covered; and where `exclusion_conflict` fires.
"""

import itertools
import sys
import warnings
from pathlib import Path

import formulaic
import items
import numpy as np
import pandas as pd

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

LEAST_IN_SUBGROUP = 100
AUDITED = 300
AUDITS = 3


def groupings(folder, name, data):
    """The participation formula's columns that have two to six values."""
    columns = formulaic.Formula(items.listing(folder).loc[name, "participation"]).required_variables
    return sorted(column for column in columns if data[column].nunique() <= 6)


def real_differences(folder):
    """The median and the 90th percentile of two subgroups' difference. Each item counts alike."""
    found = {"false_no": [], "proof_rate": []}
    for own, name in items.everything(folder):
        data = items.read(own, name)
        shares = {"false_no": (data.query("reported == 0"), "true_status")}
        if name.startswith("card_"):
            shares["proof_rate"] = (data.query("reported == 1 and true_status == 1"), "validated")
        for kind, (rows, outcome) in shares.items():
            gaps = []
            for column in groupings(own, name, data):
                groups = rows.groupby(column)[outcome]
                means = groups.mean()[groups.size() >= LEAST_IN_SUBGROUP]
                gaps += [abs(a - b) for a, b in itertools.combinations(means, 2)]
            found[kind] += [(gap, 1 / len(gaps)) for gap in gaps]
    result = {}
    for kind, pairs in found.items():
        gaps, weights = np.transpose(pairs)
        points = np.quantile(gaps, [0.5, 0.9], weights=weights, method="inverted_cdf")
        result[kind] = tuple(points.round(2).tolist())
    return result


def without(formula, column):
    terms = [str(term) for term in formulaic.Formula(formula)]
    return " + ".join(
        term for term in terms if column not in formulaic.Formula(term).required_variables
    )


def gaps_outside_formulas(folder, name, column, audited, seed):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data, item = items.read(folder, name), items.listing(folder).loc[name]
    arguments = items.agnostic_arguments(name, data)
    if audited:
        data = items.with_audit(data, audited, seed)
        arguments["validated"] |= {"audit": "record"}
    formulas = [without(item[equation], column) for equation in ("participation", "reporting")]
    fit = bp.Model(data, *formulas, reported="reported", **arguments).fit_map()
    table = fit.rate_differences(column).xs("prevalence", level="rate")
    means = data.groupby(column)["true_status"].mean().rename(str)
    truth = [means[level] - means[base] for level, base in table.index.str.split(" vs ")]
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"covers": covers.mean(), "error": (table["estimate"] - truth).abs().mean()}


def problems_of(folder, name):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    arguments = items.agnostic_arguments(name, items.read(folder, name))
    return [problem.code for problem in items.model(folder, name, **arguments).fit_map().problems]


def dice_game(folder):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    for name in items.listing(folder).index:
        print(f"{name}: truth {items.read(folder, name)['true_status'].mean():.3f}")
        for likelihood in ("ppo", "agnostic"):
            model = items.model(folder, name, likelihood=likelihood)
            fit = model.sample(random_seed=1, progressbar=False)
            row = fit.rates().loc["prevalence"].round(3).to_dict()
            print(f"    {likelihood}: {row}, {[problem.code for problem in fit.problems]}")


if __name__ == "__main__":
    everything = items.everything(sys.argv[1])
    print("Real differences:", real_differences(sys.argv[1]))
    tasks = [
        (folder, name, column, audited, seed)
        for folder, name in everything
        for column in groupings(folder, name, items.read(folder, name))[:3]
        for audited in (0, AUDITED)
        for seed in range(AUDITS if audited else 1)
    ]
    scores = pd.DataFrame(run_tasks(gaps_outside_formulas, tasks))
    scores[["item", "audited"]] = [(task[1], task[3]) for task in tasks]
    by_item = scores.groupby(["audited", "item"]).mean()
    print(by_item.groupby("audited").agg(["mean", "min", "count"]).round(3))
    codes = zip(everything, run_tasks(problems_of, everything), strict=True)
    print("exclusion_conflict:", [name for (_, name), own in codes if "exclusion_conflict" in own])
    dice_game(Path(sys.argv[1]) / "experiments")
