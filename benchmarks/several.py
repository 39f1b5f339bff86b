"""Several indicators at once: coverage on real sets with a known truth, and the time for a chapter.

python benchmarks/several.py truth FOLDER   # FOLDER has items.csv and the sets that it lists
python benchmarks/several.py speed
"""

import subprocess
import sys
import tempfile
import time
import warnings
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ppo as bp
from bayes_ppo.families.agnostic import joining

MODELS = Path(__file__).parents[1] / "models"
CARD_KEPT = 0.7  # the chance that a true yes shows a synthetic card


def synthetic_dhs(n=1000, seed=0, card_share=0.65):
    """A synthetic children's file, coded as a DHS is. Each dose's truth is in `true_<column>`."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(n) // 5
    region = cluster % 8
    wealth = rng.integers(1, 6, n)
    data = pd.DataFrame(
        {
            "v001": cluster,
            "v002": np.arange(n) % 5,
            "v003": 2,
            "bidx": 1,
            "v005": (1e6 * rng.uniform(0.5, 1.5, cluster.max() + 1)[cluster]).round(),
            "v021": cluster,
            "v022": region,
            "v024": region + 1,
            "v025": 1 + (cluster // 8 % 3 > 0),
            "v190": wealth,
            "b4": rng.integers(1, 3, n),
            "b5": 1,
            "b19": rng.integers(12, 24, n),
        }
    )
    access = (
        rng.normal(0, 0.4, cluster.max() + 1)[cluster] + 0.15 * (wealth - 3) + 0.1 * (region - 3.5)
    )
    access += rng.standard_normal(n)
    has_card = rng.random(n) < card_share
    data["h1"] = np.where(has_card, 1, rng.choice([0, 2, 3], n))
    series = {
        ("h2",): [-1.4],
        ("h3", "h5", "h7"): [-1.3, -0.9, -0.5],
        ("h4", "h6", "h8"): [-1.4, -1.0, -0.4],
        ("h9",): [-0.6],
    }
    for columns, thresholds in series.items():
        level = access + 0.4 * rng.standard_normal(n)
        recalled = level + 0.6 * rng.standard_normal(n)
        for column, threshold in zip(columns, thresholds, strict=True):
            true = level > threshold
            data[column] = np.where(has_card, 1 * true, 2 * (recalled > threshold))
            data[f"true_{column}"] = 1 * true
    return data


def _figures(names, is_series):
    """All, any, and one but not another, as conditions."""
    pairs = [
        (a, b)
        for a, b in permutations(names, 2)
        if not is_series or names.index(a) < names.index(b)
    ]
    conditions = {"all": " and ".join(names), "any": " or ".join(names)}
    return conditions | {f"{a}_not_{b}": f"{a} and not {b}" for a, b in pairs}


def _scores(data, row, proof):
    names = row["items"].split()
    is_series = "series" in row["description"]
    kept = np.random.default_rng(0).random(len(data)) < CARD_KEPT
    indicators = {}
    for position, name in enumerate(names):
        if proof == "card":
            data = data.assign(**{f"validated_{name}": data[f"validated_{name}"] * kept})
        check = bp.Validation(f"validated_{name}", proof=proof)
        indicators[name] = {"reported": f"reported_{name}", "validated": check}
        if is_series and position:
            indicators[name]["needs"] = names[position - 1]
    conditions = _figures(names, is_series)
    indicators |= {name: {"when": condition} for name, condition in conditions.items()}
    design = bp.Design(weights="weight", cluster="cluster") if "cluster" in data else None
    formulas = {key: row[key] for key in ("participation", "reporting")}
    chapter = bp.Chapter(data, indicators, design=design, **formulas)
    table = chapter.sample(random_seed=1, progressbar=False).estimates().set_index("indicator")

    statuses = pd.DataFrame({name: data[f"true_status_{name}"] == 1 for name in names})
    weights = data["weight"] if design else None
    truth = pd.Series(
        {
            name: np.average(statuses.eval(text), weights=weights)
            for name, text in conditions.items()
        }
    )
    table = table.loc[truth.index]
    return pd.DataFrame(
        {
            "covers": (table["lower"] <= truth) & (truth <= table["upper"]),
            "error": (table["estimate"] - truth).abs(),
            "answers_error": (table["reported"] - truth).abs(),
            "width": table["upper"] - table["lower"],
        }
    )


def truth(folder):
    """The scores of the joining that is shipped, and of weaker and stronger ones."""
    shipped = joining.CORRELATION
    scores = {}
    for _, row in pd.read_csv(folder / "items.csv").iterrows():
        data = pd.read_csv(folder / f"{row['name']}.csv")
        for correlation in (0.0, shipped, 0.8, 1.0):
            joining.CORRELATION = correlation
            for proof in ("record", "card"):
                scores[row["name"], correlation, proof] = _scores(data, row, proof)
    joining.CORRELATION = shipped
    table = pd.concat(scores, names=["set", "correlation", "proof"])
    summary = table.groupby(["set", "correlation"]).mean()
    print(summary.assign(figures=table.groupby(["set", "correlation"]).size()).round(3))
    print(table.xs(shipped, level="correlation").round(3).to_string())


def speed():
    """The shipped DHS specification, as a user runs it. Run it twice, so that nothing compiles."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "children.dta"
        synthetic_dhs().to_stata(data, write_index=False)
        for command in ("tabulate", "fit"):
            arguments = [command, MODELS / "dhs_vaccination.toml", "--data", data, "--out", folder]
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "bayes_ppo", *arguments], check=True, capture_output=True
            )
            print(f"{command}: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ProblemWarning)
    if sys.argv[1] == "speed":
        speed()
    else:
        truth(Path(sys.argv[2]))
