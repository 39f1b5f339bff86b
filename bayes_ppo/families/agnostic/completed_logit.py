"""The logit of the completed surveys, as a fit that effects and predictions can use.

With everyone audited, it is the design's own logit of the true status.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_ppo.analysis.benchmarking import shift_to_mean
from bayes_ppo.analysis.figures import analyse, errors_of
from bayes_ppo.analysis.regression import LogitCoefficients, Ridge, weak_prior
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.few_clusters import FewClusters, find_few_clusters
from bayes_ppo.estimands.averages import OUTCOME_CODES, Averages
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.estimands.uncertainty import combine
from bayes_ppo.families.agnostic.parameters import participation_terms
from bayes_ppo.families.agnostic.priors import known_prevalence
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.logits import LogitDraws, LogitLayout, logistic
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.streams import spread_out
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_most, in_batches, one_blas_thread

_DRAWS = 1000

# From a fit and the terms that its logit uses, to the logit's regressors and their prior.
RegressorMaker = Callable[[Estimates, Bools], tuple[Floats, Ridge]]


@dataclass(frozen=True, kw_only=True)
class _LogitEstimates(Estimates):
    """The logit as a point fit. Its draws are of the completed surveys with these `numbers`."""

    outcome: str
    numbers: Ints

    @cached_property
    def layout(self) -> Layout:
        return LogitLayout(OUTCOME_CODES[self.outcome], len(self.setup.group_levels))


def plain_regressors(fitted: Estimates, terms: Bools) -> tuple[Floats, Ridge]:
    """Some of the model's terms, with a weak prior."""
    columns = fitted.setup.columns[terms]
    return columns, weak_prior(columns, fitted.setup.design.weights)


def predicted_chances(fitted: Estimates) -> Floats:
    """Each row's chance of taking part given the participation formula, at the fit's centre."""
    columns, prior = plain_regressors(fitted, participation_terms(fitted.setup))
    expected = Completion(fitted).expected()
    logit = LogitCoefficients(columns, fitted.setup.design.weights, prior, expected)
    return logit.chances(logit.mode)


def _draw_numbers(fitted: Estimates) -> Ints:
    """A short run uses each θ several times, so that the sampling error is as well measured."""
    return spread_out(max(fitted.draw_count, _DRAWS), _DRAWS)


def _few_clusters(
    setup: Setup, logit: LogitCoefficients, outcomes: Floats, is_free: Bools
) -> FewClusters | None:
    """The allowance for few clusters, by one survey's `outcomes`, in all of the coefficients."""
    if not setup.clustered:
        return None
    mode = logit.logit.solve(logit.logit.totals(outcomes))
    residuals = setup.design.weights * (outcomes - logit.chances(mode))
    placed = np.eye(len(is_free))[:, is_free]
    scores = (placed @ logit.logit.columns * residuals).T
    root = placed @ symmetric_root(logit.covariance)
    return find_few_clusters(setup.design, setup.columns, scores, root)


def _follow_outside_figure(setup: Setup, columns: Floats, values: Floats, numbers: Ints) -> None:
    """Move the intercepts, so that the mean chance follows any outside figure as prevalence does.

    `values` has the coefficients' estimate, and then their draws.
    """
    figure = known_prevalence(setup)
    if figure is None:
        return
    design = setup.design
    fractions = design.weights / design.weights.sum()
    batches = in_batches(values, len(fractions))
    means = np.concatenate([logistic(batch @ columns) @ fractions for batch in batches])
    influences = fractions * (logistic(values[0] @ columns) - means[0])
    of_covariates = errors_of(influences[:, None], design, numbers)[:, 0]
    estimate, draws = figure.updated(means[0], means[1:] + of_covariates, numbers)
    goals = np.append(estimate, draws - of_covariates).clip(0, 1)
    for batch, its_goals in zip(batches, in_batches(goals, len(fractions)), strict=True):
        batch[:, 0] += shift_to_mean(batch @ columns, fractions, its_goals)


def _fit(fitted: Estimates, outcome: str, terms: Bools, regressors: RegressorMaker) -> LogitDraws:
    """The logit on some `terms`. The others get a coefficient of 0."""
    setup = fitted.setup
    completion = Completion(fitted)
    numbers = _draw_numbers(fitted)

    def as_outcome(takes_part: Floats) -> Floats:
        return takes_part if outcome == "participation" else abs(takes_part - setup.rows.said_yes)

    def outcomes(draws: Ints) -> Floats:
        return as_outcome(completion.surveys(draws))

    columns, prior = regressors(fitted, terms)
    logit = LogitCoefficients(
        columns, setup.design.weights, prior, as_outcome(completion.expected())
    )
    coefficients, errors = analyse(outcomes, logit, setup.design, numbers)
    estimate = logit.mode if fitted.draws is None else np.median(coefficients, axis=0)
    values = np.vstack([estimate, coefficients + errors + logit.prior_errors(numbers)])
    if outcome == "participation":
        _follow_outside_figure(setup, columns, values, numbers)

    is_free = np.append(terms, np.ones(len(columns) - terms.sum(), dtype=bool))
    placed = np.zeros((len(values), len(is_free)))
    placed[:, is_free] = values
    few_clusters = _few_clusters(setup, logit, outcomes(numbers[:1])[0], is_free)
    return LogitDraws(placed[0], placed[1:], few_clusters)


def completed_logit(
    fitted: Estimates,
    outcome: str,
    variables: Collection[str] = (),
    regressors: RegressorMaker = plain_regressors,
) -> Estimates:
    """See `Family.model_of`. Each logit is fitted when it is first needed, and then kept."""
    setup = fitted.setup
    terms = participation_terms(setup)
    key = outcome
    if outcome != "participation" or not set(variables) <= set(setup.variables_in(outcome)):
        terms[:] = True
        key += " on all terms"
    if key not in fitted.logits:
        with at_most(fitted.cores), one_blas_thread():
            fitted.logits[key] = _fit(fitted, outcome, terms, regressors)
    logit = fitted.logits[key]
    return _LogitEstimates(
        outcome=outcome,
        numbers=_draw_numbers(fitted),
        family=fitted.family,
        setup=setup,
        method=fitted.method,
        centre=logit.centre,
        root=np.zeros((len(logit.centre), 0)),
        undetermined=np.zeros(len(logit.centre), dtype=bool),
        approximation=logit.draws,
        df=fitted.df,
        few_clusters=logit.few_clusters,
        cores=fitted.cores,
    )


def with_sampling_error(
    model: Estimates, means: Sequence[Averages], index: pd.Index, share: bool | Bools
) -> Quantity:
    """See `Family.with_sampling_error`. It has the multipliers that the coefficients' error had."""
    assert isinstance(model, _LogitEstimates)
    values = np.hstack([each.values for each in means])
    influences = np.hstack([each.influence for each in means])
    draws = slice(1, 1 + len(model.numbers))  # the estimate comes first
    with at_most(model.cores):
        values[draws] += errors_of(influences, model.setup.design, model.numbers)
    return combine(model, values, index, share=share)
