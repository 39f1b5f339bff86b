"""Do the 95% intervals cover? Synthetic surveys throughout.

python benchmarks/intervals.py {paper,design,agnostic,semiparametric} [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks
from bayes_ppo.studies.simulation import BETA

SAMPLING = {"draws": 400, "chains": 2, "cores": 1, "progressbar": False}
OUTCOMES = {"reported": "reported", "validated": "validated"}


def record(name, table, truth, result):
    """For each quantity: its error, whether it is covered, and whether the fit is irregular."""
    regular = "kind" not in result.modes or result.modes["kind"].iloc[0] == "regular"
    return [
        [
            name,
            key,
            table.loc[key, "estimate"] - value,
            bool(table.loc[key, "lower"] <= value <= table.loc[key, "upper"]),
            not regular,
        ]
        for key, value in truth.items()
    ]


def everything(result):
    summary, effects = result.summary(), result.marginal_effects().rename("effect of {}".format)
    return pd.concat(
        [
            summary.loc["participation"],
            summary.loc["reporting"].rename("reporting {}".format),
            summary.loc["dependence"],
            result.rates(),
            effects,
        ]
    )


def paper(n, seed):
    """The paper's design with one threshold and 20% false negatives."""
    survey = bp.simulate(n, false_negative_rate=0.2, random_seed=[n, seed])
    slope = 1 / np.sqrt(2 * np.pi * (1 + sum(beta**2 for beta in BETA.values())))
    truth = (
        BETA
        | {"reporting z4": 1.0, "rho": -0.8, **survey.rates[:2]}
        | {f"effect of {x}": BETA[x] * slope for x in ("x1", "x2")}
    )
    model = survey.model()
    fits = {"MLE": model.fit_mle(), "posterior": model.sample(random_seed=seed, **SAMPLING)}
    return [
        row
        for name, fit in fits.items()
        for row in record(f"{name}, n={n}", everything(fit), truth, fit)
    ]


def clustered_survey(clusters, rng):
    """Clusters share a quarter of each error's variance; participants are oversampled twofold."""
    cluster = np.repeat(np.arange(clusters), 40)

    def clustered(share):
        return share**0.5 * rng.standard_normal(clusters)[cluster] + (
            1 - share
        ) ** 0.5 * rng.standard_normal(len(cluster))

    data = pd.DataFrame(
        {"x": clustered(0.3), "u": clustered(0.5), "w": clustered(0), "cluster": cluster}
    )
    first, second = clustered(0.25), clustered(0.25)
    true = first < 0.5 * data["x"] + data["u"]
    truthful = -0.3 * first + 0.91**0.5 * second < 1.2 - 0.3 * data["x"] + data["w"]
    data = data.assign(
        reported=true == truthful, validated=true & truthful, true=true, weight=np.where(true, 1, 2)
    )
    return data[rng.random(len(data)) < 1 / data["weight"]]


def design(clusters, seed):
    rng = np.random.default_rng([clusters, seed])
    data = clustered_survey(clusters, rng)
    plain, surveyed = (
        bp.Model(data, "x + u", "x + w", **OUTCOMES, design=chosen)
        for chosen in (None, bp.Design("weight", "cluster"))
    )
    known = bp.Known(prevalence=(rng.normal(0.5, 0.015), 0.015))
    informed = bp.Model(
        data, "x + u", "x + w", **OUTCOMES, design=bp.Design("weight", "cluster"), known=known
    )
    fits = {
        "MLE, design ignored": plain.fit_mle(),
        "MLE": surveyed.fit_mle(),
        "MLE, known prevalence": informed.fit_mle(),
        "posterior": surveyed.sample(random_seed=seed, **SAMPLING),
    }
    truth = {
        "Intercept": 0,
        "x": 0.5,
        "u": 1,
        "rho": -0.3,
        "prevalence": 0.5,
        "effect of u": (4.5 * np.pi) ** -0.5,
    }
    return [row for name, fit in fits.items() for row in record(name, everything(fit), truth, fit)]


