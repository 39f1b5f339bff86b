"""What `Model.regress` returns. Its methods only delegate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.errors import Problem
from bayes_ppo.estimands.outcome import TRUE_STATUS, OutcomeEstimates
from bayes_ppo.report import outcome
from bayes_ppo.report.summary import as_html, as_text
from bayes_ppo.results import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Regression:
    """A regression of an outcome on true participation.

    Get one from `Model.regress`. Print it for a summary, or pass it to `table`.
    """

    _found: OutcomeEstimates

    @property
    def nobs(self) -> int:
        """The rows used: those of the model that have the outcome and the other terms."""
        return self._found.fitted.setup.account.nobs

    @property
    def problems(self) -> tuple[Problem, ...]:
        """Findings about the regression, and about the fit that completed the surveys."""
        return self._found.problems

    @property
    def reading(self) -> str:
        """The finding and what it rests on, in plain words."""
        return outcome.reading(self._found)

    @property
    def first_stage_f(self) -> float:
        """The instrument's F statistic in a typical completed survey, or NaN without one."""
        return self._found.figures[TRUE_STATUS].first_stage_f

    @property
    def posterior(self) -> Posterior:
        """The fit that completed the surveys. It has the outcome among its covariates."""
        return Posterior(self._found.fitted)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """List the coefficients of the regression on the true status.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each term, with the columns `estimate`, `std_error`, `lower` and `upper`.
        """
        return self._found.coefficients(TRUE_STATUS, ci_prob)

    def marginal_effects(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give the average effect of taking part, beside those of the answers and of the proofs.

        For a logit it is a difference in the chance of the outcome. For least squares without
        interactions it is the coefficient of ``takes_part``.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            The rows "true status", "answers" and "proofs", with the columns `estimate`,
            `std_error`, `lower` and `upper`.
        """
        return self._found.effects(ci_prob)

    def plot(self, *, ci_prob: float = 0.95) -> "Figure":
        """Plot the three `marginal_effects` with their intervals.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        return outcome.plot(self._found, ci_prob)

    def __repr__(self) -> str:
        return as_text(outcome.blocks(self._found))

    def _repr_html_(self) -> str:
        return as_html(outcome.blocks(self._found))
