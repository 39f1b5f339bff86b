"""Maximum likelihood and the posterior mode."""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, choose, whole_number
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.mode_problems import mode_problems
from bayes_ppo.families.copula.modes import climb_restricted, find_modes
from bayes_ppo.families.copula.variance import covariance_root, few_clusters_at
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates, Mode, Optimum
from bayes_ppo.inference.optimiser import Maximum, climb, inspect, near_limit, refuse_groups
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread


def describe_mode(density: CopulaDensity, maximum: Maximum, weight: float = np.nan) -> Mode:
    """A maximum in the terms that a reader cares about."""
    values = density.layout.values(maximum.theta)
    prevalence, _ = density.rate("prevalence", values)
    return Mode(maximum.kind, maximum.value, float(prevalence), density.layout.rho(values), weight)


def _choose_vcov(setup: Setup, vcov: str | None) -> str:
    if vcov is not None:
        choose("vcov", vcov, ("hessian", "opg", "robust"))
    if not setup.needs_sandwich:
        return vcov or "hessian"
    if vcov not in (None, "robust"):
        raise SpecError(
            "With a design or an unequal audit, standard errors are design-based. Remove "
            f"vcov={vcov!r}."
        )
    return "design"


def _climb_from(density: CopulaDensity, start: Floats) -> Maximum:
    """The maximum above `start`, or the nearest one that is no mirror image."""
    maximum = inspect(density, climb(density, start))
    if density.rules_out(maximum.theta):
        return climb_restricted(density, start)
    return maximum


def fit_point(
    family: Family,
    setup: Setup,
    method: Method,
    vcov: str | None = None,
    random_starts: int = 4,
    start: Floats | None = None,
) -> Estimates:
    """Find the best regular maximum, and its covariance.

    Parameters
    ----------
    method : {"mle", "map"}
        Whether the priors count.
    vcov, random_starts
        As in `Model.fit_mle`.
    start
        A θ to climb from, in place of the search for every mode.
    """
    refuse_groups(setup)
    vcov = _choose_vcov(setup, vcov)
    whole_number("random_starts", random_starts, 0)
    with one_blas_thread():
        if start is None:
            density = CopulaDensity(weigh_known(with_design_effect(setup)), method)
            maxima = find_modes(density, random_starts)
        else:
            density = CopulaDensity(weigh_known(setup), method)
            maxima = [_climb_from(density, start)]
        best = maxima[0]
        root = covariance_root(density, best, vcov)
        few_clusters = few_clusters_at(density, best)
    modes = tuple(describe_mode(density, maximum) for maximum in maxima)
    return Estimates(
        family=family,
        setup=density.setup,
        method=method,
        centre=best.theta,
        root=root,
        undetermined=best.flat | best.pinned | near_limit(density.layout, best),
        modes=modes,
        problems=tuple(mode_problems(density, maxima, modes)),
        optimum=Optimum(density.loglik(best.theta), vcov),
        df=setup.degrees_of_freedom,
        few_clusters=few_clusters,
    )
