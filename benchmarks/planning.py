"""Each item's audit plan, carried out, beside the estimate from the audit alone.

python benchmarks/planning.py FOLDER [audits an item]

Each item's prior is derived without its source. The NHANES items are run again with their design.
"""

import sys
import warnings

import items
import numpy as np
import pandas as pd
from scipy import stats

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

GOAL = 0.04
CHECK = bp.Validation("validated", proof="record", audit="record", audit_probability="chance")


def audit_alone(data, weights):
    """The proved share plus the noes' share times the audited mean, with Wilson's interval."""
    audited, noes = data["record"].notna(), np.average(data["reported"] == 0, weights=weights)
    own = (weights / data["chance"])[audited]
    share, size = np.average(data["record"][audited], weights=own), own.sum() ** 2 / (own @ own)
    z = stats.norm.ppf(0.975)
    middle = (share + z**2 / (2 * size)) / (1 + z**2 / size)
    reach = z * np.sqrt(share * (1 - share) / size + z**2 / (4 * size**2)) / (1 + z**2 / size)
    proved = np.average(data["validated"] == 1, weights=weights)
    return proved + noes * np.array([share, middle - reach, middle + reach])


def run(folder, name, designed, seed):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data = items.read(folder, name)
    shared = items.agnostic_arguments(name, data)
    shared["design"] = bp.Design("weight", "psu", "stratum") if designed else None
    weights = data["weight"] if designed else pd.Series(1.0, data.index)
    plan = items.model(folder, name, data, **shared).plan_audit(GOAL, random_seed=seed)
    found = data["true_status"].where(data.index.isin(plan.rows.index))
    data = data.assign(record=found, chance=plan.rows["probability"])
    if plan.size:  # none is planned where the interval is already narrow enough
        shared["validated"] = CHECK
    fit = items.model(folder, name, data, **shared).sample(
        400, chains=2, cores=1, random_seed=seed, progressbar=False
    )
    truth, results = (
        np.average(data["true_status"], weights=weights),
        {"size": plan.size, "reachable": float(plan.reachable)},
    )
    ours = fit.rates().loc["prevalence", ["estimate", "lower", "upper"]]
    estimates = {"": ours} | ({"alone: ": audit_alone(data, weights)} if plan.size else {})
    for label, (estimate, lower, upper) in estimates.items():
        results |= {
            f"{label}reached": float((upper - lower) / 2 <= GOAL),
            f"{label}half-width": (upper - lower) / 2,
            f"{label}covers": float(lower <= truth <= upper),
            f"{label}error": abs(estimate - truth),
        }
    return results


if __name__ == "__main__":
    folder, count = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 3
    names = items.listing(folder).index
    cases = [(name, 0) for name in names] + [(name, 1) for name in names if "nhanes" in name]
    tasks = [(folder, *case, seed) for case in cases for seed in range(count)]
    index = pd.MultiIndex.from_tuples([task[1:3] for task in tasks], names=["item", "design"])
    table = pd.DataFrame(run_tasks(run, tasks), index)
    print(table.groupby(["design", "item"]).mean().iloc[:, :6].round(3).to_string())
    reachable = table[table["reachable"] == 1].groupby("design")
    print("Where the goal is within reach:", reachable.agg(["mean", "median"]).T.round(3), sep="\n")
