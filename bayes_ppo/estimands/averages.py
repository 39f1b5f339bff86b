"""Population averages of row-level probabilities, overall and by subgroup."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.estimands.uncertainty import points
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    in_few_clusters,
    indicators,
    intraclass_correlation,
)
from bayes_ppo.survey.sampling import sum_by
from bayes_ppo.threads import in_batches, in_threads

# From a stack of the kernel's `values` to each row's numerators and denominators, both as
# (stack, ratios, rows). Denominators of None stand for 1, which makes each ratio a plain mean.
RowFunction = Callable[[Floats], tuple[Floats, Floats | None]]

ALL_ROWS = slice(None)
OUTCOME_CODES = {
    "participation": seen.TAKES_PART,
    "misreporting": seen.FALSE_ANSWER,
    "reported": seen.SAID_YES,
    "validated": seen.PROVED,
}

_MOST_DENSE_SUBGROUPS = 8  # up to here a dense matrix of members is faster than a sparse one
_ROUGH_ROWS = 500
_EXACT_DRAWS = 12  # about how many draws `rough_average` takes on all the rows


class RowValue(Protocol):
    """One value for each row, which can be computed for only some of the rows."""

    def __call__(self, values: Floats, rows: slice | Ints, /) -> Floats:
        """From a stack of the kernel's `values` to an array (stack, rows)."""


class Averages(NamedTuple):
    """Some averages, in the form that `uncertainty.combine` takes.

    Attributes
    ----------
    values : array (points, averages)
        Their values at `uncertainty.points`.
    variance : array (averages,)
        The variance that they owe to the sampling of covariates. It adds to the parameters'
        variance, because scores have mean zero given the covariates.
    """

    values: Floats
    variance: Floats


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


def few_clusters(fitted: Estimates, codes: Ints) -> Bools:
    """Whether each subgroup rests on few clusters."""
    sampling = fitted.setup.rows.sampling
    if not fitted.setup.clustered:
        return np.zeros(codes.max() + 1, dtype=bool)
    return in_few_clusters(sampling, sampling.weights, codes)


class _SubgroupSums:
    """Weighted sums within subgroups, from (stack, ratios, rows) to (stack, ratios, subgroups)."""

    def __init__(self, weights: Floats, codes: Ints) -> None:
        self.weights = weights
        self.codes = codes
        self.row_count = len(weights)
        self.subgroup_count = codes.max() + 1
        self.weighted_sizes = np.bincount(codes, weights)
        self.members = sparse.csr_array(
            (weights, (np.arange(self.row_count), codes)),
            shape=(self.row_count, self.subgroup_count),
        )
        if self.subgroup_count <= _MOST_DENSE_SUBGROUPS:
            self.members = self.members.toarray()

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
    has_few_clusters = few_clusters(fitted, codes)
    if has_few_clusters.any():
        floors = _variance_floors(fitted, influence, codes, has_few_clusters)
        if baseline is not None:
            floors = floors + floors[baseline]
        variances = np.maximum(variances, floors)

    by_subgroup = ratios.transpose(0, 2, 1).reshape(len(ratios), -1)
    return Averages(by_subgroup, np.ravel(variances))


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
    rows = fitted.setup.rows
    sampling = rows.sampling
    correlation = intraclass_correlation(rows, indicators(codes))
    design_effects = borrowed_variance(sampling, sampling.weights, codes, correlation)
    design_effects /= np.bincount(codes, sampling.weights**2)
    independent_variances = sum_by(codes, influence**2, codes.max() + 1)
    return independent_variances * (has_few_clusters * design_effects)[:, None]


def rough_average(fitted: Estimates, function: RowValue, most_draws: int) -> Averages:
    """A quick `average` of one row-level value.

    Every θ is taken on a few hundred rows, spread evenly over the value's distribution. That is
    then corrected by its mean gap to all the rows at a few θ. The error is a few per cent of the
    standard error, like that of the draws themselves.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    function : RowValue
        Gives the value for any rows that it is asked for.
    most_draws : int
        The most draws of θ to use.
    """
    rows = fitted.setup.rows
    weights = rows.sampling.weights
    stack = fitted.layout.stacked_values(points(fitted, most_draws))
    at_centre = function(fitted.layout.stacked_values(fitted.centre[None]), ALL_ROWS)[0]
    _, standard_error = rows.share_with_error(at_centre)
    variance = np.array([standard_error**2])

    def means(values: Floats, chosen_rows: slice | Ints, shares: Floats) -> Floats:
        def batch_means(batch: Floats) -> Floats:
            return function(batch, chosen_rows) @ shares

        batches = in_batches(values, len(shares))
        return np.concatenate(in_threads(batch_means, batches, fitted.cores))

    all_shares = weights / len(weights)
    if len(weights) <= 2 * _ROUGH_ROWS:
        return Averages(means(stack, ALL_ROWS, all_shares)[:, None], variance)

    equal_shares = np.full(_ROUGH_ROWS, 1 / _ROUGH_ROWS)
    rough_means = means(stack, _rows_at_quantiles(at_centre, weights), equal_shares)
    exact_points = _exact_points(fitted, len(stack))
    exact_means = means(stack[exact_points], ALL_ROWS, all_shares)
    correction = np.mean(exact_means - rough_means[exact_points])
    return Averages((rough_means + correction)[:, None], variance)


def _rows_at_quantiles(row_values: Floats, weights: Floats) -> Ints:
    """The rows at evenly spaced weighted quantiles of a value. The weights have mean 1."""
    order = np.argsort(row_values, kind="stable")
    cumulative_weights = (np.arange(_ROUGH_ROWS) + 0.5) / _ROUGH_ROWS * len(weights)
    return order[np.searchsorted(np.cumsum(weights[order]), cumulative_weights)]


def _exact_points(fitted: Estimates, point_count: int) -> Ints:
    """The points to take on all the rows: a point fit's estimate, or evenly spaced draws."""
    if fitted.draws is None:
        return np.array([0])
    return np.arange(0, point_count, max(point_count // _EXACT_DRAWS, 1))
