"""How the Medicare estimate moves with the reading of a missing card.

python benchmarks/medicare.py FOLDER, where FOLDER has nhanes_medicare_card.csv
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import bayes_ppo as bp
from bayes_ppo.spec.toml import read_spec

MODELS = Path(__file__).parents[1] / "models"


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
    medicare(Path(sys.argv[1]))
