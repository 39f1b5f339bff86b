"""Simulation-based calibration: under a right sampler, the truth's rank is uniform.

python benchmarks/sbc.py [replications] [plot.png] [first seed]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_ppo as bp
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.report.figures import panels
from bayes_ppo.studies.runner import run_tasks
from bayes_ppo.studies.simulation import draw_outcomes

N, KEPT = 300, 99
CASES = [(likelihood, copula) for likelihood in ("po", "ppo") for copula in ("normal", "amh")]
NAMES = [
    "β₀",
    "β shared",
    "β own",
    "γ₀",
    "γ shared",
    "γ own",
    "rho",
    "prevalence",
    "log likelihood",
]


def replication(case, seed):
    """Draw from the default prior, simulate, sample, and rank."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    (likelihood, copula), rng = CASES[case], np.random.default_rng([case, seed])
    data = pd.DataFrame(rng.standard_normal((N, 3)), columns=["x", "u", "w"])

    def model(said, proved):
        frame = data.assign(said=said, proved=proved)
        return bp.Model(
            frame,
            "x + u",
            "x + w",
            reported="said",
            validated="proved",
            likelihood=likelihood,
            copula=copula,
        )

    # The prior depends on the covariates alone, so any outcomes serve to draw from it.
    blank = Target(model(np.arange(N) % 3 > 0, np.arange(N) % 3 > 1)._setup, "nuts")
    while True:  # a survey that the model refuses is drawn again, which leaves the ranks uniform
        theta = blank.priors.draw(1, rng)[0]
        values = blank.layout.values(theta)
        indices = blank.layout.indices(values, blank.setup.columns, blank.every_row.groups)
        true, said = draw_outcomes(rng, indices, values[blank.layout.k], copula == "amh")
        try:
            chosen = model(said, said * true)
            break
        except bp.DataError:
            continue
    posterior = chosen.sample(300, chains=2, cores=1, random_seed=seed, progressbar=False)
    target = Target(chosen._setup, "nuts")
    table = [
        [*t, target.rate("prevalence", target.layout.values(t))[0], target.loglik(t)]
        for t in (theta, *posterior._fitted.some_draws(KEPT))
    ]
    ranks = np.sum(np.less(table[1:], table[0]), axis=0)
    return {
        "ranks": ranks.tolist(),
        "several modes": any(problem.code == "multiple_modes" for problem in posterior.problems),
        "R-hat over 1.05": bool(posterior.diagnostics()["r_hat"] > 1.05),
    }


def distance(ranks):
    """The ECDF of ranks (..., replications) less the uniform one."""
    grid = np.arange(KEPT + 1)
    return (ranks[..., None] <= grid).mean(axis=-2) - (grid + 1) / (KEPT + 1)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    seeds = np.arange(count) + (int(sys.argv[3]) if len(sys.argv) > 3 else 0)
    results = run_tasks(replication, [(case, s) for case in range(4) for s in seeds.tolist()])
    null = np.abs(distance(np.random.default_rng(0).integers(KEPT + 1, size=(4000, count)))).max(
        axis=1
    )
    band = np.quantile(null, 1 - 0.05 / len(NAMES))
    canvas, axes = panels(2, 2, 9, 6, sharex=True, sharey=True)
    for case, axis in enumerate(axes):
        part = results[case * count : (case + 1) * count]
        ranks = np.array([result["ranks"] for result in part]).T
        curves = distance(ranks)
        p_values = [(null >= largest - 1e-12).mean() for largest in np.abs(curves).max(axis=1)]
        binned = [stats.chisquare(np.bincount(row // 10, minlength=10)).pvalue for row in ranks]
        shares = {
            key: np.mean([r[key] for r in part]) for key in ("several modes", "R-hat over 1.05")
        }
        print(
            CASES[case],
            f"smallest ECDF p {min(p_values):.3f} ({NAMES[np.argmin(p_values)]}),",
            f"smallest chi-square p {min(binned):.3f}, 90% coverage "
            f"{((ranks >= 5) & (ranks <= 94)).mean():.3f},",
            {code: float(share) for code, share in shares.items()},
        )
        axis.axhspan(-band, band, color="#eeeeee")
        for name, curve in zip(NAMES, curves, strict=True):
            axis.plot(np.arange(1, KEPT + 2) / (KEPT + 1), curve, linewidth=1, label=name)
        axis.set_title(f"{CASES[case][0].upper()}, {CASES[case][1]} copula", fontsize=11)
    canvas.supxlabel(
        "Rank of the truth among the draws; grey is a simultaneous 95% band", fontsize=10
    )
    canvas.supylabel("ECDF less uniform", fontsize=10)
    canvas.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    canvas.savefig(sys.argv[2] if len(sys.argv) > 2 else "docs/images/sbc.png", dpi=100)
