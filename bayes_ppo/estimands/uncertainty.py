"""Carrying the uncertainty in θ over to any function of it.

An estimand evaluates its function at `points`, and hands the values to `combine`. It then has
draws if the fit does, and the delta method if not.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity

_ROW_DRAWS = 1000
_STEP = 1e-5  # of numerical derivatives in θ
_BATCH_CELLS = 300_000


def _few_cluster_points(fitted: Estimates) -> Floats:
    """The centre and a step in each coefficient, if some may rest on few clusters; else nothing."""
    size = len(fitted.centre)
    if fitted.few_clusters is None:
        return np.empty((0, size))
    count = len(fitted.few_clusters.shortfall)
    steps = np.vstack([np.zeros(size), _STEP * np.eye(count, size)])
    return fitted.layout.moved(fitted.centre, steps)


def points(fitted: Estimates, most_draws: int) -> Floats:
    """The values of θ at which a function must be evaluated for `combine`."""
    if fitted.draws is not None:
        thetas = fitted.some_draws(most_draws)
    elif fitted.approximation is not None:
        thetas = np.vstack([fitted.centre, fitted.some_draws(most_draws)])
    else:
        steps = _STEP * np.eye(len(fitted.centre))
        thetas = np.vstack([fitted.centre, fitted.centre + steps, fitted.centre - steps])
    return np.vstack([thetas, _few_cluster_points(fitted)])


def combine(
    fitted: Estimates,
    values: Floats,
    index: pd.Index,
    extra_variance: Floats | float = 0.0,
    share: bool | Bools = False,
    few: bool | Bools | None = None,
) -> Quantity:
    """Estimates with their uncertainty, as draws or by the delta method.

    Parameters
    ----------
    values : array (points, things)
        A function's values at `points`.
    index
        The things' names.
    extra_variance
        Any variance that is not θ's, such as that from having sampled the covariates.
    share
        Whether the values lie between 0 and 1.
    few
        Which of them rest on few clusters, where the caller can count those.
    """
    extra = np.broadcast_to(extra_variance, values.shape[1:]).copy()
    if fitted.few_clusters is not None:
        first = len(values) - len(_few_cluster_points(fitted))
        gradients = (values[first + 1 :] - values[first]) / _STEP
        extra += fitted.few_clusters.added_variance(gradients, few)
        values = values[:first]

    sampled = fitted.stacked_draws is not None
    if fitted.draws is not None:
        estimate = fitted.layout.estimate(values)
        spread = values
    elif sampled:
        estimate = values[0]
        spread = values[1:]
    else:
        estimate = values[0]
        after_step_up, after_step_down = np.split(values[1:], 2)
        spread = fitted.root.T @ (after_step_up - after_step_down) / (2 * _STEP)
    skewed = sampled and fitted.layout.skewed
    return Quantity(index, estimate, spread, extra, sampled, share, fitted.df, skewed)


def by_rows(
    fitted: Estimates,
    function: Callable[[Floats, slice], Floats],
    index: pd.Index,
    ci_prob: float,
    share: bool = False,
) -> pd.DataFrame:
    """A table of estimates for each row. It is made a few rows at a time, to save memory.

    Parameters
    ----------
    function
        From a stack of the layout's `values` and some rows, to an array (stack, rows).
    index
        The rows' labels.
    share
        Whether the values lie between 0 and 1.
    """
    values = fitted.layout.stacked_values(points(fitted, _ROW_DRAWS))
    size = max(1, _BATCH_CELLS // len(values))
    tables = []
    for start in range(0, len(index), size):
        rows = slice(start, start + size)
        quantity = combine(fitted, function(values, rows), index[rows], share=share)
        tables.append(quantity.frame(ci_prob))
    return pd.concat(tables)


def remember(fitted: Estimates, key: str, compute: Callable[[], Quantity]) -> Quantity:
    """Compute an estimand once for each fit. The key is saved with the fit, so it cannot change."""
    if key not in fitted.remembered:
        fitted.remembered[key] = compute()
    return fitted.remembered[key]


def require_parametric(fitted: Estimates, what: str) -> None:
    """Refuse what the semiparametric estimators cannot give."""
    if fitted.method == "sml":
        raise SpecError(
            f"A semiparametric fit cannot give {what}. It leaves the errors' distribution unknown, "
            "so it identifies ratios of slopes, but not the chance of true participation. Use "
            "fit_mle() or sample() for that."
        )
