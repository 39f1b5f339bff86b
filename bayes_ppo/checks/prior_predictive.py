"""What the priors say before the data are seen."""

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import SpecError, listing
from bayes_ppo.families.agnostic.parameters import FALSE_NO_SHARE, UNPROVED_SHARE
from bayes_ppo.families.choice import family_of
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.density import Density
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches

_CELLS = (seen.TRUE_NO, seen.FALSE_YES, seen.FALSE_NO, seen.TRUE_YES, seen.PROVED)


def draw_prior(density: Density, count: int, rng: np.random.Generator) -> Floats:
    """Completed draws of θ from the prior, which for PPO has no mirror images."""
    kept: list[Floats] = []
    for _ in range(100):
        thetas = density.priors.draw(count, rng)
        kept += [
            t for t in thetas if not (isinstance(density, CopulaDensity) and density.excess(t) > 0)
        ]
        if len(kept) >= count:
            return density.completed(np.array(kept[:count]))
    raise SpecError("These priors all but force the two error rates to sum to over 1. Loosen them.")


def prior_predictive(setup: Setup, draws: int, random_seed: int) -> CheckData:
    """What the priors alone say about the rates and the shares."""
    density = family_of(setup).density(setup, "nuts")
    thetas, layout = draw_prior(density, draws, np.random.default_rng(random_seed)), density.layout
    weights, groups = setup.rows.sampling.weights, setup.group_codes(setup.rows.frame)
    totals = [
        np.array(layout.chances(_CELLS, layout.stacked(batch), setup.columns, groups)) @ weights
        for batch in in_batches(thetas, len(weights))
    ]
    true_no, false_yes, false_no, true_yes, proved = np.maximum(
        np.hstack(totals) / len(weights), 1e-15
    )
    second = {"truthful_share": true_no + true_yes}
    if setup.spec.agnostic:  # its shares are of whoever says no or fails, not of this survey's rows
        noes, failed = true_no + false_no, np.maximum(false_yes + true_yes - proved, 0)
        false_no, without = noes * thetas[:, FALSE_NO_SHARE], failed * thetas[:, UNPROVED_SHARE]
        true_no, false_yes, true_yes = noes - false_no, failed - without, proved + without
        second = {"false_no_share": thetas[:, FALSE_NO_SHARE]}
    samples = pd.DataFrame(
        {
            "prevalence": false_no + true_yes,
            **second,
            "false_negative_rate": false_no / (false_no + true_yes),
            "false_positive_rate": false_yes / (false_yes + true_no),
            "reported_share": false_yes + true_yes,
            "validated_share": proved,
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
        f"{table.iloc[0, 2]:.0%}, and the "
    ) + (
        f"share of the noes that are false between {table.iloc[1, 1]:.1%} and "
        f"{table.iloc[1, 2]:.1%}."
        if "false_no_share" in second
        else f"chance that most people tell the truth at {np.mean(true_no + true_yes > 0.5):.0%}."
    )
    if len(outside):
        reading += f" The observed {listing(outside)} is outside what they expect: reconsider them."
    return CheckData(
        "prior", table.rename_axis("quantity"), reading, bool(len(outside)), {"samples": samples}
    )
