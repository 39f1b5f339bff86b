"""Completed surveys: keep what was seen, and draw the true status of everyone else.

This is multiple imputation. The agnostic model's rates are weighted means of the completed rows, so
they need no formula for the grouping, and cannot fall below the share that was proved.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtr, ndtri, stdtrit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.estimands.averages import few_clusters
from bayes_ppo.estimands.quantity import require_parametric
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import make_seed
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    effective_clusters,
    indicators,
    intraclass_correlation,
)
from bayes_ppo.survey.sampling import sum_by
from bayes_ppo.threads import in_batches, in_threads

_SURVEYS = 10  # completed surveys behind a design's variance


class Completion:
    """The rows of a fit, divided into those whose status is settled and those in doubt."""

    def __init__(self, fitted: Estimates) -> None:
        setup, self.layout = fitted.setup, fitted.layout
        codes, groups = setup.rows.seen, setup.group_codes(setup.rows.frame)
        self.settled = 1.0 * (codes & seen.STAYS_OUT == 0)
        open_codes = [seen.SAID_NO, seen.SAID_YES, seen.NOT_PROVED]
        open_codes += [seen.FAILED] if setup.spec.card else []
        parts = {code: np.flatnonzero(codes == code) for code in open_codes}
        self.doubtful = np.concatenate(list(parts.values()))
        self._parts = [
            (code, setup.columns[:, rows], groups[rows] if len(groups) else groups)
            for code, rows in parts.items()
            if len(rows)
        ]

    def chances(self, thetas: Floats) -> Floats:
        """The chance that each `doubtful` row takes part, as (stack, rows)."""
        values = self.layout.stacked(thetas)
        parts = [self.layout.status(code, values, x, groups) for code, x, groups in self._parts]
        return np.hstack([np.empty((len(thetas), 0)), *parts])

    def draw(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        """A status for each `doubtful` row, as (stack, rows)."""
        chances = self.chances(thetas)
        return 1.0 * (rng.random(chances.shape) < chances)

    def whole(self, statuses: Floats) -> Floats:
        """The statuses of the doubtful rows, among those of the settled ones."""
        result = np.tile(self.settled, (len(statuses), 1))
        result[:, self.doubtful] = statuses
        return result


def impute(fitted: Estimates, count: int, random_seed: Any) -> pd.DataFrame:
    """`count` completed surveys, each from another draw of the parameters."""
    require_parametric(fitted, "imputations")
    if fitted.setup.spec.validated is None or fitted.setup.spec.likelihood == "probit":
        raise SpecError("Imputation needs the check of the yeses. Fit the agnostic model or PPO.")
    count, rng = whole_number("count", count, 1), np.random.default_rng(make_seed(random_seed))
    completion, thetas = Completion(fitted), fitted.some_draws(max(count, 4000))
    thetas = np.resize(rng.permutation(thetas), (count, thetas.shape[1]))
    statuses = [
        completion.whole(completion.draw(batch, rng)).astype(np.int8)
        for batch in in_batches(thetas, len(completion.settled))
    ]
    names = pd.RangeIndex(count, name="imputation")
    return pd.DataFrame(np.vstack(statuses).T, fitted.setup.rows.frame.index, names)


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

    def rates(statuses: Floats) -> Floats:
        own = completion.doubtful
        totals = settled + sum_by(cells[own], (statuses * weights[own]).T, 2 * count).T
        return _ratios(totals[:, ::2], totals[:, 1::2], sizes[1::2], sizes[::2] + sizes[1::2])

    rng, batches = np.random.default_rng(0), in_batches(fitted.some_draws(most_draws), len(codes))
    pieces = list(zip(batches, rng.spawn(len(batches)), strict=True))
    in_sample = np.concatenate(
        in_threads(lambda piece: rates(completion.draw(*piece)), pieces, fitted.cores)
    )
    if fitted.draws is None:
        estimate = rates(completion.chances(fitted.centre[None]))[0]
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
