"""An outcome regressed on true participation, against the regression on the truth itself.

python benchmarks/outcomes.py real FOLDER [audits a pair] [a prior for similarity]
python benchmarks/outcomes.py synthetic [surveys a case]
python benchmarks/outcomes.py speed FOLDER

FOLDER has items.csv, with each pair's formulas and any instrument, and one CSV file a pair.
"""

import sys
import time
import warnings
from itertools import product

import items
import numpy as np
import pandas as pd
from topics import ITEMS, held_out_priors

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

SHORT = {"draws": 500, "chains": 2, "cores": 1}
AUDITED = 200
WIDE = "normal(0.75, 0.8)"


def pair_model(folder, name, data, similarity=None):
    """The agnostic model of a pair, with its priors learnt without the items of its survey."""
    survey = name.split("_")[0]
    (source, *_) = ITEMS.loc[ITEMS.index.str.startswith(survey), "source"]
    roles = {"weights": "weight", "cluster": "cluster", "strata": "stratum"}
    design = bp.Design(**{role: column for role, column in roles.items() if column in data})
    check = items.RECORD | ({"audit": "record"} if "record" in data else {})
    priors = held_out_priors(source, data["reported"].mean())
    if similarity:
        priors["similarity"] = similarity
    return items.model(
        folder, name, data, likelihood="agnostic", validated=check, design=design, priors=priors
    )


def scores(effects, truth):
    found = effects.loc["true status"]
    return {
        "covers": float(found["lower"] <= truth <= found["upper"]),
        "width": found["upper"] - found["lower"],
        "truth": truth,
    } | effects["estimate"].to_dict()


def real(folder, similarity, name, with_instrument, audit):
    """`audit` is 0 for none, and otherwise the seed that draws it."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    pair = items.listing(folder).loc[name]
    data = items.read(folder, name)
    asked = (pair["outcome"], pair["instrument"] if with_instrument else None)
    honest = data.assign(reported=data["true_status"], validated=data["true_status"])
    on_truth = pair_model(folder, name, honest).regress(*asked, draws=50, chains=1, random_seed=1)
    truth = on_truth.marginal_effects().loc["proofs", "estimate"]
    if audit:
        data = items.with_audit(data, AUDITED, audit)
    model = pair_model(folder, name, data, similarity)
    found = model.regress(*asked, random_seed=audit, **SHORT)
    return scores(found.marginal_effects(), truth)


def report_real(folder, audits=3, similarity=None):
    pairs = items.listing(folder)
    asked = [(name, False) for name in pairs.index]
    asked += [(name, True) for name in pairs.dropna(subset="instrument").index]
    tasks = [(folder, similarity, *each, k) for each in asked for k in range(int(audits) + 1)]
    table = pd.DataFrame(run_tasks(real, tasks, progressbar=False))
    table[["pair", "instrument", "audited"]] = [(name, iv, bool(k)) for *_, name, iv, k in tasks]
    measures = ["true status", "answers", "proofs"]
    errors = table[measures].div(table["truth"], axis=0).sub(1).abs().add_prefix("error, ")
    table = table.join(errors)
    by_pair = table.groupby(["instrument", "audited", "pair"]).mean()
    print(by_pair.round(3).to_string())
    print(by_pair.groupby(["instrument", "audited"])[["covers", *errors]].mean().round(3))


def synthetic(relation, remedy, seed, n=3000):
    """Taking part adds 1 to the outcome. By `relation`, a low outcome makes a participant deny."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    rng = np.random.default_rng(seed)
    x, candour, shock = rng.standard_normal((3, n))
    offer = rng.integers(2, size=n)
    true = rng.standard_normal(n) < 0.5 * x + offer - 0.5
    honesty = 0.5 * candour + np.where(true, 0.8 + relation * shock, 1.4)
    said = (rng.standard_normal(n) < honesty) == true
    columns = {"x": x, "candour": candour, "offer": offer, "y": true + 0.5 * x + shock}
    data = pd.DataFrame(columns).assign(reported=said, validated=said & true, true_status=1 * true)
    check = items.RECORD
    if remedy == "audit":
        data = items.with_audit(data, AUDITED, seed)
        check = check | {"audit": "record"}
    shared = {"reported": "reported", "validated": check, "likelihood": "agnostic"}
    priors = {"similarity": WIDE} if remedy == "wide prior" else None
    model = bp.Model(data, "x + offer", "x + candour", priors=priors, **shared)
    found = model.regress("y ~ takes_part + x", random_seed=seed, **SHORT)
    return scores(found.marginal_effects(), 1.0)


def report_synthetic(surveys=40):
    cases = product((0, 0.5, -0.5), ("none", "wide prior", "audit"))
    tasks = [(*case, seed) for case in cases for seed in range(int(surveys))]
    index = pd.MultiIndex.from_tuples(tasks, names=["relation", "remedy", "seed"])
    table = pd.DataFrame(run_tasks(synthetic, tasks, progressbar=False), index)
    print(table.groupby(index.names[:-1]).mean().round(3).to_string())


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def report_speed(folder):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    for name, pair in items.listing(folder).iterrows():
        model = pair_model(folder, name, items.read(folder, name))
        model.sample(draws=20, tune=20, progressbar=False).marginal_effects()  # loads the kernels
        usual = seconds(lambda m=model: m.sample(progressbar=False).marginal_effects())
        own = seconds(lambda m=model, formula=pair["outcome"]: m.regress(formula))
        print(f"{name}: {own:.1f} s, against {usual:.1f} s for sample() and marginal_effects()")


if __name__ == "__main__":
    study, *arguments = sys.argv[1:]
    {"real": report_real, "synthetic": report_synthetic, "speed": report_speed}[study](*arguments)
