"""What the priors say before the data are seen."""

import numpy as np
import pandas as pd

from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import listing
from bayes_ppo.estimands.averages import cells_of, stacked_values
from bayes_ppo.estimands.quantity import in_batches
from bayes_ppo.estimators.density.layout import Layout
from bayes_ppo.estimators.density.priors import Priors
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.survey.setup import Setup


def prior_predictive(setup: Setup, draws: int, random_seed: int) -> CheckData:
    """What the priors alone say about the rates and the shares."""
    rng, layout = np.random.default_rng(random_seed), Layout(setup)
    thetas = Priors(setup, layout).draw(draws, rng)
    prior = Estimates(setup, "nuts", thetas[0], thetas[:0].T, np.zeros(0, dtype=bool))
    weights, groups = setup.rows.sampling.weights, setup.group_codes(setup.rows.frame)
    totals = []
    for batch in in_batches(thetas, len(weights)):
        values = stacked_values(prior, batch)
        cells = (
            cells_of(prior, values, layout.indices(values, setup.columns, groups))
            @ weights
            / len(weights)
        )
        totals.append(np.column_stack([cells.reshape(-1, 4), values[:, layout.k + 1]]))
    true_no, false_yes, false_no, true_yes, proof = np.maximum(np.concatenate(totals), 1e-15).T
    samples = pd.DataFrame(
        {
            "prevalence": false_no + true_yes,
            "truthful_share": true_no + true_yes,
            "false_negative_rate": false_no / (false_no + true_yes),
            "false_positive_rate": false_yes / (false_yes + true_no),
            "reported_share": false_yes + true_yes,
            "validated_share": true_yes * proof,
        }
    )
    table = samples.quantile([0.5, 0.025, 0.975]).T.set_axis(["median", "lower", "upper"], axis=1)
    shares = setup.account.shares
    table["observed"] = pd.Series(
        {f"{name}_share": shares.get(name, np.nan) for name in ("reported", "validated")}
    )
    outside = table.index[
        (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
    ]
    reading = (
        f"Before the data, the priors put prevalence between {table.iloc[0, 1]:.0%} and "
        f"{table.iloc[0, 2]:.0%}, and the chance that most people tell the truth at "
        f"{(samples['truthful_share'] > 0.5).mean():.0%}."
    )
    if len(outside):
        reading += f" The observed {listing(outside)} is outside what they expect: reconsider them."
    return CheckData(
        "prior", table.rename_axis("quantity"), reading, bool(len(outside)), {"samples": samples}
    )
