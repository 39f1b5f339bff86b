"""Each statistical check's false alarms on a correct model, and its power against a planted fault.

python benchmarks/checks.py [replications]

The surveys are synthetic, of 2,000 rows, and fitted by MAP. The clustered ones have 16 clusters
that share a tenth of each error's variance. Each fault gets a quarter of the replications.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

N, CLUSTERS, SHARED = 2000, 16, 0.1
AUDIT = {"column": "card", "audit": "record"}


def survey(rng, clustered, square=0.0, shift=0.0, region=0.0, deniers=0.0):
    cluster = np.arange(N) % CLUSTERS
    data = pd.DataFrame(rng.standard_normal((N, 7)), columns=["x", "u", "w", *"abce"])
    share = SHARED * clustered
    first, second = share**0.5 * rng.standard_normal((2, CLUSTERS))[:, cluster]
    first, second = [first, second] + (1 - share) ** 0.5 * rng.standard_normal((2, N))
    data = data.assign(cluster=cluster, region=cluster % 2)
    true = first < 0.7 * data.x + data.u + square * (data.x**2 - 1) + region * (data.region - 0.5)
    index = 1.2 - 0.3 * data.x + data.w + shift * ~true
    said = (-0.3 * first + 0.91**0.5 * second < index) == true
    card = said & true
    true |= ~said & (rng.random(N) < deniers)
    record = true.astype(float).where(~said & (rng.random(N) < 0.1))
    patchy = card.astype(float).where(rng.random(N) < np.where(data.u > 0, 0.9, 0.3))
    return data.assign(said=said, card=card, record=record, patchy=patchy)


def replication(clustered, faulty, seed):
    """Whether each check fired."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    rng = np.random.default_rng([clustered, faulty, seed])

    def fit(fault=(), **changes):
        data = survey(rng, clustered, **dict(fault if faulty else ()))
        arguments = {"participation": "x + u", "reporting": "x + w", "validated": "card"} | changes
        design = bp.Design(cluster="cluster") if clustered else None
        return bp.Model(data, **arguments, reported="said", design=design).fit_map(random_starts=0)

    def raised(code, result):
        return any(problem.code == code for problem in result.problems)

    plain = None if faulty else fit()
    curved = plain or fit({"square": 0.6})
    figure = bp.Known(prevalence=(rng.normal(0.5 - 0.2 * faulty, 0.02), 0.02))
    # Under the null the excluded terms of `reporting` are noise, so its test has nothing to find.
    noise = fit(participation="x + u + w", reporting="x + w + a + b + c + e", rho=-0.3)
    tested = (curved if faulty else noise).exclusion_strength().table.loc["reporting", "p_value"]
    # The audit's share is about 0.2, which a prior drawn around it foresees and the other does not.
    mean = 0.02 if faulty else stats.beta(20, 80).rvs(random_state=rng)
    prior = {"false_no_share": (mean, 0.2 * mean if faulty else 0.04)}
    agnostic = {"likelihood": "agnostic", "priors": prior}
    rate = 0.6 if faulty else 0.95
    doubted = fit(**agnostic, validated=AUDIT | {"proof_rate": rate})
    return {
        "misfit": raised("misfit", curved),
        "threshold_shift": raised("threshold_shift", plain or fit({"shift": 1.0})),
        "known_conflict": raised("known_conflict", fit(known=figure)),
        "audit_conflict": raised("audit_conflict", fit({"deniers": 0.3}, validated=AUDIT)),
        "implied_false_yeses": raised("implied_false_yeses", fit({"shift": 1.5}, likelihood="po")),
        "exclusion_strength(), p < 0.05": bool(tested < 0.05),
        "predictive_check()": (plain or fit({"region": 1.5})).predictive_check("region").flagged,
        "predictive_check(), uneven checks": fit({"square": 0.6}, validated="patchy")
        .predictive_check("x")
        .flagged,
        "calibration()": (plain or fit({"square": 1.5})).calibration().flagged,
        "known_conflict, agnostic": raised(
            "known_conflict", fit(likelihood="agnostic", known=figure)
        ),
        "prior_conflict": raised("prior_conflict", doubted),
        "proof_rate_conflict": raised("proof_rate_conflict", doubted),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    tasks = [(c, f, seed) for c in (0, 1) for f in (0, 1) for seed in range(count // (1 + 3 * f))]
    index = pd.MultiIndex.from_tuples([task[:2] for task in tasks], names=["clustered", "fault"])
    table = pd.DataFrame(run_tasks(replication, tasks), index).groupby(level=[0, 1]).mean().T
    print(table.round(3).to_string())
    for level in (0.005, 0.01, 0.05):
        print(
            f"At a level of {level}, the Monte Carlo error is "
            f"{np.sqrt(level * (1 - level) / count):.3f}."
        )
