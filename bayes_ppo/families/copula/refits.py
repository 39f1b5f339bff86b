"""Fitting PO or PPO again under a changed assumption."""

from dataclasses import replace

import numpy as np

from bayes_ppo.checks.refits import TIGHT
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.options import Known
from bayes_ppo.survey.setup import Setup

# A start is drawn back to this share of each limit, since on a boundary the gradient is too small
# to leave it.
CLEAR_OF_LIMITS = 0.4


def refit(setup: Setup, method: Method, previous: Estimates) -> Estimates:
    """Climb from the `previous` fit's values of the parameters that this model has."""
    layout = CopulaLayout(setup)
    positions = [previous.layout.names.index(name) for name in layout.names]
    limits = CLEAR_OF_LIMITS * layout.limits
    start = np.clip(previous.centre[positions], -limits, limits)
    return fit_point(previous.family, setup, method, start=start)


def with_false_negative_rate(setup: Setup, rate: float, prevalence: float) -> Setup:
    """Held to the rate alone, a refit would meet it by predicting too few true yeses."""
    known = Known((prevalence, TIGHT), (max(rate, TIGHT), TIGHT))
    errors = dict.fromkeys(known.figures, (TIGHT, TIGHT))
    return replace(setup.vary(known=known), known_errors=errors)


def fitted_assumption(fitted: Estimates, parameter: str) -> float:
    """The fit's own value of "proof_rate" or "rho"."""
    layout = CopulaLayout(fitted.setup)
    values = layout.values(fitted.centre)
    return layout.rho(values) if parameter == "rho" else layout.proof_rate(values)
