"""The public face of the paper's Theorems 1 and 2."""

from bayes_ppo.errors import SpecError
from bayes_ppo.families.copula.bias import naive_bias_at, naive_bias_of, true_theta
from bayes_ppo.readings import Check
from bayes_ppo.results import Result
from bayes_ppo.studies.simulation import Simulation


def naive_bias(source: Result | Simulation) -> Check:
    """The asymptotic bias of a probit (or logit) on the reported and on the validated outcome.

    Parameters
    ----------
    source : fitted result or Simulation
        Its coefficients (a posterior's main mode) are taken as true, and its covariates as the
        population. For a design, simulate a large sample.

    Returns
    -------
    Check
        The exact `limit` solves the expected score equation. `first_order_bias` is the paper's
        formula. It is flagged if the sign of a slope is reversed.
    """
    if isinstance(source, Simulation):
        setup = source.model()._setup
        return Check(naive_bias_at(setup, true_theta(setup, source.truth)))
    if not isinstance(source, Result):
        raise SpecError("naive_bias takes a fitted result, or the outcome of simulate().")
    return Check(naive_bias_of(source._fitted))
