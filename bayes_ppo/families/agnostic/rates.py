"""The agnostic model's rates: weighted means of the completed rows.

So they need no formula for the grouping, and cannot fall below the share that was proved.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtr, ndtri, stdtrit

from bayes_ppo.arrays import Floats, Grouping, Ints
from bayes_ppo.estimands import rates
from bayes_ppo.estimands.averages import few_clusters
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.estimands.uncertainty import remember
from bayes_ppo.families.agnostic.parameters import unseen_values
from bayes_ppo.families.agnostic.unseen import prevalence_error
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    effective_clusters,
    indicators,
    intraclass_correlation,
)
from bayes_ppo.survey.sampling import sum_by
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import model_name
from bayes_ppo.threads import in_batches, in_threads

_SURVEYS = 10  # completed surveys behind a design's variance


def _ratios(of_noes: Floats, of_yeses: Floats, yeses: Floats, everyone: Floats) -> Floats:
    """The three rates, from the weighted totals of participants among the noes and the yeses."""
    participants = of_noes + of_yeses
    above = np.stack([participants, of_noes, yeses - of_yeses], axis=-1)
    below = np.stack([everyone + 0 * participants, participants, everyone - participants], axis=-1)
    empty = below < 1e-9 * everyone[:, None]  # such a subgroup has no rate
    return np.where(empty, np.nan, above / np.where(empty, 1.0, below)).clip(0, 1)


def _precision(fitted: Estimates, surveys: Floats, codes: Ints) -> tuple[Floats, list[Floats]]:
    """The effective sample size of each subgroup's rates, and each rate's correlation matrix."""
    rows = fitted.setup.rows
    sampling, count, sizes, correlations = rows.sampling, codes.max() + 1, [], []
    few = few_clusters(fitted, codes)
    alike = intraclass_correlation(rows, indicators(codes)) if fitted.setup.clustered else 0.0
    for rate in range(3):
        covariance, binomial, borrowed = np.zeros((count, count)), np.zeros(count), np.zeros(count)
        for status in surveys:
            outcome = (status, ~rows.said_yes, rows.said_yes)[rate]
            weights = sampling.weights * (1.0, status, 1 - status)[rate]
            shares = weights / np.maximum(np.bincount(codes, weights), 1e-300)[codes]
            means = np.bincount(codes, shares * outcome).clip(0, 1)  # rounding
            covariance += sampling.covariance(shares * (outcome - means[codes]), codes)
            binomial += means * (1 - means)
            borrowed += borrowed_variance(sampling, shares, codes, alike) / len(surveys)
        # Each variance is for a unit of binomial variance. A rate of 0 or 1 shows none of its own.
        varies = binomial > 1e-9
        own = np.divide(np.diag(covariance), binomial, out=np.zeros(count), where=varies)
        variance = np.where(few | (own < 1e-12), np.maximum(own, borrowed), own).clip(1e-12)
        scale = varies / np.sqrt(variance * binomial + 1e-300)
        sizes.append(1 / variance)
        correlations.append(covariance * np.outer(scale, scale))
        np.fill_diagonal(correlations[-1], 1.0)
    widening = np.ones(count)
    if fitted.setup.clustered:  # a subgroup's own variance has its own degrees of freedom
        most = sampling.degrees_of_freedom
        own = np.clip(effective_clusters(sampling, sampling.weights, codes) - 1, 1, most)
        widening = stdtrit(np.where(few | (count == 1), most, own), 0.975) / ndtri(0.975)
    return np.transpose(sizes / widening**2), correlations


def completed_rates(
    fitted: Estimates, codes: Ints, most_draws: int
) -> tuple[Floats, Floats, Floats]:
    """The rates in each subgroup, as (..., subgroups, 3).

    Returns
    -------
    estimate
        The median over the completed surveys or, for a point fit, the expected value.
    in_sample
        Each completed survey's rates.
    in_population
        Those, with the sampling error that the design gives them. It is a beta distribution on the
        effective sample size, as in Korn and Graubard's interval, so it stays between 0 and 1.
    """
    rows, completion, count = fitted.setup.rows, Completion(fitted), codes.max() + 1
    weights, cells = rows.sampling.weights, 2 * codes + rows.said_yes
    sizes = sum_by(cells, weights, 2 * count)
    settled = np.bincount(cells, weights * completion.settled, 2 * count)

    def rates_of(statuses: Floats) -> Floats:
        own = completion.doubtful
        totals = settled + sum_by(cells[own], (statuses * weights[own]).T, 2 * count).T
        return _ratios(totals[:, ::2], totals[:, 1::2], sizes[1::2], sizes[::2] + sizes[1::2])

    rng, batches = np.random.default_rng(0), in_batches(fitted.some_draws(most_draws), len(codes))
    pieces = list(zip(batches, rng.spawn(len(batches)), strict=True))
    in_sample = np.concatenate(
        in_threads(lambda piece: rates_of(completion.draw(*piece)), pieces, fitted.cores)
    )
    if fitted.draws is None:
        estimate = rates_of(completion.chances(fitted.centre[None]))[0]
    else:
        estimate = np.ma.median(np.ma.masked_invalid(in_sample), axis=0).filled(np.nan)

    surveys = completion.whole(completion.draw(fitted.some_draws(_SURVEYS), rng))
    effective, correlations = _precision(fitted, surveys, codes)
    grid = ndtri((np.arange(len(in_sample)) + 0.5) / len(in_sample))
    noise = [
        rng.permuted(np.tile(grid, (count, 1)), axis=1).T @ symmetric_root(c) for c in correlations
    ]
    # Where a completed survey has nobody to count, it says nothing of the rate.
    successes, failures = (np.nan_to_num(effective * p) + 0.5 for p in (in_sample, 1 - in_sample))
    in_population = betaincinv(successes, failures, ndtr(np.stack(noise, axis=-1)))
    return estimate, in_sample, np.where(np.isnan(estimate), np.nan, in_population)


def _drawn(
    fitted: Estimates, index: pd.Index, estimate: Floats, draws: Floats, share: bool = True
) -> Quantity:
    """A quantity whose draws have all of its uncertainty."""
    spread = draws.reshape(len(draws), -1)
    return Quantity(
        index, estimate.ravel(), spread, np.zeros(len(index)), True, share, fitted.df, skewed=True
    )


def overall_rates(fitted: Estimates) -> Quantity:
    """The completed rows' rates, but for those that an outside figure gives for the population."""
    setup = fitted.setup
    everyone = np.zeros(setup.account.nobs, dtype=int)
    completed = completed_rates(fitted, everyone, rates.OVERALL_DRAWS)
    estimate, in_sample, draws = (part[..., 0, :] for part in completed)
    known = setup.spec.known_figures
    if "false_negative_rate" in known:
        draws[:, 1] = unseen_values(fitted.some_draws(rates.OVERALL_DRAWS)).false_no_measure
        at_centre = unseen_values(fitted.centre).false_no_measure
        estimate[1] = at_centre if fitted.draws is None else np.median(draws[:, 1])
    # The figure corrects the luck of this sample, unless the sample has proved more than it allows.
    if "prevalence" in known and known["prevalence"][0] > setup.rows.share(setup.rows.proved):
        mean, error = known["prevalence"]
        kept = (error / prevalence_error(setup)) ** 2
        noise = np.random.default_rng(0).normal(0, error * np.sqrt(1 - kept), len(draws))
        draws[:, 0] = kept * in_sample[:, 0] + (1 - kept) * mean + noise
        estimate[0] = kept * estimate[0] + (1 - kept) * mean
    return _drawn(fitted, pd.Index(rates.RATES, name="rate"), estimate, draws)


