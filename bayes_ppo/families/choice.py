"""The choice between the copula models and the agnostic model, made in one place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.fit import (
    agnostic_from_draws,
    fit_agnostic,
    sample_agnostic,
)
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.outside_draws import posterior_from_draws
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.families.copula.sample import sample_posterior
from bayes_ppo.inference.density import Density, Method, PriorDensity
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import Run, Settings
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_most, one_blas_thread


@dataclass(frozen=True)
class Family:
    """How one family of models is set up and fitted."""

    priors: Callable[[Setup], PriorDensity]
    density: Callable[[Setup, Method], Density]
    maximise: Callable[[Setup, Method, str | None, int], Estimates]
    sample: Callable[[Setup, Settings, Any], Estimates]
    posterior_from: Callable[[Setup, Callable[[Density], Run]], Estimates]


_COPULA = Family(
    lambda setup: CopulaPriors(setup, CopulaLayout(setup)),
    CopulaDensity,
    fit_point,
    sample_posterior,
    posterior_from_draws,
)
_AGNOSTIC = Family(
    lambda setup: AgnosticPriors(setup, AgnosticLayout(setup)),
    AgnosticDensity,
    fit_agnostic,
    sample_agnostic,
    agnostic_from_draws,
)


def family_of(setup: Setup) -> Family:
    """The family that a model belongs to."""
    return _AGNOSTIC if setup.spec.agnostic else _COPULA


def sample(setup: Setup, settings: Settings, random_seed: Any) -> Estimates:
    """A model's posterior, within the user's limit on cores."""
    with at_most(settings.cores), one_blas_thread():
        return replace(family_of(setup).sample(setup, settings, random_seed), cores=settings.cores)
