"""The table of coefficients, and the sampler's diagnostics."""

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.design.intervals import critical_value, tails
from bayes_ppo.inference.estimates import Estimates

_STEP = 1e-5


def _table(
    fitted: Estimates, estimate: Floats, error: Floats, lower: Floats, upper: Floats
) -> pd.DataFrame:
    columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, fitted.layout.index)
    table.loc[fitted.undetermined, ["std_error", "lower", "upper"]] = np.nan
    return table


def _from_draws(fitted: Estimates, thetas: Floats, ci_prob: float) -> pd.DataFrame:
    layout = fitted.layout
    reported = layout.report(thetas)
    estimate = layout.report(fitted.centre) if fitted.draws is None else layout.estimate(reported)
    lower, upper = np.quantile(reported, tails(ci_prob), axis=0)
    table = _table(fitted, estimate, reported.std(axis=0, ddof=1), lower, upper)
    if fitted.sampler is not None:
        table["r_hat"] = fitted.sampler.diagnostics.r_hat
        table["ess_bulk"] = fitted.sampler.diagnostics.ess_bulk
        table["ess_tail"] = fitted.sampler.diagnostics.ess_tail
    return table


def _link_slopes(fitted: Estimates) -> Floats:
    """The slope of each parameter's link at the estimate. It is exactly 1 without a link."""
    linear = fitted.layout.linear @ fitted.centre
    nearby = np.array([linear - _STEP, linear + _STEP])
    before, after = fitted.layout.link(nearby)
    has_link = (before != nearby[0]) | (after != nearby[1])
    return np.where(has_link, (after - before) / (2 * _STEP), 1.0)


def _by_the_delta_method(fitted: Estimates, ci_prob: float) -> pd.DataFrame:
    """Each interval is formed before its parameter's link, so that it keeps within its range."""
    layout = fitted.layout
    linear = layout.linear @ fitted.centre
    error = np.linalg.norm(layout.linear @ fitted.root, axis=1)
    reach = critical_value(ci_prob, fitted.df) * error
    lower, upper = np.sort(layout.link(np.array([linear - reach, linear + reach])), axis=0)
    slope = np.abs(_link_slopes(fitted))
    return _table(fitted, layout.link(linear), slope * error, lower, upper)


def coefficient_table(fitted: Estimates, ci_prob: float) -> pd.DataFrame:
    """Every parameter that was estimated, in the data's units."""
    if fitted.stacked_draws is None:
        table = _by_the_delta_method(fitted, ci_prob)
    else:
        table = _from_draws(fitted, fitted.stacked_draws, ci_prob)
    table = table.drop(table.index[list(fitted.absent)])
    if fitted.method == "sml":  # a kernel absorbs any constant
        return table[table.index.get_level_values("term") != "Intercept"]
    return table


def coefficient_covariance(fitted: Estimates) -> pd.DataFrame:
    """The covariance of the parameters in `coefficient_table`. It is NaN where the error is."""
    layout = fitted.layout
    if fitted.stacked_draws is None:
        loadings = _link_slopes(fitted)[:, None] * (layout.linear @ fitted.root)
        covariance = loadings @ loadings.T
    else:
        covariance = np.atleast_2d(np.cov(layout.report(fitted.stacked_draws), rowvar=False))
    covariance[fitted.undetermined] = np.nan
    covariance[:, fitted.undetermined] = np.nan
    shown = coefficient_table(fitted, 0.95).index
    return pd.DataFrame(covariance, layout.index, layout.index).loc[shown, shown]


def sampler_diagnostics(fitted: Estimates) -> pd.Series:
    """The worst value of each diagnostic over parameters, chains and modes."""
    assert fitted.sampler is not None
    diagnostics = fitted.sampler.diagnostics
    return pd.Series(
        {
            "r_hat": np.nanmax(diagnostics.r_hat),
            "ess_bulk": np.nanmin(diagnostics.ess_bulk),
            "ess_tail": np.nanmin(diagnostics.ess_tail),
            "divergences": np.nan if fitted.has_unknown_sampler else diagnostics.divergences,
            "bfmi": diagnostics.bfmi,
            "discarded_runs": len(diagnostics.discarded),
            "discarded_divergences": sum(diagnostics.discarded),
        }
    )