def agnostic(clusters, seed):
    """The same design, with audits of several kinds, and a card that a tenth cannot find."""
    rng = np.random.default_rng([clusters, seed])
    data = clustered_survey(clusters, rng)
    hint = rng.random(len(data)) < np.where(data["true"], 0.7, 0.15)  # not in the model
    rate = rng.beta(180, 20)
    data = data.assign(
        card=data["validated"] & (rng.random(len(data)) < rate), luck=rng.random(len(data))
    )
    cases = {
        "10% audited": (0.1, {}),
        "10% audited, doubtful card": (0.1, {"column": "card", "proof_rate": "beta(180, 20)"}),
        "audited on a hint": (np.where(hint, 0.3, 0.06), {"audit_probability": "chance"}),
        "all audited": (1.0, {}),
    }
    rows, truth = [], {"prevalence": 0.5, "effect of u": (4.5 * np.pi) ** -0.5}
    for name, (chance, check) in cases.items():
        found = data["true"].astype(float).where(~data["reported"] & (data["luck"] < chance))
        fit = bp.Model(
            data.assign(record=found, chance=chance),
            "x + u",
            "x + w",
            reported="reported",
            validated={"column": "validated", "audit": "record"} | check,
            likelihood="agnostic",
            design=bp.Design("weight", "cluster"),
        ).sample(random_seed=seed, **SAMPLING)
        table = pd.concat([fit.rates(), fit.marginal_effects().rename("effect of {}".format)])
        rows += record(f"{clusters} clusters, {name}", table, truth, fit)
    return rows


def semiparametric(errors, seed):
    """Ratios to the last slope, with errors normal, thrice as large, or log-normal (x1 skewed)."""
    rng, n = np.random.default_rng(seed), 5000
    data = pd.DataFrame(rng.standard_normal((n, 5)), columns=["x1", "x2", "x3", "x4", "z4"])
    first, second = rng.standard_normal((2, n))
    second = -0.8 * first + 0.6 * second
    if errors == "skewed":
        first, second = np.exp(1.2 * first) - 2, 2 - np.exp(-1.2 * second)
        data["x1"] = rng.exponential(size=n) - 1
    if errors == "noisy":
        first, second = 3 * first, 3 * second
    true = first < data[list(BETA)] @ list(BETA.values())
    truthful = second < 2 + data[["x1", "x2", "x3", "z4"]] @ [0.5, -1.5, 2.5, 1]
    data = data.assign(reported=true == truthful, validated=true & truthful)
    rows, truth = [], {name: BETA[name] for name in ("x1", "x2", "x3")}
    for likelihood in ("ppo", "po"):
        model = bp.Model(
            data, "x1 + x2 + x3 + x4", "x1 + x2 + x3 + z4", **OUTCOMES, likelihood=likelihood
        )
        kernel, parametric = model.fit_semiparametric(), model.fit_mle()
        warned = "warned" if kernel.problems else "quiet"
        slopes = parametric.summary().loc["participation", "estimate"]
        ratios = pd.DataFrame({"estimate": slopes / slopes["x4"], "lower": np.nan, "upper": np.nan})
        rows += record(
            f"{errors}, {likelihood}-SML, {warned}",
            kernel.summary().loc["participation"],
            truth,
            kernel,
        )
        rows += [
            [*row[:3], None, row[4]]
            for row in record(f"{errors}, {likelihood}-MLE", ratios, truth, parametric)
        ]
    return rows


STUDIES = {
    "paper": (paper, (500, 5000)),
    "design": (design, (80,)),
    "agnostic": (agnostic, (80, 20)),
    "semiparametric": (semiparametric, ("normal", "noisy", "skewed")),
}


def replication(study, case, seed):
    warnings.simplefilter("ignore", bp.ProblemWarning)
    return STUDIES[study][0](case, seed)


if __name__ == "__main__":
    study, count = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 200
    results = run_tasks(
        replication, [(study, case, seed) for case in STUDIES[study][1] for seed in range(count)]
    )
    rows = pd.DataFrame(
        [row for result in results for row in result],
        columns=["fit", "quantity", "error", "covered", "irregular"],
    )
    table = (
        rows.astype({"covered": float})
        .groupby(["fit", "quantity"], sort=False)
        .agg(
            fits=("error", "size"),
            bias=("error", "mean"),
            rmse=("error", lambda e: np.sqrt(np.mean(e**2))),
            coverage=("covered", "mean"),
            irregular=("irregular", "mean"),
        )
    )
    print(table.round(3).to_string())
    print(
        f"{count} replications; the Monte Carlo error of a coverage is "
        f"{np.sqrt(0.95 * 0.05 / count):.3f}."
    )
