"""Time and peak memory as the survey grows. Run it on an otherwise idle Unix machine.

python benchmarks/scale.py [fit] [million] [semiparametric]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ppo as bp

SHARED = [f"x{j}" for j in range(28)]
ARGUMENTS = {
    "participation": " + ".join([*SHARED, "exposure"]),
    "reporting": " + ".join([*SHARED, "minutes"]),
    "reported": "reported",
    "validated": "validated",
}


def wide_survey(n):
    """A synthetic survey with 30 columns an equation."""
    rng = np.random.default_rng(0)
    beta, gamma = rng.normal(0, 0.15, (2, len(SHARED)))
    data = pd.DataFrame(
        rng.standard_normal((n, 30)).round(4), columns=[*SHARED, "exposure", "minutes"]
    )
    first, second = rng.standard_normal((2, n))
    true = first < data[SHARED] @ beta + data["exposure"]
    truthful = -0.3 * first + 0.91**0.5 * second < 1.2 + data[SHARED] @ gamma + data["minutes"]
    return data.assign(reported=1 * (true == truthful), validated=1 * (true & truthful))


def measure(command):
    """Seconds, CPU seconds and peak gigabytes of a child process."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def fit(folder):
    lines = [f'{key} = "{value}"' for key, value in {"data": "wide.csv", **ARGUMENTS}.items()]
    (folder / "wide.toml").write_text("\n".join(lines))
    for n in (5000, 50_000):
        wide_survey(n).to_csv(folder / "wide.csv", index=False)
        command = [
            "-m",
            "bayes_ppo",
            "fit",
            str(folder / "wide.toml"),
            "--seed",
            "1",
            "--out",
            str(folder),
        ]
        seconds, _, peak = measure(command)
        print(f"bayes-ppo fit with its brief, n = {n:,}: {seconds:.0f} s, peak {peak:.2f} GB")


def million(folder):
    path = str(folder / "million.parquet")
    wide_survey(1_000_000).to_parquet(path)
    for method in ("mle", "map"):
        program = (
            f"import bayes_ppo as bp; print(bp.Model({path!r}, **{ARGUMENTS!r}).fit_{method}())"
        )
        seconds, cpu, peak = measure(["-c", program])
        print(
            f"{method.upper()}, a million rows, file to summary: {seconds:.0f} s ({cpu:.0f} s of "
            f"CPU), peak {peak:.2f} GB"
        )


def semiparametric(_folder):
    times = {5000: [], 50_000: []}
    for seed in range(4):
        for n, taken in times.items():
            model = bp.simulate(n, random_seed=seed).model()
            began = time.perf_counter()
            model.fit_semiparametric()
            taken.append(time.perf_counter() - began)
    small, large = (np.median(taken[1:]) for taken in times.values())
    print(f"PPO-SML: {small:.2f} s at n = 5,000 and {large:.2f} s at 50,000: {large / small:.1f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ProblemWarning)
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or ("fit", "million", "semiparametric"):
            {"fit": fit, "million": million, "semiparametric": semiparametric}[part](Path(name))
