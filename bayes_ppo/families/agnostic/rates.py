"""The agnostic model's rates: weighted means of the completed rows.

So they cannot fall below the share that was proved, and with everyone audited they are the design's
own estimates for the true status.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Grouping, Ints
from bayes_ppo.estimands.averages import average, chance_of
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.estimands.rates import OVERALL_DRAWS, RATES, SUBGROUP_DRAWS
from bayes_ppo.estimands.uncertainty import combine, remember
from bayes_ppo.families.agnostic.parameters import unseen_values
from bayes_ppo.families.agnostic.sampling_error import in_population
from bayes_ppo.families.agnostic.subgroups import SubgroupCompletion
from bayes_ppo.families.agnostic.unseen import prevalence_error
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.survey.sampling import sum_by
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import model_name
from bayes_ppo.threads import in_batches, in_threads

_PREVALENCE = RATES.index("prevalence")
_FALSE_NEGATIVE_RATE = RATES.index("false_negative_rate")
_SURVEYS = 10  # completed surveys behind a design's variance
_DOUBT_DRAWS = 200


class CompletedRates(NamedTuple):
    """The three rates in each subgroup.

    Attributes
    ----------
    estimate : array (subgroups, 3)
        The median over the completed surveys or, for a point fit, the expected value.
    in_sample, in_population : array (draws, subgroups, 3)
        Each completed survey's rates; and those, with the design's sampling error.
    unaudited_shares : dict
        For each doubtful group, the share of its unaudited members who take part in each survey.
    """

    estimate: Floats
    in_sample: Floats
    in_population: Floats
    unaudited_shares: dict[seen.Doubtful, Floats]


def _rates_of(completion: Completion, setup: Setup, codes: Ints, statuses: Floats) -> Floats:
    """The rates as (stack, subgroups, 3), given the doubtful rows' `statuses`."""
    weights = setup.rows.sampling.weights
    cell_count = 2 * (codes.max() + 1)
    cells = 2 * codes + setup.rows.said_yes  # each subgroup's noes, and then its yeses
    doubtful = completion.doubtful
    participants = sum_by(cells[doubtful], (statuses * weights[doubtful]).T, cell_count).T
    participants += np.bincount(cells, weights * completion.settled, cell_count)
    false_noes = participants[:, 0::2]
    true_yeses = participants[:, 1::2]
    takes_part = false_noes + true_yeses
    everyone = np.broadcast_to(np.bincount(codes, weights), takes_part.shape)
    false_yeses = np.bincount(codes, weights * setup.rows.said_yes) - true_yeses

    numerators = np.stack([takes_part, false_noes, false_yeses], axis=-1)
    denominators = np.stack([everyone, takes_part, everyone - takes_part], axis=-1)
    is_empty = denominators < 1e-9 * everyone[..., None]  # such a subgroup has no rate
    return (numerators / np.where(is_empty, np.nan, denominators)).clip(0, 1)


def _unaudited_totals(completion: Completion, setup: Setup, statuses: Floats) -> Floats:
    """The weight of the participants among each group's unaudited members, as (stack, groups)."""
    rows = setup.rows
    codes = rows.seen[completion.doubtful]
    weights = rows.sampling.weights[completion.doubtful]
    by_group = [np.where(codes == group.code, weights, 0.0) for group in setup.spec.auditable]
    return statuses @ np.transpose(by_group)


def completed_rates(fitted: Estimates, codes: Ints, most_draws: int) -> CompletedRates:
    """The rates in the subgroups with these `codes`, from at most so many completed surveys."""
    setup = fitted.setup
    completion = SubgroupCompletion(fitted, codes)

    def summarise(piece: tuple[Floats, np.random.Generator]) -> tuple[Floats, Floats]:
        thetas, generator = piece
        statuses = completion.draw(thetas, generator)
        rates = _rates_of(completion, setup, codes, statuses)
        return rates, _unaudited_totals(completion, setup, statuses)

    rng = np.random.default_rng(0)
    batches = in_batches(fitted.some_draws(most_draws), len(codes))
    pieces = list(zip(batches, rng.spawn(len(batches)), strict=True))
    summaries = in_threads(summarise, pieces, fitted.cores)
    in_sample = np.concatenate([rates for rates, _ in summaries])
    totals = np.concatenate([totals for _, totals in summaries])
    shares = {}
    for group, total in zip(setup.spec.auditable, totals.T, strict=True):
        if group.code in completion.blocks:
            shares[group] = total / setup.rows.sampling.weights[setup.rows.seen == group.code].sum()

    if fitted.draws is None:
        (estimate,) = _rates_of(completion, setup, codes, completion.chances(fitted.centre[None]))
    else:
        estimate = np.ma.median(np.ma.masked_invalid(in_sample), axis=0).filled(np.nan)
    surveys = completion.whole(completion.draw(fitted.some_draws(_SURVEYS), rng))
    draws = in_population(fitted, in_sample, surveys, codes, rng)
    return CompletedRates(estimate, in_sample, np.where(np.isnan(estimate), np.nan, draws), shares)


