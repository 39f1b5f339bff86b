"""Population averages of row-level probabilities, overall and by subgroup."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.clustering import (
    borrowed_variance,
    indicators,
)
from bayes_ppo.design.sampling import member_matrix, sum_by
from bayes_ppo.estimands.uncertainty import points
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.threads import in_batches, in_threads

# From a stack of the kernel's `values` to each row's numerators and denominators, both as
# (stack, ratios, rows). Denominators of None stand for 1, which makes each ratio a plain mean.
RowFunction = Callable[[Floats], tuple[Floats, Floats | None]]

OUTCOME_CODES = {
    "participation": seen.TAKES_PART,
    "misreporting": seen.FALSE_ANSWER,
    "reported": seen.SAID_YES,
    "validated": seen.PROVED,
}


class Averages(NamedTuple):
    """Some averages, in the form that `uncertainty.combine` takes.

    Attributes
    ----------
    values : array (points, averages)
        Their values at `uncertainty.points`.
    variance : array (averages,)
        The variance that they owe to the sampling of covariates. It adds to the parameters'
        variance, because scores have mean zero given the covariates.
    influence : array (rows, ratios)
        Each row's part in that error, for its own subgroup's averages.
    """

    values: Floats
    variance: Floats
    influence: Floats


def chance_of(
    outcome: str, fitted: Estimates, values: Floats, columns: Floats, groups: Ints
) -> Floats:
    """Each row's chance of an outcome.

    Parameters
    ----------
    outcome : str
        One of the `OUTCOME_CODES`.
    fitted : Estimates
        The fit. For participation or misreporting, it comes from `Family.model_of`.
    values : array
        A stack of θ, from `Layout.stacked_values`.
    columns : array (terms, rows)
        The standardised regressors.
    groups : array (rows,)
        Each row's group. It is empty in a model without varying intercepts.

    Returns
    -------
    array (stack, rows)
    """
    (chances,) = fitted.layout.chances([OUTCOME_CODES[outcome]], values, columns, groups)
    return chances


class _SubgroupSums:
    """Weighted sums within subgroups, from (stack, ratios, rows) to (stack, ratios, subgroups)."""

    def __init__(self, weights: Floats, codes: Ints) -> None:
        self.weights = weights
        self.codes = codes
        self.row_count = len(weights)
        self.subgroup_count = codes.max() + 1
        self.weighted_sizes = np.bincount(codes, weights)
        self.members = member_matrix(codes, weights, self.subgroup_count)

    def totals(self, row_values: Floats) -> Floats:
        """The weighted sum in each subgroup."""
        totals = row_values.reshape(-1, self.row_count) @ self.members
        return totals.reshape(*row_values.shape[:2], self.subgroup_count)

    def denominator_totals(self, numerators: Floats, denominators: Floats | None) -> Floats:
        """What each subgroup's sum of numerators is divided by."""
        if denominators is None:
            return self.weighted_sizes * np.ones((*numerators.shape[:2], 1))
        return self.totals(denominators)

    def ratios(self, numerators: Floats, denominators: Floats | None) -> Floats:
        """The ratio of the two sums in each subgroup."""
        denominator_totals = self.denominator_totals(numerators, denominators)
        with np.errstate(all="ignore"):  # a subgroup in which nobody takes part has no rate
            return self.totals(numerators) / denominator_totals

    def influence(self, numerators: Floats, denominators: Floats | None) -> Floats:
        """Each row's influence on its subgroup's ratios, as (rows, ratios), for a stack of one θ.

        This is the Taylor linearisation of a ratio R = Σwy / Σwx, which is w (y − Rx) / Σwx.
        """
        ratios = self.ratios(numerators, denominators)[0][:, self.codes]
        totals = self.denominator_totals(numerators, denominators)[0][:, self.codes]
        row_denominators = 1 if denominators is None else denominators[0]
        residuals = numerators[0] - ratios * row_denominators
        return (residuals * self.weights / totals).T


