"""PO and PPO as a `Family`. Its methods only delegate."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.arrays import Floats, Grouping, Ints, Seed
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.refits import refit_basis
from bayes_ppo.errors import Problem
from bayes_ppo.estimands.rates import fitted_subgroup_rates
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula import fit, outside_draws, problems, rates, refits, sample, variables
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.exclusion import exclusion_strength
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.families.copula.robustness import robustness
from bayes_ppo.families.copula.semiparametric.fit import fit_semiparametric
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.inference.run import Run
from bayes_ppo.likelihood.first_run import compiling_agnostic_ahead
from bayes_ppo.pymc_model.variables import DrawReader, NamedDraws
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    import pymc


class CopulaFamily(Family):
    """PO, PPO, and the rivals that are special cases of the same four cells."""

    quotable = False
    averages_fitted_chances = True
    assumptions = ("false_negative_rate", "proof_rate", "rho")

    def layout(self, setup: Setup) -> CopulaLayout:
        return CopulaLayout(setup)

    def priors(self, setup: Setup) -> CopulaPriors:
        return CopulaPriors(setup, CopulaLayout(setup))

    def density(self, setup: Setup, method: Method) -> CopulaDensity:
        return CopulaDensity(setup, method)

    def shape(self, setup: Setup) -> str | None:
        return f"{setup.spec.copula} copula" if setup.spec.uses_check else None

    def maximise(
        self, setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
    ) -> Estimates:
        return fit.fit_point(self, setup, method, vcov, random_starts)

    def _sample(self, setup: Setup, settings: Settings, random_seed: Seed) -> Estimates:
        with compiling_agnostic_ahead(settings.threads > 1 and bool(setup.spec.reported)):
            return sample.sample_posterior(self, setup, settings, random_seed)

    def posterior_from(self, setup: Setup, read: Callable[[Density], Run]) -> Estimates:
        return outside_draws.posterior_from_draws(self, setup, read)

    def fit_semiparametric(
        self,
        setup: Setup,
        bandwidth: float | None = None,
        trim: float = 0.01,
        floor: float | None = None,
        extrapolate: bool = True,
    ) -> Estimates:
        return fit_semiparametric(self, setup, bandwidth, trim, floor, extrapolate)

    def overall_rates(self, fitted: Estimates) -> Quantity:
        return rates.overall_rates(fitted)

    def subgroup_rates(
        self, fitted: Estimates, by: Grouping, codes: Ints, index: pd.Index, baseline: int | None
    ) -> Quantity:
        return fitted_subgroup_rates(fitted, codes, index, baseline)

    def problems(self, fitted: Estimates) -> list[Problem]:
        return problems.find_problems(fitted)

    def refit(self, setup: Setup, method: Method, previous: Estimates) -> Estimates:
        return refits.refit(setup, method, previous)

    def with_false_negative_rate(self, setup: Setup, rate: float, prevalence: float) -> Setup:
        return refits.with_false_negative_rate(setup, rate, prevalence)

    def fitted_assumption(self, fitted: Estimates, parameter: str) -> float:
        return refits.fitted_assumption(fitted, parameter)

    def design_effect(self, setup: Setup) -> float:
        return with_design_effect(setup).design_effect

    def robustness(self, fitted: Estimates, ci_prob: float) -> CheckData:
        return robustness(self, refit_basis(fitted, "a comparison of variants"), ci_prob)

    def exclusion_strength(self, fitted: Estimates) -> CheckData:
        refit_basis(fitted, "the strength of an exclusion restriction")  # refuses the rivals
        return exclusion_strength(fitted)

    def pymc_model(self, setup: Setup, like: Density | None = None) -> "pymc.Model":
        from bayes_ppo.families.copula.pymc import build_model

        if isinstance(like, CopulaDensity):
            return build_model(setup, like.inputs.wall_width)
        return build_model(setup)

    def pymc_variables(self, setup: Setup, draws: Floats) -> list[NamedDraws]:
        return variables.pymc_variables(setup, draws)

    def read_pymc_variables(self, density: Density, read: DrawReader, thetas: Floats) -> None:
        assert isinstance(density, CopulaDensity)
        variables.read_pymc_variables(density, read, thetas)


COPULA = CopulaFamily()
