"""Simulation-based calibration: under a right sampler, the truth's rank is uniform.

python benchmarks/sbc.py [replications] [plot.png] [first seed]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_ppo as bp
from bayes_ppo import seen
from bayes_ppo.checks.prior_predictive import draw_prior
from bayes_ppo.families.choice import family_of
from bayes_ppo.likelihood.responses import CELLS, draw_from_cells
from bayes_ppo.report.figures import panels
from bayes_ppo.studies.runner import run_tasks

N, KEPT = 300, 99
CASES = [(likelihood, copula) for likelihood in ("po", "ppo") for copula in ("normal", "amh")]
CASES += [("agnostic", "no audit"), ("agnostic", "card and two audits")]
FINDINGS = [(seen.FALSE_NO, seen.WITHOUT_PROOF), (seen.TRUE_NO, seen.FALSE_YES)]
QUANTITIES = 9  # seven parameters, the prevalence and the log likelihood


def density_of(setup):
    return family_of(setup).density(setup, "nuts")


def with_findings(rng, layout, theta, given, codes):
    """The codes, with each audited row's true status drawn again."""
    codes = codes.copy()
    for group in (seen.NOES, seen.UNPROVED):
        if (audited := np.isin(codes, (group.takes_part, group.stays_out))).any():
            true = (
                rng.random(N) < layout.status(group.code, layout.stacked_values(theta), *given)[0]
            )
            codes[audited] = np.where(true, group.takes_part, group.stays_out)[audited]
    return codes


def replication(case, seed):
    """Draw from the default prior, simulate, sample, and rank."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    (likelihood, variant), rng = CASES[case], np.random.default_rng([case, seed])
    data = pd.DataFrame(rng.standard_normal((N, 3)), columns=["x", "u", "w"])
    audited, options = 0.3 * (variant == "card and two audits"), {"likelihood": likelihood}
    check = {"audit": "record", "proof": "card"} if audited else {}
    if likelihood != "agnostic":
        options["copula"] = variant
    else:  # the default priors follow the answers, so hold them where a typical survey has them
        options["priors"] = {"false_no_share": "beta(0.769, 6.41)"}
    if audited:
        options["priors"] |= {
            "unproved_true_share": "beta(2, 1.3)",
            "unproved_similarity": "normal(0.75, 1.6)",
        }

    def model(codes):
        record = np.select([np.isin(codes, found) for found in FINDINGS], [1, 0], np.nan)
        frame = data.assign(
            said=codes & seen.SAID_NO == 0, proved=codes == seen.PROVED, record=record
        )
        validated = bp.Validation("proved", **check)
        return bp.Model(frame, "x + u", "x + w", reported="said", validated=validated, **options)

    # The prior depends on the covariates alone, so any outcomes serve to draw from it.
    blank = density_of(
        model(
            np.resize([*seen.PPO_VALUES[:3], seen.TRUE_NO if audited else seen.SAID_NO], N)
        )._setup
    )
    layout, given = blank.layout, (blank.setup.columns, blank.every_row.groups)
    while True:  # a survey that the model refuses is drawn again, which leaves the ranks uniform
        theta = draw_prior(blank, 1, rng)
        cells = layout.chances(CELLS, layout.stacked_values(theta), *given)
        try:
            codes = draw_from_cells(rng, cells, (1.0, audited, audited))[0]
            if likelihood == "agnostic":  # its α belongs to whoever says no, or fails the check
                theta = density_of(model(codes)._setup).completed(blank.priors.free_part(theta))
                codes = with_findings(rng, layout, theta, given, codes)
            chosen = model(codes)
            break
        except bp.DataError:
            continue
    posterior = chosen.sample(300, chains=2, cores=1, random_seed=seed, progressbar=False)
    target, thetas = (
        density_of(chosen._setup),
        np.vstack([theta, posterior._fitted.some_draws(KEPT)]),
    )
    # For the agnostic model: a slope of each seen index, and the noes' share and a δ. Then the
    # same for the last doubtful group, with its κ. Without a card those are the intercepts and κ.
    last = [13, 14, 17] if audited else [0, 4, 12]
    ranked = [1, 5, 8, 9, *last] if likelihood == "agnostic" else range(7)
    table = np.column_stack(
        [
            layout.report(thetas)[:, ranked],
            layout.chances([seen.TAKES_PART], layout.stacked_values(thetas), *given)[0].mean(
                axis=1
            ),
            [target.loglik(t) for t in target.priors.free_part(thetas)],
        ]
    )
    return {
        "ranks": np.sum(table[1:] < table[0], axis=0).tolist(),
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
    results = run_tasks(
        replication, [(case, s) for case in range(len(CASES)) for s in seeds.tolist()]
    )
    null = np.abs(distance(np.random.default_rng(0).integers(KEPT + 1, size=(4000, count)))).max(
        axis=1
    )
    band = np.quantile(null, 1 - 0.05 / QUANTITIES)
    canvas, axes = panels(3, 2, 9, 7, sharex=True, sharey=True)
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
            f"smallest ECDF p {min(p_values):.3f} (quantity {np.argmin(p_values)}),",
            f"smallest chi-square p {min(binned):.3f}, 90% coverage "
            f"{((ranks >= 5) & (ranks <= 94)).mean():.3f},",
            {code: float(share) for code, share in shares.items()},
        )
        axis.axhspan(-band, band, color="#eeeeee")
        axis.plot(np.arange(1, KEPT + 2) / (KEPT + 1), curves.T, linewidth=1)
        axis.set_title(", ".join(CASES[case]), fontsize=11)
    canvas.supxlabel(
        "Rank of the truth among the draws; grey is a simultaneous 95% band", fontsize=10
    )
    canvas.supylabel("ECDF less uniform", fontsize=10)
    canvas.savefig(sys.argv[2] if len(sys.argv) > 2 else "docs/images/sbc.png", dpi=100)
