"""Every variant on real data with the truth hidden, and the Medicare card's proof rate.

python benchmarks/trust.py FOLDER, where FOLDER has nhanes_obesity.csv and nhanes_medicare_card.csv
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import bayes_ppo as bp
from bayes_ppo.spec.toml import read_spec

MODELS = Path(__file__).parents[1] / "models"
SHIFT = {"false_positives": "1"}
SHRUNK = {"priors": {"reporting": "normal(0, 0.25)"}}
FLEXIBLE = {
    "participation": "bs(age, df=5) + sex * race + education + bs(income_poverty_ratio, df=4)",
    "reporting": "bs(age, df=5) + sex * race + interview_language + proxy + interpreter",
}
VARIANTS = {
    "PO, normal": {"likelihood": "po"},
    "PO, AMH": {"likelihood": "po", "copula": "amh"},
    "PPO, normal": {},
    "PPO, AMH": {"copula": "amh"},
    "PPO with shift, normal": SHIFT,
    "PPO with shift, AMH": SHIFT | {"copula": "amh"},
    "PPO, rho = 0": {"rho": 0},
    "PPO, shrunk reporting slopes": SHRUNK,
    "PPO with shift, shrunk reporting slopes": SHIFT | SHRUNK,
    "PPO with shift, flexible terms": SHIFT | FLEXIBLE,
}


def obesity(folder):
    arguments = read_spec(MODELS / "nhanes_obesity.toml").arguments
    data = pd.read_csv(folder / "nhanes_obesity.csv")
    data = data.loc[bp.Model(data, **arguments).fit_mle().predict().index]
    oracle = smf.probit(f"true_status ~ {arguments['participation']}", data).fit(disp=0).predict()
    truth = data["true_status"].mean()
    print(f"n = {len(data)}, truth {truth:.3f}, reported {data['reported'].mean():.3f}")

    def score(fit):
        row = fit.rates().loc["prevalence"]
        return {
            "prevalence": row["estimate"],
            "std_error": row["std_error"],
            "abs_error": abs(row["estimate"] - truth),
            "covers": float(row["lower"] <= truth <= row["upper"]),
            "rmse": np.sqrt(np.mean((fit.predict(data)["estimate"] - oracle) ** 2)),
            "problems": " ".join(dict.fromkeys(problem.code for problem in fit.problems)),
        }

    rivals = bp.compare(bp.Model(data, **arguments)).fits
    rows = {f"{name} (MLE)": score(fit) for name, fit in rivals.items()}
    rows |= {
        name: score(bp.Model(data, **arguments | changes).fit_map())
        for name, changes in VARIANTS.items()
    }
    for name, changes in (("PPO", {}), ("PPO with shift", SHIFT)):
        model = bp.Model(data, **arguments | changes)
        rows[f"{name} (NUTS)"] = score(model.sample(random_seed=1, progressbar=False))
    rate = 1 - data.loc[data["true_status"] == 1, "reported"].mean()
    known = bp.Known(false_negative_rate=(rate, 0.02))
    rows[f"shift, known false-negative rate {rate:.3f}"] = score(
        bp.Model(data, **arguments, **SHIFT, known=known).fit_map()
    )
    for name, changes in (("PPO", {}), ("PPO with shift", SHIFT)):
        audits = []
        for seed in range(10):
            drawn = (data["reported"] == 0) & (np.random.default_rng(seed).random(len(data)) < 0.05)
            check = {"validated": bp.Validation("validated", audit="audit")}
            audited = data.assign(audit=data["true_status"].where(drawn))
            audits.append(score(bp.Model(audited, **arguments | check | changes).fit_map()))
        rows[f"{name}, 5% audit, mean of 10"] = (
            pd.DataFrame(audits).drop(columns="problems").mean().to_dict()
        )
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


def shrinkage_in_simulation():
    """Would the shrinkage be safe as a default? Coverage in the paper's design, n = 2,000."""
    for name, changes in (("default", {}), ("shrunk", SHRUNK)):
        covered = []
        for seed in range(100):
            survey = bp.simulate(2000, false_negative_rate=0.2, random_seed=seed)
            fit = survey.model(**changes).fit_map(random_starts=0)
            table = pd.concat(
                [
                    fit.summary(),
                    pd.concat({key: fit.rates().loc[[key]] for key in survey.rates.index}),
                ]
            )
            truth = [*survey.truth, *survey.rates]
            covered.append(
                ((table["lower"] <= truth) & (truth <= table["upper"])).groupby(level=0).mean()
            )
        print(name, pd.DataFrame(covered).mean().round(2).to_dict())


def medicare(folder):
    arguments, rows = read_spec(MODELS / "nhanes_medicare.toml").arguments, {}
    checks = [("keep", rate) for rate in (1.0, 0.97, 0.95, 0.93, 0.9, "beta(93, 7)")] + [
        ("failed", 1.0),
        ("failed", 0.65),
    ]
    for unchecked, rate in checks:
        check = bp.Validation("card_seen", unchecked=unchecked, proof_rate=rate)
        fit = bp.Model(
            folder / "nhanes_medicare_card.csv", **arguments | {"validated": check}
        ).fit_map()
        rows[unchecked, rate] = {
            **fit.rates().loc["prevalence"],
            "problems": " ".join(p.code for p in fit.problems),
        }
    print(f"Medicare, n = {fit.nobs}")
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ProblemWarning)
    obesity(Path(sys.argv[1]))
    shrinkage_in_simulation()
    medicare(Path(sys.argv[1]))
