"""What a model family must supply. Every fit carries its family, as `Estimates.family`.

Shared code calls these methods, and never asks which family it has. Each family's `family.py`
only delegates to the file that is named in the heading above the method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats, Grouping, Ints, Seed
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.estimands.averages import Averages
from bayes_ppo.estimands.uncertainty import combine
from bayes_ppo.inference.density import Density, Method, PriorDensity
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.inference.run import Run
from bayes_ppo.seen import Doubtful
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_most, one_blas_thread

if TYPE_CHECKING:
    import pymc

    from bayes_ppo.pymc_model.variables import DrawReader, NamedDraws


class Family(ABC):
    """A kind of model: how it is fitted, and what its fits say.

    Attributes
    ----------
    quotable : bool
        Whether its estimate may be quoted alone. If not, reports lead with the agnostic one.
    averages_fitted_chances : bool
        Whether subgroups' rates rest on the formulas, rather than on their own answers.
    rows_for_effects : int or None
        The rows on which each draw of an average effect is taken, if not on all of them.
    assumptions : tuple of str
        The parameters that `Result.sensitivity` can vary.
    """

    quotable: bool
    averages_fitted_chances: bool
    rows_for_effects: int | None = None
    assumptions: tuple[str, ...]

    # parameters.py, priors.py and density.py

    @abstractmethod
    def layout(self, setup: Setup) -> Layout:
        """Where each parameter sits in θ, and how θ gives each row its chances."""

    @abstractmethod
    def priors(self, setup: Setup) -> PriorDensity:
        """The priors. It refuses a key of `priors=` that the model lacks."""

    @abstractmethod
    def density(self, setup: Setup, method: Method) -> Density:
        """The log density of θ."""

    def shape(self, setup: Setup) -> str | None:
        """The assumed shape of the errors, such as "normal copula", if there is one to name."""
        return None

    # fit.py and sample.py

    @abstractmethod
    def maximise(
        self, setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
    ) -> Estimates:
        """The MLE or the MAP. `Model.fit_mle` describes the last two arguments."""

    def sample(self, setup: Setup, settings: Settings, random_seed: Seed) -> Estimates:
        """The posterior by NUTS, within the user's limit on cores."""
        with at_most(settings.cores), one_blas_thread():
            fitted = self._sample(setup, settings, random_seed)
        return replace(fitted, cores=settings.cores)

    @abstractmethod
    def _sample(self, setup: Setup, settings: Settings, random_seed: Seed) -> Estimates:
        """The work of `sample`."""

    @abstractmethod
    def posterior_from(self, setup: Setup, read: Callable[[Density], Run]) -> Estimates:
        """The posterior, from draws that were made elsewhere and that `read` turns into a run."""

    def draws_as_sampled(self, fitted: Estimates) -> Floats:
        """The stacked draws, with the values at which the sampler evaluated the likelihood."""
        assert fitted.stacked_draws is not None
        return fitted.stacked_draws

    def fit_semiparametric(
        self,
        setup: Setup,
        bandwidth: float | None = None,
        trim: float = 0.01,
        floor: float | None = None,
        extrapolate: bool = True,
    ) -> Estimates:
        """A fit that assumes no shape. `Model.fit_semiparametric` describes the arguments."""
        raise SpecError('The semiparametric estimators are for likelihood="po" and "ppo".')

    # rates.py

    @abstractmethod
    def overall_rates(self, fitted: Estimates) -> Quantity:
        """Prevalence and the two misreporting rates, in the whole population."""

    @abstractmethod
    def subgroup_rates(
        self, fitted: Estimates, by: Grouping, codes: Ints, index: pd.Index, baseline: int | None
    ) -> Quantity:
        """The rates in each subgroup.

        Parameters
        ----------
        by, codes
            The grouping as the user gave it, and each row's subgroup.
        index
            The names of the result: each rate within each subgroup.
        baseline
            A subgroup whose rates are to be taken from every other's.
        """

    def with_unsuited_priors(self, setup: Setup, codes: Ints) -> Bools:
        """The subgroups that would get clearly different default priors if fitted alone."""
        return np.zeros(codes.max() + 1, dtype=bool)

    def model_of(
        self, fitted: Estimates, outcome: str, variables: Collection[str] = ()
    ) -> Estimates:
        """The fit whose layout gives effects and predictions. By default that is the fit itself.

        Parameters
        ----------
        outcome : {"participation", "misreporting"}
            The outcome whose chance is wanted, given the covariates.
        variables
            Any that the chance must depend on, even if they are not in the outcome's own formula.
        """
        return fitted

    def with_sampling_error(
        self, model: Estimates, means: Sequence[Averages], index: pd.Index, share: bool | Bools
    ) -> Quantity:
        """Means of the chances of `model_of`, with the error from having sampled the covariates.

        By default its variance is added to that of θ. `combine` describes the last two arguments.
        """
        values = np.hstack([each.values for each in means])
        variances = np.concatenate([each.variance for each in means])
        return combine(model, values, index, variances, share)

    def largest_doubt(self, fitted: Estimates) -> Doubtful | None:
        """The doubtful group that moves prevalence most, if the family weighs them."""
        return None

    # problems.py

    @abstractmethod
    def problems(self, fitted: Estimates) -> list[Problem]:
        """The fit's problems so far, and all others that can be found without the user's help."""

    # refits.py

    @abstractmethod
    def refit(self, setup: Setup, method: Method, previous: Estimates) -> Estimates:
        """A point fit of a slightly changed model, which stays on the mode of a `previous` fit."""

    @abstractmethod
    def with_false_negative_rate(self, setup: Setup, rate: float, prevalence: float) -> Setup:
        """The same model, held to a false-negative rate and the prevalence that it implies."""

    @abstractmethod
    def fitted_assumption(self, fitted: Estimates, parameter: str) -> float:
        """The fit's own value of "proof_rate" or "rho"."""

    @abstractmethod
    def design_effect(self, setup: Setup) -> float:
        """What a difference between two refits' log likelihoods is divided by."""

    def refusal(self, setup: Setup, what: str) -> SpecError:
        """The error for a check of an assumption that this family does not make."""
        return SpecError(f"The {setup.spec.name} model cannot give {what}.")

    def robustness(self, fitted: Estimates, ci_prob: float) -> CheckData:
        """Prevalence under each variant of the model."""
        raise self.refusal(fitted.setup, "a comparison of variants")

    def exclusion_strength(self, fitted: Estimates) -> CheckData:
        """How strongly the variables that are in only one equation enter it."""
        raise self.refusal(fitted.setup, "the strength of an exclusion restriction")

    # pymc.py and variables.py

    @abstractmethod
    def pymc_model(self, setup: Setup, like: Density | None = None) -> "pymc.Model":
        """The posterior as a PyMC model, with any tuning of the density that it is `like`."""

    @abstractmethod
    def pymc_variables(self, setup: Setup, draws: Floats) -> "list[NamedDraws]":
        """Draws of θ as the PyMC model's variables, other than its groups' intercepts."""

    @abstractmethod
    def read_pymc_variables(self, density: Density, read: "DrawReader", thetas: Floats) -> None:
        """The reverse of `pymc_variables`: fill in `thetas` from PyMC's draws."""
