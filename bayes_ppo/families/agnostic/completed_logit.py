"""The logit of the completed rows, which gives effects, predictions and pooled districts.

Each draw of θ completes the survey. The logit is fitted to that survey as if it were the truth, and
its coefficients then get a draw of their own sampling error. So with everyone audited, this is the
design's own logit of the true status.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import softmax

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.estimands.averages import OUTCOME_CODES
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.families.agnostic.parameters import participation_terms, unseen_values
from bayes_ppo.families.agnostic.priors import group_sd_prior
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.few_clusters import FewClusters, find_few_clusters
from bayes_ppo.inference.intervals import few_clusters_factor
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.logits import Logit, LogitDraws, LogitLayout, Regressors, logistic
from bayes_ppo.survey.clustering import pooling_weights
from bayes_ppo.threads import at_most, in_batches, in_threads, one_blas_thread

_DRAWS = 1000
# Draws with about the same prevalence form a band, and share one curvature and one sandwich.
_BANDS = 8
_SURVEYS_IN_SANDWICH = 3
_COEFFICIENT_SD = 5.0  # so weak that it matters only to a level in which all are alike
_GROUP_SD_STEPS = 24  # in the grid for the varying intercepts' standard deviation


@dataclass(frozen=True, kw_only=True)
class _LogitEstimates(Estimates):
    """The logit as a fit of its own, so that any estimand can use it."""

    outcome: str

    @cached_property
    def layout(self) -> Layout:
        return LogitLayout(OUTCOME_CODES[self.outcome], len(self.setup.group_levels))


class _CompletedLogit:
    """The logit of one outcome on some of the regressors, and on any varying intercepts."""

    def __init__(self, fitted: Estimates, outcome: str, terms: Bools) -> None:
        setup = fitted.setup
        self.setup = setup
        self.outcome = outcome
        self.completion = Completion(fitted)
        groups = setup.group_codes(setup.rows.frame)
        self.regressors = Regressors(setup.columns[terms], groups, len(setup.group_levels))
        self.weights = setup.rows.sampling.weights
        if setup.spec.groups and setup.spec.design:
            self.weights = pooling_weights(setup.rows, groups)

    def logit(self, group_sd: float) -> Logit:
        """The model, given the standard deviation of any varying intercepts."""
        of_terms = np.full(len(self.regressors.columns), _COEFFICIENT_SD)
        of_groups = np.full(self.regressors.group_count, group_sd)
        return Logit(self.regressors, self.weights, np.append(of_terms, of_groups) ** -2.0)

    def outcomes(self, statuses: Floats) -> Floats:
        """Every row's outcome, from the doubtful rows' statuses, as (stack, rows)."""
        takes_part = self.completion.whole(statuses)
        if self.outcome == "participation":
            return takes_part
        return np.abs(takes_part - self.setup.rows.said_yes)

    def totals(self, statuses: Floats) -> Floats:
        """All that the logit needs of each completed survey."""
        return self.regressors.totals(self.weights * self.outcomes(statuses))

    def chances(self, coefficients: Floats) -> Floats:
        """Each row's fitted chance, at one vector of coefficients."""
        return logistic(self.regressors.index(coefficients[None]))[0]

    def modes(self, logit: Logit, totals: Floats, typical: Floats, covariance: Floats) -> Floats:
        """`Logit.solve_many`, a few surveys at a time."""
        batches = in_batches(totals, len(self.weights))
        return np.vstack([logit.solve_many(batch, typical, covariance) for batch in batches])

    def scores(self, outcomes: Floats, coefficients: Floats) -> Floats:
        """Each row's weighted score, as (rows, terms)."""
        residuals = outcomes - self.chances(coefficients)
        return (self.regressors.columns * (self.weights * residuals)).T

    def draws(self, thetas: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        """Coefficients for one band of θ. `noise` has standard normal numbers for each."""
        batches = in_batches(thetas, len(self.weights))
        totals = np.vstack([self.totals(self.completion.draw(batch, rng)) for batch in batches])
        if self.regressors.group_count:
            return self._pooled_draws(totals, noise, rng)
        logit = self.logit(np.inf)
        typical = logit.solve(totals.mean(axis=0))
        covariance = np.linalg.inv(logit.curvature(self.chances(typical)))

        statuses = self.completion.draw(thetas[:_SURVEYS_IN_SANDWICH], rng)
        their_modes = self.modes(logit, self.totals(statuses), typical, covariance)
        middle = np.diag(logit.precisions)
        for outcomes, mode in zip(self.outcomes(statuses), their_modes, strict=True):
            deviations = self.setup.rows.sampling.deviations(self.scores(outcomes, mode))
            middle += deviations.T @ deviations / len(statuses)
        root = few_clusters_factor(self.setup) * symmetric_root(covariance @ middle @ covariance)
        return self.modes(logit, totals, typical, covariance) + noise @ root

    def _pooled_draws(self, totals: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        """Each survey draws its intercepts' standard deviation, and then the rest given that.

        Both steps use Laplace's approximation. The weights already allow for the design.
        """
        (scale,) = group_sd_prior(self.setup.spec).parameters
        sds = 3 * scale * (np.arange(1, _GROUP_SD_STEPS + 1) / _GROUP_SD_STEPS) ** 2
        first_guess = self.logit(scale)
        typical = first_guess.solve(totals.mean(axis=0))
        chances = self.chances(typical)
        information = self.regressors.cross_products(self.weights * chances * (1 - chances))
        # To the second order, each survey's log likelihood is pull'β − β'Iβ / 2.
        pulls = totals - self.regressors.totals((self.weights * chances)[None])
        pulls += information @ typical

        log_chances = []
        for sd in sds:
            precisions = self.logit(sd).precisions
            factor = np.linalg.cholesky(information + np.diag(precisions))
            fit = np.sum(solve_triangular(factor, pulls.T, lower=True) ** 2, axis=0) / 2
            volume = np.log(precisions).sum() / 2 - np.log(np.diag(factor)).sum()
            log_prior = np.log(sd) / 2 - (sd / scale) ** 2 / 2  # with the grid's spacing
            log_chances.append(fit + volume + log_prior)
        cumulative = softmax(np.transpose(log_chances), axis=1).cumsum(axis=1)
        chosen = (rng.random((len(totals), 1)) > cumulative[:, :-1]).sum(axis=1)

        draws = np.empty_like(totals)
        for step in np.unique(chosen):
            surveys = chosen == step
            logit = self.logit(float(sds[step]))
            factor = np.linalg.cholesky(information + np.diag(logit.precisions))
            covariance = cho_solve((factor, True), np.eye(len(factor)))
            start = covariance @ pulls[surveys].mean(axis=0)
            errors = solve_triangular(factor.T, noise[surveys].T, lower=False).T
            draws[surveys] = self.modes(logit, totals[surveys], start, covariance) + errors
        return draws

    def few_clusters(self, theta: Floats, terms: Bools) -> FewClusters | None:
        """The allowance for few clusters, in the coefficients of all the regressors."""
        if self.regressors.group_count or not self.setup.clustered:
            return None
        statuses = self.completion.draw(theta[None], np.random.default_rng(0))
        logit = self.logit(np.inf)
        mode = logit.solve(self.totals(statuses)[0])
        root = symmetric_root(np.linalg.inv(logit.curvature(self.chances(mode))))
        scores = np.zeros((len(self.weights), len(terms)))
        scores[:, terms] = self.scores(self.outcomes(statuses)[0], mode)
        return find_few_clusters(self.setup, scores, np.eye(len(terms))[:, terms] @ root)


def _balanced_noise(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Standard normal draws in opposite pairs. Their covariance is exact, if there are enough."""
    pairs = (count + 1) // 2
    half = rng.standard_normal((pairs, size))
    if pairs >= 2 * size:
        half = half @ np.linalg.inv(symmetric_root(half.T @ half / pairs))
    return np.stack([half, -half], axis=1).reshape(-1, size)[:count]


def _fit(fitted: Estimates, outcome: str, terms: Bools) -> LogitDraws:
    """The logit on some `terms`. The others get a coefficient of 0."""
    model = _CompletedLogit(fitted, outcome, terms)
    is_free = np.append(terms, np.ones(model.regressors.group_count, dtype=bool))
    thetas = fitted.some_draws(_DRAWS)
    thetas = np.resize(thetas, (_DRAWS, thetas.shape[1]))  # a short run still gets enough noise
    noes, failed, _ = fitted.setup.rows.outcome_shares
    unseen = unseen_values(thetas)
    unproved_participants = noes * unseen.false_no_share + failed * unseen.unproved_true_share
    order = np.argsort(unproved_participants, kind="stable")

    rng = np.random.default_rng(0)
    noise = _balanced_noise(_DRAWS, int(is_free.sum()), rng)
    thetas_by_band = np.split(thetas[order], _BANDS)
    noise_by_band = np.split(noise, _BANDS)
    generators = rng.spawn(_BANDS)

    def draw_band(band: int) -> Floats:
        return model.draws(thetas_by_band[band], noise_by_band[band], generators[band])

    draws = np.zeros((_DRAWS, len(is_free)))
    draws[:, is_free] = np.vstack(in_threads(draw_band, range(_BANDS)))
    centre = np.median(draws, axis=0)
    if fitted.draws is None:
        (expected,) = model.totals(model.completion.chances(fitted.centre[None]))
        centre[is_free] = model.logit(np.inf).solve(expected)
    return LogitDraws(centre, draws, model.few_clusters(fitted.centre, terms))


def completed_logit(fitted: Estimates, outcome: str, variables: Collection[str] = ()) -> Estimates:
    """See `Family.model_of`. Each logit is fitted when it is first needed, and then kept."""
    setup = fitted.setup
    terms = participation_terms(setup)
    key = outcome
    if outcome != "participation" or not set(variables) <= set(setup.variables_in(outcome)):
        terms[:] = True
        key += " on all terms"
    if key not in fitted.logits:
        with at_most(fitted.cores), one_blas_thread():
            fitted.logits[key] = _fit(fitted, outcome, terms)
    logit = fitted.logits[key]
    is_posterior = fitted.draws is not None
    return _LogitEstimates(
        outcome=outcome,
        family=fitted.family,
        setup=setup,
        method=fitted.method,
        centre=logit.centre,
        root=np.zeros((len(logit.centre), 0)),
        undetermined=np.zeros(len(logit.centre), dtype=bool),
        draws=logit.draws[None] if is_posterior else None,
        approximation=None if is_posterior else logit.draws,
        df=fitted.df,
        few_clusters=logit.few_clusters,
        cores=fitted.cores,
    )
