"""The rates at each draw of a posterior, labelled as ArviZ labels its variables."""

import numpy as np
import xarray as xr

from bayes_ppo.arrays import Floats, Grouping, Ints
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.averages import average
from bayes_ppo.estimands.rates import overall_rates, rate_names, rate_terms, subgroup_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.streams import spread_out
from bayes_ppo.survey.subgroups import subgroups


def _at_every_draw(fitted: Estimates, rates: Quantity, codes: Ints | None) -> Floats:
    """The rates' values at each draw of θ. To save time, `rates` may hold only some."""
    count = fitted.draw_count
    if len(rates.spread) == count:
        return rates.spread
    if fitted.setup.held is not None and fitted.family.averages_fitted_chances:
        values = average(fitted, rate_terms(fitted), count, codes).values[:count]
        return values * rates.spread.std(axis=0) / values.std(axis=0)  # as any outside figure does
    # Nothing more can be worked out, so a draw takes the values of the last one that was kept.
    kept = spread_out(count, len(rates.spread))
    return rates.spread[np.searchsorted(kept, np.arange(count), side="right") - 1]


def rate_draws(
    fitted: Estimates, by: Grouping | None = None, bins: int | None = None
) -> xr.Dataset:
    """See `Posterior.rate_draws`."""
    assert fitted.draws is not None
    chains, length, _ = fitted.draws.shape
    labels: dict[str, range | list[str]] = {"chain": range(chains), "draw": range(length)}
    codes = None
    if by is not None:
        rates = subgroup_rates(fitted, by, bins)
        codes, labels["group"], _ = subgroups(fitted.setup, by, bins)
    elif bins is None:
        rates = overall_rates(fitted)
    else:
        raise SpecError("bins= needs by=, the column to cut into bins.")
    names = rate_names(fitted)
    draws = rates.whole_draws(_at_every_draw(fitted, rates, codes))
    draws = draws.reshape(*map(len, labels.values()), len(names))
    variables = {name: (list(labels), draws[..., number]) for number, name in enumerate(names)}
    return xr.Dataset(variables, labels)
