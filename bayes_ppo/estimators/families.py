"""The choice between the copula models and the agnostic model, made in one place."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.estimators.agnostic.fit import (
    agnostic_posterior,
    fit_agnostic,
    sample_agnostic,
    tempered_target,
)
from bayes_ppo.estimators.agnostic.layout import AgnosticLayout
from bayes_ppo.estimators.agnostic.priors import AgnosticPriors
from bayes_ppo.estimators.agnostic.target import AgnosticTarget
from bayes_ppo.estimators.density.base import Density, Method, PriorDensity
from bayes_ppo.estimators.density.layout import CopulaLayout
from bayes_ppo.estimators.density.priors import Priors
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.maxima.known import weigh_known
from bayes_ppo.estimators.maxima.point import fit_point
from bayes_ppo.estimators.sampling.nuts import Run, Settings
from bayes_ppo.estimators.sampling.outside import posterior_from_run
from bayes_ppo.estimators.sampling.posterior import sample_posterior
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread


def priors_of(setup: Setup) -> PriorDensity:
    """A model's priors. A wrong key is refused here."""
    if setup.spec.agnostic:
        return AgnosticPriors(setup, AgnosticLayout(setup))
    return Priors(setup, CopulaLayout(setup))


def density_of(setup: Setup) -> Density:
    """A model's posterior density, before any allowance for its design."""
    return (AgnosticTarget if setup.spec.agnostic else Target)(setup, "nuts")


def maximise(
    setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
) -> Estimates:
    """A model's MLE or MAP."""
    if not setup.spec.agnostic:
        return fit_point(setup, method, vcov, random_starts)
    if whole_number("random_starts", random_starts, 0) not in (0, 4):
        raise SpecError("The agnostic model has one maximum. Remove random_starts=.")
    return fit_agnostic(setup, method, vcov)


def sample(setup: Setup, settings: Settings, random_seed: Any) -> Estimates:
    """A model's posterior."""
    sampler = sample_agnostic if setup.spec.agnostic else sample_posterior
    return sampler(setup, settings, random_seed)


def posterior_from(setup: Setup, read: Callable[[Density], Run]) -> Estimates:
    """A model's posterior, from draws that `read` turns into a run."""
    with one_blas_thread():
        if not setup.spec.agnostic:
            target = Target(weigh_known(setup), "nuts")
            return posterior_from_run(target, read(target))
        agnostic = tempered_target(setup, "nuts")[0]
        run = read(agnostic)
        fitted = agnostic_posterior(agnostic, run.pooled.mean(axis=0), run, 0)
        return replace(fitted, facts=fitted.facts | {"outside": True})
