"""Population averages of row-level probabilities, overall and by subgroup."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.estimands.quantity import points
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    in_few_clusters,
    indicators,
    intraclass_correlation,
)
from bayes_ppo.survey.sampling import sum_by
from bayes_ppo.threads import in_batches, in_threads

# From a stack of the kernel's `values` to numerators (stack, m, rows) and denominators, or None.
RowFunction = Callable[[Floats], tuple[Floats, Floats | None]]


_ROUGH_ROWS = 500
OUTCOME_CODES = {
    "participation": seen.TAKES_PART,
    "misreporting": seen.FALSE_ANSWER,
    "reported": seen.SAID_YES,
    "validated": seen.PROVED,
}


def chance_of(
    outcome: str, fitted: Estimates, values: Floats, columns: Floats, groups: Ints
) -> Floats:
    """Each row's chance of one of the `OUTCOME_CODES`, as (stack, rows)."""
    chances = fitted.layout.chances([OUTCOME_CODES[outcome]], values, columns, groups)[0]
    if outcome == "participation" and "status_coefficients" in fitted.facts:
        # The agnostic model's logit for the completed rows, in which these chances are the offset.
        odds = chances * np.exp((fitted.facts["status_coefficients"] @ columns).clip(-300, 300))
        return odds / (odds + np.abs(1 - chances))
    return chances


def few_clusters(fitted: Estimates, codes: Ints) -> Bools:
    """Whether each subgroup rests on few clusters."""
    sampling = fitted.setup.rows.sampling
    if not fitted.setup.clustered:
        return np.zeros(codes.max() + 1, dtype=bool)
    return in_few_clusters(sampling, sampling.weights, codes)


def average(
    fitted: Estimates,
    function: RowFunction,
    most_draws: int,
    codes: Ints | None = None,
    baseline: int | None = None,
    shortcut: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Ratios of weighted sums within each subgroup, less the `baseline` subgroup's if one is given.

    Returns their values at `points`, as (points, subgroups × m), and the variance that they owe to
    the sampling of covariates. That adds to the parameters' variance, because scores have mean
    zero given the covariates. A `shortcut` goes from the kernel's values straight to the ratios.
    """
    sampling = fitted.setup.rows.sampling
    rows = len(sampling.weights)
    codes = np.zeros(rows, dtype=int) if codes is None else codes
    count = codes.max() + 1
    member = sparse.csr_array((sampling.weights, (np.arange(rows), codes)), shape=(rows, count))
    member = member.toarray() if count <= 8 else member
    sizes = np.bincount(codes, sampling.weights)

    def total(values: Floats) -> Floats:
        return (values.reshape(-1, rows) @ member).reshape(*values.shape[:2], count)

    def ratios(above: Floats, below: Floats | None) -> tuple[Floats, Floats]:
        base = sizes * np.ones((*above.shape[:2], 1)) if below is None else total(below)
        with np.errstate(all="ignore"):  # a subgroup in which nobody takes part has no rate
            return total(above) / base, base

    batches = in_batches(fitted.layout.stacked(points(fitted, most_draws)), rows)
    values = np.concatenate(
        in_threads(shortcut or (lambda b: ratios(*function(b))[0]), batches, fitted.cores)
    )

    above, below = function(fitted.layout.stacked(fitted.centre[None]))
    ratio, base = (part[0][:, codes] for part in ratios(above, below))
    influence = (
        (above[0] - ratio * (1 if below is None else below[0])) * sampling.weights / base
    ).T
    variances = []
    for group in range(count):
        signs = (codes == group) * 1.0 - (0 if baseline is None else codes == baseline)
        variances.append(np.sum(sampling.deviations(influence * signs[:, None]) ** 2, axis=0))
    if (few := few_clusters(fitted, codes)).any():
        correlation = intraclass_correlation(fitted.setup.rows, indicators(codes))
        effects = borrowed_variance(sampling, sampling.weights, codes, correlation)
        effects /= np.bincount(codes, sampling.weights**2)
        floors = sum_by(codes, influence**2, count) * (few * effects)[:, None]
        variances = list(
            np.maximum(variances, floors + (0 if baseline is None else floors[baseline]))
        )
    if baseline is not None:
        values = values - values[..., [baseline]]
    return values.transpose(0, 2, 1).reshape(len(values), -1), np.ravel(variances)


def rough_average(
    fitted: Estimates, function: Callable[..., Floats], most_draws: int
) -> tuple[Floats, Floats]:
    """`average` of one row-level value, which `function` gives for any rows that it is asked for.

    Every θ is taken on a few hundred rows, spread evenly over the value's distribution. That is
    then corrected by its mean gap to all the rows at a few θ. The error is a few per cent of the
    standard error, like that of the draws themselves.
    """
    rows, layout = fitted.setup.rows, fitted.layout
    weights, thetas = rows.sampling.weights, layout.stacked(points(fitted, most_draws))
    central = function(layout.stacked(fitted.centre[None]))[0]
    variance = np.array([rows.share_with_error(central)[1] ** 2])
    few = len(weights) <= 2 * _ROUGH_ROWS
    order = np.argsort(central, kind="stable")
    grid = (np.arange(_ROUGH_ROWS) + 0.5) / _ROUGH_ROWS * len(weights)
    some = order[np.searchsorted(np.cumsum(weights[order]), grid)]

    def means(chosen: Floats, which: Any, shares: Floats) -> Floats:
        batches = in_batches(chosen, len(shares))
        return np.concatenate(
            in_threads(lambda batch: function(batch, which) @ shares, batches, fitted.cores)
        )

    whole = (slice(None), weights / len(weights))
    if few:
        return means(thetas, *whole)[:, None], variance
    rough = means(thetas, some, np.full(_ROUGH_ROWS, 1 / _ROUGH_ROWS))
    exact = np.arange(
        0, len(thetas), len(thetas) if fitted.draws is None else max(len(thetas) // 12, 1)
    )
    return (rough + np.mean(means(thetas[exact], *whole) - rough[exact]))[:, None], variance