def is_pooled(setup: Setup, by: Grouping) -> bool:
    """Whether the grouping is that of the varying intercepts, whose groups have fitted rates."""
    return isinstance(by, str) and model_name(setup, by) == setup.spec.group_column


def subgroup_rates(
    fitted: Estimates, by: Grouping, codes: Ints, index: pd.Index, baseline: int | None
) -> Quantity:
    """See `Family.subgroup_rates`."""
    if is_pooled(fitted.setup, by):
        return rates.fitted_subgroup_rates(fitted, codes, index, baseline)
    estimate, _, draws = completed_rates(fitted, codes, 2 * rates.SUBGROUP_DRAWS)
    if baseline is not None:
        estimate = estimate - estimate[baseline]
        draws = draws - draws[:, [baseline]]
    return _drawn(fitted, index, estimate, draws, share=baseline is None)


def rates_with_a_card(fitted: Estimates) -> Quantity | None:
    """The overall rates under the other reading of a check whose kind was not stated, if any."""
    if all(problem.code != "proof_not_stated" for problem in fitted.problems):
        return None

    def compute() -> Quantity:
        card = replace(fitted.setup.spec.check, proof="card")
        setup = fitted.setup.without_groups().vary(validated=card)
        return overall_rates(fitted.family.maximise(setup, "map"))

    return remember(fitted, "rates with a card", compute)
