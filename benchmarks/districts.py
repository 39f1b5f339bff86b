"""Districts of one, two or three clusters: as a factor, and pooled by `groups=`.

python benchmarks/districts.py [surveys a case] [FOLDER] [speed]

The synthetic surveys have 30 districts, clusters of 25, and informative weights. FOLDER is that of
`known_truth.py`: its items with areas are fitted on a third of their clusters.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import items
import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

DISTRICT_SD, CLUSTER_SD = 0.35, 0.25  # on the probit scale
DESIGN = bp.Design("weight", "cluster")
SHORT = {"draws": 300, "chains": 2, "cores": 1, "progressbar": False}
REAL = ("ethiopia_maize", "morocco_loan", "uganda_grass_seed")


def survey(rng, districts, clusters, size=25):
    """A sample that favours participants, and each district's prevalence in the population."""
    effects, count = rng.normal(0, DISTRICT_SD, districts), districts * clusters
    cluster = np.repeat(np.arange(count), 8 * size)
    x, w = rng.standard_normal((2, len(cluster)))
    index = effects[cluster // clusters] + rng.normal(0, CLUSTER_SD, count)[cluster] + 0.5 * x
    true = rng.standard_normal(len(x)) < index
    said = (rng.standard_normal(len(x)) < 1.5 + 0.6 * w) == true
    weight = np.where(true, 1.0, 1.6) * np.exp(rng.normal(0, 0.2, len(x)))
    data = pd.DataFrame({"x": x, "w": w, "true": true, "said": said, "proved": said & true})
    data = data.assign(
        cluster=cluster, district=[f"d{c // clusters:03}" for c in cluster], weight=weight
    )
    data = data[rng.random(len(x)) < np.mean(weight) / weight / 8.5]
    data["record"] = (1.0 * data["true"]).where(~data["said"] & (rng.random(len(data)) < 0.3))
    return data, ndtr(effects / np.sqrt(1 + 0.5**2 + CLUSTER_SD**2))


def model(data, participation, likelihood="agnostic", **changes):
    audit = {"audit": "record"} if likelihood == "agnostic" else {}
    check = bp.Validation("proved", proof="record", **audit)
    shared = {"reported": "said", "validated": check, "design": DESIGN, "likelihood": likelihood}
    return bp.Model(data, participation, "w", **shared, **changes)


def scores(table, truth):
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    squares = (table["estimate"] - truth) ** 2
    width = table["upper"] - table["lower"]
    return {"covers": covers.mean(), "mse": squares.mean(), "width": width.mean()}


def prevalence(fit, by):
    return fit.rates(by).xs("prevalence", level="rate")


def synthetic(clusters, kind, seed):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data, truth = survey(np.random.default_rng([clusters, seed]), 30, clusters)
    if kind == "agnostic, groups":
        fit = model(data, "x", groups="district").sample(random_seed=seed, **SHORT)
        return scores(prevalence(fit, "district"), truth)
    built = model(data, "x + district", kind.split(",")[0])
    fit = built.sample(random_seed=seed, **SHORT) if "NUTS" in kind else built.fit_map()
    effects = scores(fit.marginal_effects().iloc[1:], truth[1:] - truth[0])
    return scores(prevalence(fit, "district"), truth) | {"effect covers": effects["covers"]}


def real(folder, name, kind, seed):
    """Each area's estimate from a third of the clusters, against its truth in all of them."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    data = items.read(folder, name).astype({"area": str})
    data["area"], data["weight"] = "area " + data["area"], data.get("weight", 1.0)
    totals = data.assign(part=data["weight"] * data["true_status"]).groupby("area").sum(True)
    clusters = np.random.default_rng(seed).permutation(data["cluster"].unique())
    part = items.with_audit(data[data["cluster"].isin(clusters[::3])], 100, seed)
    check = items.RECORD | {"audit": "record"}
    shared = {"validated": check, "likelihood": "agnostic", "design": DESIGN}
    built = items.model(folder, name, part, **shared, groups="area" if kind == "pooled" else None)
    table = prevalence(built.sample(random_seed=seed, **SHORT), "area")
    table = table[data["area"].value_counts()[table.index] >= 20]  # or its truth is mostly noise
    return scores(table, (totals["part"] / totals["weight"])[table.index]) | {"areas": len(table)}


def report(function, tasks, names):
    index = pd.MultiIndex.from_tuples([task[-3:-1] for task in tasks], names=names)
    table = pd.DataFrame(run_tasks(function, tasks), index).groupby(names, sort=False).mean()
    print(
        table.assign(mse=table["mse"] ** 0.5).rename(columns={"mse": "rmse"}).round(3), flush=True
    )


def speed():
    """The command line, with 300 pooled districts."""
    data = survey(np.random.default_rng(0), 300, 2, size=18)[0]
    lines = [
        'data = "survey.csv"',
        'likelihood = "agnostic"',
        'participation = "x"',
        'reporting = "w"',
        'reported = "said"',
        'groups = "district"',
        'validated = { column = "proved", proof = "record", audit = "record" }',
        'design = { weights = "weight", cluster = "cluster" }',
    ]
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "survey.csv"), index=False)
        Path(folder, "spec.toml").write_text("\n".join(lines))
        for run in ("which may compile", "again"):
            began = time.perf_counter()
            command = [sys.executable, "-m", "bayes_ppo", "fit", "spec.toml", "--seed", "1"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            print(f"{len(data):,} rows, {run}: {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    count, options = int(sys.argv[1]) if len(sys.argv) > 1 else 20, sys.argv[2:]
    if "speed" in options:
        options.remove("speed")
        speed()
    kinds = ["ppo, MAP", "ppo, NUTS", "agnostic, MAP", "agnostic, groups"]
    tasks = [
        (clusters, kind, seed)
        for clusters in (1, 2, 3)
        for kind in kinds
        for seed in range(count // 3 if kind == "ppo, NUTS" else count)
    ]
    if tasks:
        report(synthetic, tasks, ["clusters", "model"])
    for folder in (str(Path(option) / "abroad") for option in options):
        tasks = [(folder, n, k, s) for n in REAL for k in ("direct", "pooled") for s in range(8)]
        report(real, tasks, ["item", "estimate"])
