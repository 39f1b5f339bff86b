"""The table of coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.estimands.quantity import COLUMNS
from bayes_ppo.inference.diagnostics import record
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import critical_value, tails
from bayes_ppo.inference.nuts import Run


def _from_draws(fitted: Estimates, thetas: Floats, ci_prob: float) -> pd.DataFrame:
    layout = fitted.layout
    pooled = layout.report(thetas)
    estimate = layout.report(fitted.centre) if fitted.draws is None else layout.estimate(pooled)
    cells = (estimate, pooled.std(axis=0, ddof=1), *np.quantile(pooled, tails(ci_prob), axis=0))
    table = pd.DataFrame(dict(zip(COLUMNS, cells, strict=True)), layout.index)
    table.loc[fitted.undetermined, COLUMNS[1:]] = np.nan
    if fitted.draws is not None:
        worst = _worst(fitted)
        table = table.assign(**{name: worst[name] for name in ("r_hat", "ess_bulk", "ess_tail")})
    # A fit saved in format 2 never had some of today's parameters.
    return table.drop(layout.index[fitted.facts.get("not_fitted", [])])


def _worst(fitted: Estimates) -> dict[str, Any]:
    """The sampler's record. A fit saved in format 1 has only its final chains to go by."""
    assert fitted.draws is not None
    if "diagnostics" not in fitted.facts:
        fitted.facts["diagnostics"] = record(fitted.layout, Run(fitted.draws, fitted.stats))
    return fitted.facts["diagnostics"]


def coefficient_table(fitted: Estimates, ci_prob: float) -> pd.DataFrame:
    """Every reported parameter in the data's units. Intervals respect each parameter's range."""
    if fitted.pooled is not None:
        return _from_draws(fitted, fitted.pooled, ci_prob)
    layout = fitted.copula_layout
    linear = layout.linear @ fitted.centre
    error = np.linalg.norm(layout.linear @ fitted.root, axis=1)
    reach = critical_value(ci_prob, fitted.facts.get("df")) * error
    ends = np.sort(layout.link(np.array([linear - reach, linear + reach])), axis=0)
    for j, link in layout.links.items():
        error[j] *= abs(np.diff(link(linear[j] + np.array([-1e-5, 1e-5])))[0]) / 2e-5
    cells = (layout.link(linear), error, *ends)
    table = pd.DataFrame(dict(zip(COLUMNS, cells, strict=True)), layout.index)
    table.loc[fitted.undetermined, COLUMNS[1:]] = np.nan
    if fitted.method == "sml":
        return table[table.index.get_level_values("term") != "Intercept"]
    return table


def sampler_diagnostics(fitted: Estimates) -> pd.Series:
    """The worst value of each diagnostic over parameters, chains and modes."""
    worst = _worst(fitted)
    discarded = worst.get("discarded", ())  # only a fit saved in format 2 can have any
    return pd.Series(
        {
            "r_hat": np.nanmax(worst["r_hat"]),
            "ess_bulk": np.nanmin(worst["ess_bulk"]),
            "ess_tail": np.nanmin(worst["ess_tail"]),
            "divergences": worst["divergences"],
            "bfmi": worst["bfmi"],
            "discarded_runs": len(discarded),
            "discarded_divergences": sum(discarded),
        }
    )
