"""The agnostic posterior and PPO, scored on real items with the truth hidden for the noes.

python benchmarks/known_truth.py FOLDER [audits an item] [agnostic]

Each item's prior is derived without that item, and again without any item from its source.
"""

import sys
import warnings

import formulaic
import items
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from topics import ITEMS, derive

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

SAMPLING = {"cores": 1, "progressbar": False}
SHORTER = {"draws": 500, "chains": 2}  # for the repeats


def true_effects(data, formula, names):
    """Average marginal effects from a logit on the true status, computed without the package."""
    matrix = formulaic.model_matrix(formula, data)
    beta = sm.GLM(data["true_status"], matrix, sm.families.Binomial()).fit().params

    def mean(**changes):
        return expit(matrix.model_spec.get_model_matrix(data.assign(**changes)) @ beta).mean()

    for name in names:
        variable, _, level = name.removesuffix("]").partition("[T.")
        levels = sorted(data[variable].unique())
        if level or len(levels) == 2:
            chosen = next((x for x in levels if str(x) == level), levels[-1])
            yield mean(**{variable: chosen}) - mean(**{variable: levels[0]})
        else:
            yield (mean(**{variable: data[variable] + 1e-5}) - mean()) / 1e-5


def slope_error(data, formula, chances):
    """The RMSE, in points, between two linear projections on the standardised terms."""
    centred = data.assign(age=data["age"] - data["age"].mean())  # or age² would mirror age
    terms = np.asarray(formulaic.model_matrix(formula, centred), float)[:, 1:]
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    gaps = np.linalg.lstsq(terms, np.asarray(chances - data["true_status"]))[0]
    return 100 * float(np.sqrt(np.mean(gaps**2)))


def score(fit, data, formula):
    row, truth = fit.rates().loc["prevalence"], data["true_status"].mean()
    effects = fit.marginal_effects()
    true = np.array(list(true_effects(data, formula, effects.index)))
    return {
        **row[["estimate", "lower", "upper"]],
        "truth": truth,
        "covers": float(row["lower"] <= truth <= row["upper"]),
        "error": abs(row["estimate"] - truth),
        "width": row["upper"] - row["lower"],
        "slopes": slope_error(data, formula, fit.predict()["estimate"]),
        "effects cover": float(np.mean((effects["lower"] <= true) & (true <= effects["upper"]))),
        "serious problem": float(any(p.serious and p.code != "poor_mixing" for p in fit.problems)),
    }


def run(folder, name, given, estimate, seed):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data, changes = items.read(folder, name), {}
    formula = items.listing(folder).loc[name, "participation"]
    if given == "audit":
        data = items.with_audit(data, 100, [seed, ITEMS.index.get_loc(name)])
        changes["validated"] = bp.Validation("validated", audit="record")
    if given == "rate":
        rate = 1 - data.loc[data["true_status"] == 1, "reported"].mean()
        changes["known"] = bp.Known(false_negative_rate=(rate, 0.02))
    if estimate == "face value":
        error = abs(data["reported"].mean() - data["true_status"].mean())
        return {"error": error, "slopes": slope_error(data, formula, data["reported"])}
    if estimate == "PPO with shift, MAP":
        fit = items.model(folder, name, data, false_positives="1", **changes).fit_map()
        return score(fit, data, formula)
    if estimate.startswith("agnostic"):
        changes["likelihood"] = "agnostic"
        kin = ITEMS["source"] == ITEMS.loc[name, "source"]
        others = ITEMS[~kin] if "source" in estimate else ITEMS.drop(name)
        if given != "rate":
            changes["priors"] = derive("voting" if "voting" in estimate else "any", others)
    model = items.model(folder, name, data, **changes)
    fit = model.sample(random_seed=seed, **SAMPLING | (SHORTER if seed or "," in estimate else {}))
    return score(fit, data, formula)


if __name__ == "__main__":
    folder, audits = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 5
    cases = {
        "nothing": ["face value", "PPO", "agnostic", "agnostic, source out", "agnostic, voting"],
        "audit": ["PPO with shift, MAP", "agnostic", "agnostic, source out"],
        "rate": ["PPO with shift, MAP", "agnostic"],
    }
    tasks = [
        (folder, name, given, estimate, seed)
        for given, estimates in cases.items()
        for estimate in estimates
        for name in ITEMS.index
        for seed in range(audits if given == "audit" else 1)
        if not (seed > 1 and estimate != "agnostic")
        if "voting" not in estimate or ITEMS.loc[name, "kind"] == "voting"
        if estimate.startswith("agnostic") or "agnostic" not in sys.argv[3:]
    ]
    index = pd.MultiIndex.from_tuples([t[1:4] for t in tasks], names=["item", "given", "model"])
    table = pd.DataFrame(run_tasks(run, tasks), index)
    ends = ["truth", "estimate", "lower", "upper"]
    plain = table.xs("nothing", level="given").query("model in ['PPO', 'agnostic']")
    print(plain[ends].unstack().round(3).to_string())
    means = table.drop(columns=ends).groupby(["given", "model"], sort=False).mean()
    print(means.round(3).to_string())
