"""Each statistical check's false alarms on a correct model, and its power against a planted fault.

python benchmarks/checks.py [replications] [first words of the checks to run]

The surveys are synthetic, of 2,000 rows, and fitted by MAP. The clustered ones have 16 clusters
that share a tenth of each error's variance. Each fault gets a quarter of the replications.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_ppo as bp
from bayes_ppo.studies.runner import run_tasks

N, CLUSTERS, SHARED = 2000, 16, 0.1
AUDIT = {"column": "card", "audit": "record"}


def survey(
    rng, clustered, square=0.0, shift=0.0, region=0.0, deniers=0.0, power=1, reach=1.0, step=0.0
):
    cluster = np.arange(N) % CLUSTERS
    data = pd.DataFrame(rng.standard_normal((N, 7)), columns=["x", "u", "w", *"abce"])
    share = SHARED * clustered
    first, second = share**0.5 * rng.standard_normal((2, CLUSTERS))[:, cluster]
    first, second = [first, second] + (1 - share) ** 0.5 * rng.standard_normal((2, N))
    data = data.assign(cluster=cluster, region=cluster % 2)
    latent = 0.7 * data.x + data.u
    latent += step * np.sign(latent) + square * (data.x**2 - 1) + region * (data.region - 0.5)
    true = first < latent
    index = 1.2 - 0.3 * data.x + data.w + shift * ~true
    said = (-0.3 * first + 0.91**0.5 * second < index) == true
    card = said & true
    true |= ~said & (rng.random(N) < deniers)
    record = true.astype(float).where(~said & (rng.random(N) < 0.1 * reach))
    patchy = card.astype(float).where(rng.random(N) < np.where(data.u > 0, 0.9, 0.3))
    return data.assign(
        said=said, card=card, record=record, patchy=patchy, u=data.u**power, chance=0.1
    )


def replication(clustered, faulty, seed, chosen):
    """Whether each check fired, among those whose names start with one of the `chosen` words."""
    warnings.simplefilter("ignore", bp.ProblemWarning)

    def fit(fault=(), **changes):
        rng = np.random.default_rng([clustered, faulty, seed])
        data = survey(rng, clustered, **dict(fault if faulty else ()))
        arguments = {"participation": "x + u", "reporting": "x + w", "validated": "card"} | changes
        design = bp.Design(cluster="cluster") if clustered else None
        return bp.Model(data, **arguments, reported="said", design=design).fit_map(random_starts=0)

    def raises(code, *fault, **changes):
        return lambda: any(problem.code == code for problem in fit(*fault, **changes).problems)

    def exclusion():
        # Without the fault the terms that only `reporting` has are noise.
        noise = {"participation": "x + u + w", "reporting": "x + w + a + b + c + e", "rho": -0.3}
        table = fit(**{} if faulty else noise).exclusion_strength().table
        return bool(table.loc["reporting", "p_value"] < 0.05)

    rng = np.random.default_rng(seed)
    figure = bp.Known(prevalence=(rng.normal(0.5 - 0.2 * faulty, 0.02), 0.02))
    # About 0.2 of the noes are false, which a prior drawn around that foresees.
    prior = (0.02, 0.004) if faulty else (rng.beta(20, 80), 0.04)
    doubted = {
        "likelihood": "agnostic",
        "priors": {"false_no_share": prior},
        "validated": AUDIT | {"proof_rate": 0.6 if faulty else 0.95},
    }
    checks = {
        "misfit": raises("misfit", {"square": 0.6}),
        "threshold_shift": raises("threshold_shift", {"shift": 1.0}),
        "known_conflict": raises("known_conflict", known=figure),
        "audit_conflict": raises("audit_conflict", {"deniers": 0.3}, validated=AUDIT),
        "implied_false_yeses": raises("implied_false_yeses", {"shift": 1.5}, likelihood="po"),
        "exclusion_strength(), p < 0.05": exclusion,
        "predictive_check()": lambda: fit({"region": 1.5}).predictive_check("region").flagged,
        "predictive_check(), uneven checks": lambda: (
            fit({"square": 0.6}, validated="patchy").predictive_check("x").flagged
        ),
        "calibration()": lambda: fit({"power": 5}).calibration().flagged,
        "calibration(), a jump": lambda: fit({"step": -0.7}).calibration().flagged,
        "known_conflict, agnostic": raises("known_conflict", likelihood="agnostic", known=figure),
        "prior_conflict": raises("prior_conflict", **doubted),
        "proof_rate_conflict": raises("proof_rate_conflict", **doubted),
        "audit_incomplete": raises(
            "audit_incomplete", {"reach": 0.4}, validated=AUDIT | {"audit_probability": "chance"}
        ),
    }
    return {
        name: check()
        for name, check in checks.items()
        if name.startswith(tuple(chosen.split()) or "")
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    tasks = [
        (c, f, seed, " ".join(sys.argv[2:]))
        for c in (0, 1)
        for f in (0, 1)
        for seed in range(count // (1 + 3 * f))
    ]
    index = pd.MultiIndex.from_tuples([task[:2] for task in tasks], names=["clustered", "fault"])
    table = pd.DataFrame(run_tasks(replication, tasks), index).groupby(level=[0, 1]).mean().T
    print(table.round(3).to_string())
    for level in (0.005, 0.01, 0.05):
        print(
            f"At a level of {level}, the Monte Carlo error is "
            f"{np.sqrt(level * (1 - level) / count):.3f}."
        )
