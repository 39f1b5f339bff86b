"""What a check starts from when it fits the model again."""

from typing import NamedTuple

from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.uncertainty import require_parametric
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

TIGHT = 3e-4  # a known rate with this standard error is as good as fixed


class RefitBasis(NamedTuple):
    """The model and the method of the refits, and a sentence on how they differ from the fit."""

    setup: Setup
    method: Method
    note: str


def refit_basis(fitted: Estimates, what: str) -> RefitBasis:
    """Refits are point fits, for speed. `what` names the check, for an error."""
    require_parametric(fitted, what)
    if not fitted.setup.spec.uses_check:
        raise SpecError(f"Only PO, PPO and agnostic fits can give {what}.")
    if fitted.setup.intercept_column:
        note = " Each refit is a posterior mode (MAP), without the varying intercepts."
    elif fitted.method == "nuts":
        note = " Each refit is a posterior mode (MAP)."
    else:
        note = ""
    method: Method = "mle" if fitted.method == "mle" else "map"
    return RefitBasis(fitted.setup.without_groups(), method, note)
