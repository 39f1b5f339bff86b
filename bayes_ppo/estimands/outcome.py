"""What true participation does to an outcome, beside what the answers and the proofs suggest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.analysis.figures import analyse
from bayes_ppo.analysis.outcome import OutcomeRegression
from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.design.intervals import as_normal_scores, critical_value, tails
from bayes_ppo.errors import DataError, Problem, SpecError, choose
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import COLUMNS
from bayes_ppo.streams import spread_out
from bayes_ppo.survey.outcome_formula import OutcomeFormula, Regressors, regressors
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_most, one_blas_thread

TRUE_STATUS = "true status"
_DRAWS = 1000
_SURVEYS = 20  # completed surveys behind the size of the sampling error
_WEAK = 10  # Staiger and Stock's rule for a first stage's F statistic
_ABOUT_EFFECTS = ("dependent_columns",)  # problems of the model's own effects, which play no part


class Figures(NamedTuple):
    """The coefficients and, last, the average effect, for one measure of participation.

    Attributes
    ----------
    values, scores : array (surveys, figures)
        Each completed survey's figures, and its sampling errors as standard normal scores. The
        answers and the proofs are one survey, and have no scores.
    sampling_error : array (figures,)
    first_stage_f
        NaN without an instrument.
    """

    values: Floats
    scores: Floats | None
    sampling_error: Floats
    first_stage_f: float

    def frame(self, ci_prob: float, df: float | None) -> pd.DataFrame:
        """The standard error follows Rubin's rules, and the interval follows the draws."""
        estimate = np.median(self.values, axis=0)
        error = np.hypot(self.values.std(axis=0), self.sampling_error)
        reach = critical_value(ci_prob, df) * self.sampling_error
        if self.scores is None:
            lower, upper = estimate - reach, estimate + reach
        else:
            # Scaled so that with nobody in doubt, the interval is the usual one.
            scores = self.scores / np.quantile(self.scores, tails(ci_prob)[1], axis=0)
            lower, upper = np.quantile(self.values + reach * scores, tails(ci_prob), axis=0)
        return pd.DataFrame(np.transpose([estimate, error, lower, upper]), columns=COLUMNS)


@dataclass(frozen=True)
class OutcomeEstimates:
    """A regression of an outcome.

    Attributes
    ----------
    fitted
        The posterior that completed the surveys.
    figures
        By the measure of participation: the `TRUE_STATUS`, and then the answers and the proofs.
    """

    fitted: Estimates
    formula: OutcomeFormula
    is_logit: bool
    terms: list[str]
    involves_status: Bools
    figures: dict[str, Figures]
    problems: tuple[Problem, ...]

    def coefficients(self, measure: str, ci_prob: float) -> pd.DataFrame:
        """A row for each term."""
        table = self.figures[measure].frame(ci_prob, self.fitted.df)
        return table.iloc[:-1].set_axis(pd.Index(self.terms, name="term"))

    def effects(self, ci_prob: float) -> pd.DataFrame:
        """The average effect of taking part, with a row for each measure of it."""
        rows = [each.frame(ci_prob, self.fitted.df).iloc[-1] for each in self.figures.values()]
        return pd.DataFrame(rows, pd.Index(self.figures, name="participation"))


def checked_regressors(setup: Setup, formula: OutcomeFormula, link: str) -> Regressors:
    """The regression's arrays. What cannot be fitted is refused now, before any sampling."""
    arrays = regressors(setup, formula)
    if choose("link", link, ("identity", "logit")) == "logit":
        if formula.instruments:
            raise SpecError(
                'An instrument needs link="identity". For a yes/no outcome, that is the linear '
                "probability model."
            )
        if not np.isin(arrays.outcome, (0, 1)).all():
            raise DataError(
                f"A logit needs an outcome of 0 or 1, and {formula.outcome} runs from "
                f"{arrays.outcome.min():g} to {arrays.outcome.max():g}. Write a condition, such as "
                f"I({formula.outcome} <= {np.mean(arrays.outcome):.3g})."
            )
    OutcomeRegression(arrays, setup.rows.sampling, link == "logit", 1.0 * setup.rows.proved)
    return arrays


def _first_stage(regression: OutcomeRegression, surveys: Floats) -> float:
    if regression.instruments is None:
        return np.nan
    return float(np.median([regression.first_stage_f(statuses) for statuses in surveys]))


def _at_face_value(regression: OutcomeRegression, statuses: Floats) -> Figures:
    values, variances = regression.with_variances(statuses)
    return Figures(values[None], None, np.sqrt(variances), _first_stage(regression, statuses[None]))


def _on_completed_surveys(
    regression: OutcomeRegression, completion: Completion, fitted: Estimates
) -> Figures:
    """The multipliers give each draw's error. Its size is then set to the exact sandwich's."""
    draws = spread_out(max(fitted.draw_count, _DRAWS), _DRAWS)
    values, errors = analyse(completion.surveys, regression, fitted.setup.design, draws)
    some_surveys = completion.surveys(draws[spread_out(len(draws), _SURVEYS)])
    variances = np.array([regression.with_variances(statuses)[1] for statuses in some_surveys])
    first_stage = _first_stage(regression, some_surveys)
    return Figures(values, as_normal_scores(errors), np.sqrt(variances.mean(axis=0)), first_stage)


def _own_problems(regression: OutcomeRegression, first_stage_f: float) -> list[Problem]:
    problems = []
    if first_stage_f < _WEAK:
        message = (
            f"The instrument barely moves participation (F = {first_stage_f:.1f}, under {_WEAK}). "
            "The estimate may be biased, and its interval too narrow. Find a stronger instrument."
        )
        problems.append(Problem("weak_instrument", message))
    if regression.is_separated:
        message = (
            "In the outcome's logit, some term predicts the outcome perfectly, so its coefficient "
            'is arbitrary. Merge sparse levels, or use link="identity".'
        )
        problems.append(Problem("separation", message))
    return problems


def regress(
    fitted: Estimates, formula: OutcomeFormula, arrays: Regressors, is_logit: bool
) -> OutcomeEstimates:
    """The regression on the completed surveys of a posterior of the formula's `setup_for`."""
    setup = fitted.setup
    rows = setup.rows
    completion = Completion(fitted)
    with at_most(fitted.cores), one_blas_thread():
        regression = OutcomeRegression(arrays, rows.sampling, is_logit, completion.expected())
        figures = {TRUE_STATUS: _on_completed_surveys(regression, completion, fitted)}
        if setup.spec.reported:
            figures["answers"] = _at_face_value(regression, 1.0 * rows.said_yes)
        figures["proofs"] = _at_face_value(regression, 1.0 * rows.proved)
    problems = _own_problems(regression, figures[TRUE_STATUS].first_stage_f)
    problems += [problem for problem in fitted.problems if problem.code not in _ABOUT_EFFECTS]
    # Faults in the data come first, since they often cause the others.
    problems.sort(key=lambda problem: problem not in setup.account.problems)
    return OutcomeEstimates(
        fitted, formula, is_logit, arrays.terms, arrays.involves_status, figures, tuple(problems)
    )
