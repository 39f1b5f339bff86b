"""The agnostic posterior and PPO, scored on real items with the truth hidden for the doubtful.

python benchmarks/known_truth.py FOLDER [audits an item] [agnostic] [america] [abroad] [cards]

Each item's priors are derived without any item from its source.
"""

import sys
import warnings
from pathlib import Path

import formulaic
import items
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from topics import ITEMS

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
    centred = data.eval("age = age - age.mean()") if "age" in data else data  # or age² mirrors it
    terms = np.asarray(formulaic.model_matrix(formula, centred), float)[:, 1:]
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    gaps = np.linalg.lstsq(terms, np.asarray(chances - data["true_status"]))[0]
    return 100 * float(np.sqrt(np.mean(gaps**2)))


def covers(table, truth):
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def gaps_cover(fit, data, formula):
    """The share of the gaps in prevalence that cover, over the formula's factors and dummies."""
    hits = []
    for name in sorted(formulaic.Formula(formula).required_variables):
        means = data.groupby(name)["true_status"].mean().rename(str)
        if len(means) <= 6:
            gaps = fit.rate_differences(name).xs("prevalence", level="rate")
            for contrast, row in gaps.iterrows():
                level, base = contrast.split(" vs ")
                hits += [covers(row, means[level] - means[base])] if level in means else []
    return np.mean(hits) if hits else np.nan


def score(fit, data, formula):
    rates, truth, effects = fit.rates(), data["true_status"].mean(), fit.marginal_effects()
    row, false_yeses = rates.loc["prevalence"], data.query("true_status == 0")["reported"].mean()
    return {
        **row[["estimate", "lower", "upper"]],
        "truth": truth,
        "covers": covers(row, truth),
        "error": abs(row["estimate"] - truth),
        "width": row["upper"] - row["lower"],
        "slopes": slope_error(data, formula, fit.predict()["estimate"]),
        "effects": covers(effects, np.array(list(true_effects(data, formula, effects.index)))),
        "gaps": gaps_cover(fit, data, formula),
        "false positives": covers(rates.loc["false_positive_rate"], false_yeses),
        "warned": float(any(p.serious and p.code != "poor_mixing" for p in fit.problems)),
    }


def run(folder, name, given, estimate, seed):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data, formula = items.read(folder, name), items.listing(folder).loc[name, "participation"]
    if estimate in ("the answers", "the proved share"):
        raw = data["reported"] if estimate == "the answers" else data["validated"].fillna(0)
        error = abs(raw.mean() - data["true_status"].mean())
        return {"error": error, "slopes": slope_error(data, formula, raw)}

    card = name.startswith("card_") and "record" not in estimate
    check, changes = items.RECORD | ({"proof": "card"} if card else {}), {}
    if estimate.startswith("agnostic"):
        topic = next((t for t in ("voting", "benefits") if t in estimate), "any")
        priors = items.agnostic_arguments(name, data, card, topic)["priors"]
        priors = {} if given == "rate" else priors
        changes = {"likelihood": "agnostic", "priors": priors}
    if given == "rate":
        rate = 1 - data.loc[data["true_status"] == 1, "reported"].mean()
        changes["known"] = bp.Known(false_negative_rate=(rate, 0.02))
    if given == "audit" and card:
        unaudited = items.model(folder, name, validated=check, **changes)
        chances = unaudited.plan_audit(size=100, random_seed=seed).probabilities
        data = data.assign(chance=chances, record=data["true_status"][chances.index])
        check |= {"audit": "record", "audit_probability": "chance"}
    elif given == "audit":
        data = items.with_audit(data, 100, [seed, ITEMS.index.get_loc(name)])
        check |= {"audit": "record"}

    if estimate == "PPO with shift, MAP":
        model = items.model(folder, name, data, validated=check, false_positives="1", **changes)
        return score(model.fit_map(), data, formula)
    model = items.model(folder, name, data, validated=check, **changes)
    fit = model.sample(random_seed=seed, **SAMPLING | (SHORTER if seed or "," in estimate else {}))
    return score(fit, data, formula)


def cases(chosen):
    """What is given, and the estimates to score with it."""
    nothing = ["the answers", "the proved share", "PPO", "agnostic"]
    if chosen == "cards":
        return {"nothing": [*nothing, "agnostic, as a record"], "audit": ["agnostic"]}
    nothing += ["agnostic, voting"]
    nothing += ["agnostic, benefits"] if chosen == "abroad" else []
    both = ["PPO with shift, MAP", "agnostic"]
    return {"nothing": nothing, "audit": both, "rate": both}


if __name__ == "__main__":
    audits, options = int(sys.argv[2]) if len(sys.argv) > 2 else 5, sys.argv[3:]
    for chosen in [name for name in items.SETS if name in options] or items.SETS:
        folder = str(Path(sys.argv[1]) / items.SETS[chosen])
        tasks = [
            (folder, name, given, estimate, seed)
            for given, estimates in cases(chosen).items()
            for estimate in estimates
            for name in items.listing(folder).index
            for seed in range(audits if given == "audit" else 1)
            if not (seed > 1 and estimate != "agnostic")
            if "voting" not in estimate or ITEMS.loc[name, "kind"] == "voting"
            if estimate.startswith("agnostic") or "agnostic" not in options
        ]
        index = pd.MultiIndex.from_tuples([t[1:4] for t in tasks], names=["item", "given", "model"])
        table = pd.DataFrame(run_tasks(run, tasks), index)
        ends = ["truth", "estimate", "lower", "upper"]
        plain = table.xs("nothing", level="given").query("model in ['PPO', 'agnostic']")
        print(chosen, plain[ends].unstack().round(3).to_string(), sep="\n")
        means = table.drop(columns=ends).groupby(["given", "model"], sort=False).mean()
        print(means.round(3).to_string(), flush=True)
