"""The agnostic model as a `Family`. Its methods only delegate."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.arrays import Bools, Floats, Grouping, Ints, Seed
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.estimands.averages import Averages
from bayes_ppo.families.agnostic import fit, problems, rates, refits, sample, variables
from bayes_ppo.families.agnostic.completed_logit import completed_logit, with_sampling_error
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.parameters import AgnosticLayout, unseen_values
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.families.base import Family
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.inference.run import Run
from bayes_ppo.likelihood.first_run import wait_for_agnostic
from bayes_ppo.pymc_model.variables import DrawReader, NamedDraws
from bayes_ppo.seen import Doubtful
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    import pymc


class AgnosticFamily(Family):
    """The model that keeps what was seen, and takes the rest from an audit or other surveys."""

    quotable = True
    averages_fitted_chances = False
    rows_for_effects: int | None = 600
    assumptions = ("false_negative_rate", "proof_rate")

    def layout(self, setup: Setup) -> AgnosticLayout:
        return AgnosticLayout(setup)

    def priors(self, setup: Setup) -> AgnosticPriors:
        return AgnosticPriors(setup, self.layout(setup))

    def density(self, setup: Setup, method: Method) -> AgnosticDensity:
        return AgnosticDensity(setup, method)

    def maximise(
        self, setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
    ) -> Estimates:
        wait_for_agnostic()
        return fit.fit_point(self, setup, method, vcov, random_starts)

    def _sample(self, setup: Setup, settings: Settings, random_seed: Seed) -> Estimates:
        wait_for_agnostic()
        return sample.sample_posterior(self, setup, settings, random_seed)

    def posterior_from(self, setup: Setup, read: Callable[[Density], Run]) -> Estimates:
        return sample.posterior_from_draws(self, setup, read)

    def draws_as_sampled(self, fitted: Estimates) -> Floats:
        return sample.draws_as_sampled(fitted)

    def overall_rates(self, fitted: Estimates) -> Quantity:
        return rates.overall_rates(fitted)

    def subgroup_rates(
        self, fitted: Estimates, by: Grouping, codes: Ints, index: pd.Index, baseline: int | None
    ) -> Quantity:
        return rates.subgroup_rates(fitted, by, codes, index, baseline)

    def with_unsuited_priors(self, setup: Setup, codes: Ints) -> Bools:
        return problems.with_unsuited_priors(setup, codes)

    def model_of(
        self, fitted: Estimates, outcome: str, variables: Collection[str] = ()
    ) -> Estimates:
        return completed_logit(fitted, outcome, variables)

    def with_sampling_error(
        self, model: Estimates, means: Sequence[Averages], index: pd.Index, share: bool | Bools
    ) -> Quantity:
        return with_sampling_error(model, means, index, share)

    def largest_doubt(self, fitted: Estimates) -> Doubtful | None:
        return rates.largest_doubt(fitted)

    def problems(self, fitted: Estimates) -> list[Problem]:
        return problems.find_problems(fitted)

    def refit(self, setup: Setup, method: Method, previous: Estimates) -> Estimates:
        return self.maximise(setup, method)  # there is only one mode to stay on

    def with_false_negative_rate(self, setup: Setup, rate: float, prevalence: float) -> Setup:
        return refits.with_false_negative_rate(setup, rate)

    def fitted_assumption(self, fitted: Estimates, parameter: str) -> float:
        return float(unseen_values(fitted.centre).proof_rate)

    def design_effect(self, setup: Setup) -> float:
        return 1.0  # only the audit tells refits apart, and it is tempered already

    def refusal(self, setup: Setup, what: str) -> SpecError:
        return refits.refusal(what)

    def pymc_model(self, setup: Setup, like: Density | None = None) -> "pymc.Model":
        from bayes_ppo.families.agnostic.pymc import build_model

        return build_model(setup)

    def pymc_variables(self, setup: Setup, draws: Floats) -> list[NamedDraws]:
        return variables.pymc_variables(setup, self.layout(setup), draws)

    def read_pymc_variables(self, density: Density, read: DrawReader, thetas: Floats) -> None:
        assert isinstance(density, AgnosticDensity)
        variables.read_pymc_variables(density, read, thetas)


AGNOSTIC = AgnosticFamily()