def whole_population(fitted: Estimates) -> CompletedRates:
    """Everyone as one subgroup. An outside figure stands for the rate that it describes."""
    setup = fitted.setup
    rates = completed_rates(fitted, np.zeros(setup.account.nobs, dtype=int), OVERALL_DRAWS)
    (estimate,) = rates.estimate
    draws = rates.in_population[:, 0]
    known = setup.spec.known_figures
    if "false_negative_rate" in known:
        assumed = unseen_values(fitted.some_draws(OVERALL_DRAWS)).false_no_measure
        draws[:, _FALSE_NEGATIVE_RATE] = assumed
        at_centre = unseen_values(fitted.centre).false_no_measure
        estimate[_FALSE_NEGATIVE_RATE] = at_centre if fitted.draws is None else np.median(assumed)
    if "prevalence" in known:
        mean, error = known["prevalence"]
        # The figure corrects the luck of this sample, unless the sample has proved more than that.
        if mean > setup.rows.share(setup.rows.proved):
            # Inverse-variance pooling of the figure and the sample leaves the sample this weight.
            kept = (error / prevalence_error(setup)) ** 2
            noise = np.random.default_rng(0).normal(0, error * np.sqrt(1 - kept), len(draws))
            in_sample = rates.in_sample[:, 0, _PREVALENCE]
            draws[:, _PREVALENCE] = kept * in_sample + (1 - kept) * mean + noise
            estimate[_PREVALENCE] = kept * estimate[_PREVALENCE] + (1 - kept) * mean
    return rates


def _quantity(
    fitted: Estimates, index: pd.Index, estimate: Floats, draws: Floats, share: bool = True
) -> Quantity:
    """A quantity whose draws have all of its uncertainty."""
    return Quantity(
        index=index,
        estimate=estimate.ravel(),
        spread=draws.reshape(len(draws), -1),
        extra_variance=np.zeros(len(index)),
        sampled=True,
        share=share,
        df=fitted.df,
        skewed=True,
    )


def overall_rates(fitted: Estimates) -> Quantity:
    """The rates in the whole population."""
    rates = whole_population(fitted)
    return _quantity(fitted, pd.Index(RATES, name="rate"), rates.estimate, rates.in_population)


def is_pooled(setup: Setup, by: Grouping) -> bool:
    """Whether the grouping is that of the varying intercepts."""
    return isinstance(by, str) and model_name(setup, by) == setup.spec.group_column


def _pooled_prevalence(fitted: Estimates, codes: Ints) -> Quantity:
    """Each district's mean chance in the logit of the completed rows, which pools them."""
    model = fitted.family.model_of(fitted, "participation")
    columns = fitted.setup.columns
    groups = fitted.setup.group_codes(fitted.setup.rows.frame)

    def chances(values: Floats) -> tuple[Floats, None]:
        return chance_of("participation", model, values, columns, groups)[:, None], None

    means = average(model, chances, SUBGROUP_DRAWS, codes)
    return combine(model, means.values, pd.RangeIndex(codes.max() + 1), means.variance, share=True)


def subgroup_rates(
    fitted: Estimates, by: Grouping, codes: Ints, index: pd.Index, baseline: int | None
) -> Quantity:
    """See `Family.subgroup_rates`. Varying intercepts pool prevalence, but not the other rates."""
    rates = completed_rates(fitted, codes, 2 * SUBGROUP_DRAWS)
    estimate = rates.estimate
    draws = rates.in_population
    if is_pooled(fitted.setup, by):
        prevalence = _pooled_prevalence(fitted, codes)
        pooled_draws = prevalence.draws().clip(0, 1)
        draws = np.resize(draws, (len(pooled_draws), *estimate.shape))
        draws[..., _PREVALENCE] = pooled_draws
        estimate[:, _PREVALENCE] = prevalence.estimate
    if baseline is not None:
        estimate = estimate - estimate[baseline]
        draws = draws - draws[:, [baseline]]
    return _quantity(fitted, index, estimate, draws, share=baseline is None)


def largest_doubt(fitted: Estimates) -> seen.Doubtful | None:
    """The group whose unaudited members move prevalence most, or None if nobody is in doubt."""
    completion = Completion(fitted)
    if not len(completion.doubtful):
        return None
    batches = in_batches(fitted.some_draws(_DOUBT_DRAWS), len(completion.doubtful))
    totals = [_unaudited_totals(completion, fitted.setup, completion.chances(b)) for b in batches]
    return fitted.setup.spec.auditable[np.vstack(totals).std(axis=0).argmax()]


def rates_with_a_card(fitted: Estimates) -> Quantity | None:
    """The overall rates under the other reading of a check whose kind was not stated, if any."""
    if all(problem.code != "proof_not_stated" for problem in fitted.problems):
        return None

    def compute() -> Quantity:
        card = replace(fitted.setup.spec.check, proof="card")
        setup = fitted.setup.without_groups().vary(validated=card)
        return overall_rates(fitted.family.maximise(setup, "map"))

    return remember(fitted, "rates with a card", compute)
