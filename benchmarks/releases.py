"""Whole jobs, timed. Run it on an otherwise idle Unix machine.

python benchmarks/releases.py OTHER_CHECKOUT [items FOLDER] [agnostic FOLDER] [first] [wide]
[million]

Each job runs in a new process, with warm caches, first in the other checkout and then in this one.
`first` times the demo with an empty cache instead. Give `.` to time this one alone.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import items
import numpy as np
import pandas as pd
import scale

NEW = Path(__file__).parents[1]
# `bayes-ppo fit`, with a stopwatch on its parts. ESS is that of the draws as they are returned.
FIT = """
import json, sys, time
import bayes_ppo as bp
from bayes_ppo import cli, results
seconds, kept = {}, {}
def timed(kind, name, key):
    real = getattr(kind, name)
    def call(*arguments, **options):
        began = time.perf_counter()
        kept[key] = real(*arguments, **options)
        seconds[key] = time.perf_counter() - began
        return kept[key]
    setattr(kind, name, call)
import nutpie, arviz_stats  # so that neither side's sample() pays for an import
timed(bp.Model, "sample", "sample")
timed(results.Result, "agnostic", "agnostic")
timed(results.Result, "_write_brief", "brief")
sys.argv[1:] = ["fit", sys.argv[1], "--seed", "1", "--out", sys.argv[2]]
assert not cli.main()
fit = kept["sample"]._fitted
ess = arviz_stats.base.array_stats.ess(fit.layout.report(fit.draws), 0, 1).min()
settled = not any(problem.code == "poor_mixing" for problem in fit.problems)
prevalence = kept["sample"].rates().iloc[0].to_dict()
print(json.dumps(seconds | prevalence | {"ess": float(ess), "converged": settled}))
"""
# The agnostic posterior, and its rates by a column that no formula has.
AGNOSTIC = """
import json, sys, time, warnings
import numpy as np
import bayes_ppo as bp
warnings.simplefilter("ignore")
model = bp.Model(sys.argv[1], **json.loads(sys.argv[2]), likelihood="agnostic")
model.sample(draws=50, random_seed=0, progressbar=False)  # loads the compiled code
began = time.perf_counter()
fit = model.sample(random_seed=1, progressbar=False)
sampled = time.perf_counter()
fit.rates(np.arange(model.nobs) % 5)
print(json.dumps({"sample": sampled - began, "rates": time.perf_counter() - sampled}))
"""
DEMO = "import sys; from bayes_ppo.cli import main\n"
DEMO += "sys.argv[1:] = ['demo', '--out', sys.argv[1]]; assert not main(); print({})"
MLE = "import sys, json, bayes_ppo as bp\n"
MLE += "print(bp.Model(sys.argv[1], **json.loads(sys.argv[2])).fit_mle(), {}, sep='\\n')"


def run(checkout, program, *arguments):
    """The figures on a program's last line, with its seconds and its peak gigabytes."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, "-c", program, *map(str, arguments)]
        child = subprocess.Popen(command, cwd=checkout, stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} failed in {checkout}")
        whole = time.perf_counter() - began
        output.seek(0)
        return json.loads(output.readlines()[-1]) | {"whole": whole, "GB": usage.ru_maxrss / 1e6}


def both(old, name, *job):
    before = run(old, *job)
    table = pd.DataFrame({"old": before, "new": before if NEW.samefile(old) else run(NEW, *job)})
    print(name, json.loads(table.to_json(double_precision=3)), flush=True)
    return table.unstack()


def fit_job(folder, data, arguments):
    lines = [f'{key} = "{value}"' for key, value in ({"data": data} | arguments).items()]
    (folder / "spec.toml").write_text("\n".join(lines))
    return FIT, folder / "spec.toml", folder / "results"


def real_items(old, folder, source):
    rows, outcomes = {}, {"reported": "reported", "validated": "validated"}
    for name, item in items.listing(source).iterrows():
        formulas = dict(item[["participation", "reporting"]])
        data = (Path(source) / f"{name}.csv").resolve().as_posix()
        rows[name] = both(old, name, *fit_job(folder, data, formulas | outcomes))
    table = pd.DataFrame(rows).T.astype(float).fillna(0)
    for side in ("old", "new"):
        table[side, "ess a second"] = table[side, "ess"] / table[side, "sample"]
        table[side, "brief and agnostic"] = table[side, "brief"] + table[side, "agnostic"]
    for key in ("ess a second", "sample", "brief", "brief and agnostic", "whole"):
        before, after = (np.exp(np.log(table[side, key]).mean()) for side in ("old", "new"))
        gain = (table["old", key] / table["new", key]) ** (-1 if "ess" in key else 1)
        print(
            f"{key}: {before:.1f} to {after:.1f}, {np.exp(np.log(gain).mean()):.2f} times "
            f"({gain.min():.2f} to {gain.max():.2f})"
        )
    ends = ["estimate", "lower", "upper"]
    print("Largest gaps:", (table["new"][ends] - table["old"][ends]).abs().max(axis=1).nlargest(3))
    print("Not converged:", list(table.index[table["new", "converged"] == 0]))
    print((table["new", "agnostic"] / table["new", "sample"]).describe().rename("agnostic / PPO"))


def first_run(old, folder):
    for turn in range(2):
        seconds = []
        for side, checkout in enumerate((old, NEW)):
            os.environ["NUMBA_CACHE_DIR"] = str(folder / f"cache_{turn}_{side}")
            seconds.append(run(checkout, DEMO, folder / "demo")["whole"])
        del os.environ["NUMBA_CACHE_DIR"]
        before, after = seconds
        print(f"The first demo: {before:.1f} s to {after:.1f} s, or {after / before:.2f} of it")


def agnostic_items(old, folder, source):
    """Every third item, alone and with 100 noes audited, against the other side's `sample()`."""
    rows = {}
    for name, item in items.listing(source).iloc[::3].iterrows():
        items.with_audit(items.read(source, name), 100, 0).to_csv(folder / "item.csv", index=False)
        for audit in ({}, {"audit": "record"}):
            arguments = dict(item[["participation", "reporting"]])
            arguments |= {"reported": "reported", "validated": items.RECORD | audit}
            job = (AGNOSTIC, folder / "item.csv", json.dumps(arguments))
            rows[name, bool(audit)] = both(old, name, *job)
    table = pd.DataFrame(rows).T
    print(table["new"][["sample", "rates"]].div(table["old", "sample"], axis=0).describe())
    seconds = table["new", "sample"].unstack()
    print("With an audit, over without:", (seconds[True] / seconds[False]).round(1).to_dict())


if __name__ == "__main__":
    old, parts = sys.argv[1], sys.argv[2:]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scale.wide_survey(2000).to_csv(folder / "wide.csv", index=False)
        small = scale.ARGUMENTS | {"participation": "x0 + exposure", "reporting": "x0 + minutes"}
        both(old, "warming up", *fit_job(folder, "wide.csv", small))
        if "items" in parts:
            real_items(old, folder, parts[parts.index("items") + 1])
        if "agnostic" in parts:
            agnostic_items(old, folder, parts[parts.index("agnostic") + 1])
        if "first" in parts:
            first_run(old, folder)
        if "wide" in parts:
            scale.wide_survey(50_000).to_csv(folder / "wide.csv", index=False)
            both(old, "50,000 rows", *fit_job(folder, "wide.csv", scale.ARGUMENTS))
        if "million" in parts:
            scale.wide_survey(1_000_000).to_parquet(path := folder / "million.parquet")
            both(old, "a million rows", MLE, path, json.dumps(scale.ARGUMENTS))
