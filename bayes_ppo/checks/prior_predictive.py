"""What the priors say before the data are seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData, PriorPlot
from bayes_ppo.errors import SpecError, listing
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.layout import Layout
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches

_MOST_ROUNDS = 100  # of rejection sampling
_LEAST_SHARE = 1e-15  # keeps every rate's denominator above 0
_QUANTILES = {"median": 0.5, "lower": 0.025, "upper": 0.975}


class _CellShares(NamedTuple):
    """The population's share in each cell, at each draw. `proved` is a part of `true_yes`."""

    true_no: Floats
    false_yes: Floats
    false_no: Floats
    true_yes: Floats
    proved: Floats


def draw_prior(density: Density, count: int, rng: np.random.Generator) -> Floats:
    """`count` completed draws of θ from the prior, which for PPO has no mirror images."""
    accepted: list[Floats] = []
    for _ in range(_MOST_ROUNDS):
        for theta in density.priors.draw(count, rng):
            if not density.rules_out(theta):
                accepted.append(theta)
        if len(accepted) >= count:
            return density.completed(np.array(accepted[:count]))
    raise SpecError("These priors all but force the two error rates to sum to over 1. Loosen them.")


def _cell_shares(setup: Setup, layout: Layout, thetas: Floats) -> _CellShares:
    """The weighted mean of the rows' chances of each cell, at each θ."""
    codes = (seen.TRUE_NO, seen.FALSE_YES, seen.FALSE_NO, seen.TRUE_YES, seen.PROVED)
    weights = setup.rows.sampling.weights
    groups = setup.group_codes(setup.rows.frame)
    totals = []
    for batch in in_batches(thetas, len(weights)):
        chances = layout.chances(codes, layout.stacked_values(batch), setup.columns, groups)
        totals.append(np.array(chances) @ weights)
    shares = np.maximum(np.hstack(totals) / len(weights), _LEAST_SHARE)
    return _CellShares(*shares)  # the codes are in the order of its fields


def _split_doubtful_groups(
    cells: _CellShares, false_no_share: Floats, unproved_share: Floats
) -> _CellShares:
    """Divide the noes and the failed checks by the shares of each that take part."""
    noes = cells.true_no + cells.false_no
    failed = np.maximum(cells.false_yes + cells.true_yes - cells.proved, 0)
    false_no = noes * false_no_share
    without_proof = failed * unproved_share
    return _CellShares(
        true_no=noes - false_no,
        false_yes=failed - without_proof,
        false_no=false_no,
        true_yes=cells.proved + without_proof,
        proved=cells.proved,
    )


def implied_by_prior(density: Density, thetas: Floats) -> pd.DataFrame:
    """The rates and the shares at each of some draws from the prior."""
    cells = _cell_shares(density.setup, density.layout, thetas)
    shares = density.layout.doubtful_shares(thetas)
    if shares:  # they are of whoever says no or fails the check, not of this survey's rows
        rows = density.setup.rows
        in_doubt = 1 - rows.share(rows.documented_noes) / max(rows.share(~rows.said_yes), 1e-12)
        cells = _split_doubtful_groups(cells, in_doubt * shares[seen.NOES], shares[seen.UNPROVED])
        misreporting = {"false_no_share": shares[seen.NOES]}
    else:
        misreporting = {"truthful_share": cells.true_no + cells.true_yes}
    prevalence = cells.false_no + cells.true_yes
    return pd.DataFrame(
        {
            "prevalence": prevalence,
            **misreporting,
            "false_negative_rate": cells.false_no / prevalence,
            "false_positive_rate": cells.false_yes / (cells.false_yes + cells.true_no),
            "reported_share": cells.false_yes + cells.true_yes,
            "validated_share": cells.proved,
        }
    )


def _reading(table: pd.DataFrame, samples: pd.DataFrame, unexpected: pd.Index) -> str:
    prevalence = table.loc["prevalence"]
    reading = (
        f"Before the data, the priors put prevalence between {prevalence['lower']:.0%} and "
        f"{prevalence['upper']:.0%}, and the "
    )
    if "false_no_share" in table.index:
        false_noes = table.loc["false_no_share"]
        reading += (
            f"share of the noes that are false between {false_noes['lower']:.1%} and "
            f"{false_noes['upper']:.1%}."
        )
    else:
        most_are_truthful = samples["truthful_share"] > 0.5
        reading += f"chance that most people tell the truth at {most_are_truthful.mean():.0%}."
    if len(unexpected):
        reading += (
            f" The observed {listing(unexpected)} is outside what they expect: reconsider them."
        )
    return reading


def prior_predictive(density: Density, draws: int, random_seed: int) -> CheckData:
    """What the priors alone say about the rates and the shares.

    The check is flagged if an observed share lies outside the priors' central 95% interval.

    Parameters
    ----------
    density : Density
        The model's posterior, whose rows supply the covariates.
    draws : int
        The number of draws from the prior.
    random_seed : int
        Their seed.
    """
    thetas = draw_prior(density, draws, np.random.default_rng(random_seed))
    samples = implied_by_prior(density, thetas)
    quantiles = samples.quantile(list(_QUANTILES.values()))
    table = quantiles.T.set_axis(list(_QUANTILES), axis=1).rename_axis("quantity")
    observed = density.setup.account.shares
    table["observed"] = pd.Series(
        {
            "reported_share": observed.get("reported", np.nan),
            "validated_share": observed.get("validated", np.nan),
        }
    )
    is_outside = (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
    reading = _reading(table, samples, table.index[is_outside])
    return CheckData(table, reading, bool(is_outside.any()), PriorPlot(samples))
