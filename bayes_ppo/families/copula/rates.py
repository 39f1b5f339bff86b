"""The overall rates of PO and PPO: averages of the fitted chances."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.estimands.averages import average
from bayes_ppo.estimands.rates import OVERALL_DRAWS, rate_names, rate_terms
from bayes_ppo.estimands.uncertainty import combine
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity


def _rates_from_totals(fitted: Estimates) -> Callable[[Floats], Floats]:
    """The three rates from the likelihood's own totals, which need no array of rows."""
    density = CopulaDensity(fitted.setup.vary(priors="flat"), "nuts")
    shares: Callable[[Floats], Floats] = density.shares
    if fitted.draws is None:  # the delta method needs only the tangent
        shares = density.tangent_shares(density.layout.values(fitted.centre))

    def rates(stack: Floats) -> Floats:
        takes_part, true_yes, false_yes = np.transpose([shares(values) for values in stack])
        with np.errstate(all="ignore"):  # nobody takes part, or everybody
            false_negative_rate = 1 - true_yes / takes_part
            false_positive_rate = false_yes / (1 - takes_part)
        return np.column_stack([takes_part, false_negative_rate, false_positive_rate])[..., None]

    return rates


def overall_rates(fitted: Estimates) -> Quantity:
    """The rates in the whole population."""
    setup = fitted.setup
    names = rate_names(fitted)
    terms = rate_terms(fitted)
    shortcut = _rates_from_totals(fitted) if setup.spec.models_misreporting else None
    values, variance, _ = average(fitted, terms, OVERALL_DRAWS, shortcut=shortcut)
    # An outside figure describes the population itself, so it also corrects for the luck of the
    # draw in these rows' covariates.
    for name, (error_in_sample, _) in setup.known_errors.items():
        mean, error = setup.spec.known_figures[name]
        rate = names.index(name)
        kept = (error / error_in_sample) ** 2
        values[:, rate] = kept * values[:, rate] + (1 - kept) * mean
        variance[rate] = (1 - kept) * error**2
    return combine(fitted, values, pd.Index(names, name="rate"), variance, share=True, few=False)