def average(
    fitted: Estimates,
    function: RowFunction,
    most_draws: int,
    codes: Ints | None = None,
    baseline: int | None = None,
    shortcut: Callable[[Floats], Floats] | None = None,
) -> Averages:
    """Ratios of weighted sums within each subgroup.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    function : RowFunction
        Gives each row's numerators and denominators.
    most_draws : int
        The most draws of θ to use.
    codes : array (rows,), optional
        Each row's subgroup. By default everyone is in one.
    baseline : int, optional
        A subgroup whose ratios are subtracted from those of every subgroup.
    shortcut : callable, optional
        Goes from the kernel's values straight to the ratios, as (stack, ratios, subgroups).

    Returns
    -------
    Averages
        All the ratios of the first subgroup, then those of the second, and so on.
    """
    weights = fitted.setup.rows.sampling.weights
    if codes is None:
        codes = np.zeros(len(weights), dtype=int)
    sums = _SubgroupSums(weights, codes)

    def ratios_from_rows(values: Floats) -> Floats:
        numerators, denominators = function(values)
        return sums.ratios(numerators, denominators)

    batches = in_batches(fitted.layout.stacked_values(points(fitted, most_draws)), len(weights))
    ratios = np.concatenate(in_threads(shortcut or ratios_from_rows, batches, fitted.cores))
    if baseline is not None:
        ratios = ratios - ratios[..., [baseline]]

    numerators, denominators = function(fitted.layout.stacked_values(fitted.centre[None]))
    influence = sums.influence(numerators, denominators)
    variances = _design_variances(fitted, influence, codes, baseline)
    has_few_clusters = fitted.setup.design.in_few_clusters(codes)
    if has_few_clusters.any():
        floors = _variance_floors(fitted, influence, codes, has_few_clusters)
        if baseline is not None:
            floors = floors + floors[baseline]
        variances = np.maximum(variances, floors)

    by_subgroup = ratios.transpose(0, 2, 1).reshape(len(ratios), -1)
    return Averages(by_subgroup, np.ravel(variances), influence)


def _design_variances(
    fitted: Estimates, influence: Floats, codes: Ints, baseline: int | None
) -> Floats:
    """The design-based variance of each ratio, or of its gap to the baseline subgroup's.

    `influence` is (rows, ratios), `codes` gives each row's subgroup, and the result is
    (subgroups, ratios).
    """
    sampling = fitted.setup.rows.sampling
    variances = []
    for subgroup in range(codes.max() + 1):
        signs = (codes == subgroup).astype(float)
        if baseline is not None:
            signs = signs - (codes == baseline)
        deviations = sampling.deviations(influence * signs[:, None])
        variances.append(np.sum(deviations**2, axis=0))
    return np.array(variances)


def _variance_floors(
    fitted: Estimates, influence: Floats, codes: Ints, has_few_clusters: Bools
) -> Floats:
    """The least variance of each ratio, as (subgroups, ratios).

    A subgroup that `has_few_clusters` gets the variance of independent rows, times the design
    effect that the whole survey's intraclass correlation implies. Any other gets 0.
    """
    design = fitted.setup.design
    sampling = design.sampling
    correlation = design.intraclass_correlation(indicators(codes))
    design_effects = borrowed_variance(sampling, sampling.weights, codes, correlation)
    design_effects /= np.bincount(codes, sampling.weights**2)
    independent_variances = sum_by(codes, influence**2, codes.max() + 1)
    return independent_variances * (has_few_clusters * design_effects)[:, None]


def subsampled_average(
    fitted: Estimates,
    function: Callable[[Floats, slice | Ints], Floats],
    most_draws: int,
    row_count: int,
) -> Averages:
    """The mean of one value for each row, with most of the work on a systematic sample of rows.

    The estimate uses every row. Only each draw's distance from it comes from the sample, which
    changes the standard error by less than the luck of the draws does.

    Parameters
    ----------
    fitted : Estimates
        A point fit.
    function : callable
        From a stack of the layout's `values` and some rows, to an array (stack, rows).
    row_count : int
        The size of the sample. A row's chance of being in it follows its weight.
    """
    sampling = fitted.setup.rows.sampling
    fractions = sampling.weights / sampling.weights.sum()
    sample = np.searchsorted(np.cumsum(fractions), (np.arange(row_count) + 0.5) / row_count)
    stack = fitted.layout.stacked_values(points(fitted, most_draws))
    batches = in_batches(stack, row_count)
    means = in_threads(lambda batch: function(batch, sample).mean(axis=1), batches, fitted.cores)
    of_sample = np.concatenate(means)

    (row_values,) = function(stack[:1], slice(None))
    estimate = row_values @ fractions
    influence = fractions * (row_values - estimate)
    values = estimate + of_sample - of_sample[0]
    variance = sampling.standard_error(influence) ** 2
    return Averages(values[:, None], np.array([variance]), influence[:, None])
