"""The sampling error of a completed survey's rates, under the design.

Each rate gets a beta distribution on its effective sample size, as in Korn and Graubard's interval
for a proportion, so it stays between 0 and 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri, stdtrit

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.estimands.averages import few_clusters
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import normal_scores
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    effective_clusters,
    indicators,
    intraclass_correlation,
)
from bayes_ppo.survey.sampling import Sampling


class _Precision(NamedTuple):
    """One rate's effective sample size in each subgroup, and its correlation between them."""

    sizes: Floats
    correlation: Floats


def _precision(
    sampling: Sampling,
    outcomes: Floats,
    among: Floats,
    codes: Ints,
    few: Bools,
    intraclass: float,
) -> _Precision:
    """The precision of one rate, averaged over some completed surveys.

    Parameters
    ----------
    outcomes, among : array (surveys, rows)
        The rate is the mean of the first, among the rows for which the second is 1.
    few
        Which subgroups rest on few clusters, and so borrow their variance.
    intraclass
        The correlation within clusters that they borrow.
    """
    count = codes.max() + 1
    covariance = np.zeros((count, count))
    binomial = np.zeros(count)
    borrowed = np.zeros(count)
    for outcome, included in zip(outcomes, among, strict=True):
        weights = sampling.weights * included
        shares = weights / np.maximum(np.bincount(codes, weights), 1e-300)[codes]
        means = np.bincount(codes, shares * outcome).clip(0, 1)  # rounding
        covariance += sampling.covariance(shares * (outcome - means[codes]), codes)
        binomial += means * (1 - means)
        borrowed += borrowed_variance(sampling, shares, codes, intraclass) / len(outcomes)

    # Each variance is for a unit of binomial variance. A rate of 0 or 1 shows none of its own.
    varies = binomial > 1e-9
    direct = np.divide(np.diag(covariance), binomial, out=np.zeros(count), where=varies)
    must_borrow = few | (direct < 1e-12)
    variance = np.where(must_borrow, np.maximum(direct, borrowed), direct).clip(1e-12)
    scale = np.where(varies, 1 / np.sqrt(variance * binomial + 1e-300), 0.0)
    correlation = covariance * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return _Precision(1 / variance, correlation)


def _widening(fitted: Estimates, codes: Ints, few: Bools) -> Floats:
    """t's multiplier over the normal one.

    A subgroup's own variance has its own degrees of freedom.
    """
    if not fitted.setup.clustered:
        return np.ones(len(few))
    sampling = fitted.setup.rows.sampling
    most = sampling.degrees_of_freedom
    in_subgroup = np.clip(effective_clusters(sampling, sampling.weights, codes) - 1, 1, most)
    is_everyone = len(few) == 1
    return stdtrit(np.where(few | is_everyone, most, in_subgroup), 0.975) / ndtri(0.975)


def in_population(
    fitted: Estimates, in_sample: Floats, surveys: Floats, codes: Ints, rng: np.random.Generator
) -> Floats:
    """Each completed survey's rates, with a draw of their sampling error.

    Parameters
    ----------
    in_sample : array (draws, subgroups, 3)
        The three rates of each completed survey.
    surveys : array (a few, rows)
        Some of those surveys' statuses, from which the design's variance is taken.
    codes
        Each row's subgroup.
    """
    rows = fitted.setup.rows
    few = few_clusters(fitted, codes)
    intraclass = 0.0
    if fitted.setup.clustered:
        intraclass = intraclass_correlation(rows, indicators(codes))
    widening = _widening(fitted, codes, few)
    said_yes = np.broadcast_to(rows.said_yes.astype(float), surveys.shape)
    definitions = [
        (surveys, np.ones_like(surveys)),  # prevalence
        (1 - said_yes, surveys),  # the false-negative rate
        (said_yes, 1 - surveys),  # the false-positive rate
    ]
    scores = np.tile(normal_scores(len(in_sample)), (len(few), 1))
    result = np.empty_like(in_sample)
    for rate, (outcomes, among) in enumerate(definitions):
        precision = _precision(rows.sampling, outcomes, among, codes, few, intraclass)
        sizes = precision.sizes / widening**2
        noise = rng.permuted(scores, axis=1).T @ symmetric_root(precision.correlation)
        # Jeffreys' prior adds a half to each count. Where a completed survey has nobody to count,
        # it says nothing of the rate.
        successes = np.nan_to_num(sizes * in_sample[..., rate]) + 0.5
        failures = np.nan_to_num(sizes * (1 - in_sample[..., rate])) + 0.5
        result[..., rate] = betaincinv(successes, failures, ndtr(noise))
    return result
