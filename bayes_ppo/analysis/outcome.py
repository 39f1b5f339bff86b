"""An outcome regressed on the statuses of a completed survey.

Least squares, two-stage least squares and the logit all solve Σ weight × H × residual = 0. H is the
regressors or, with instruments, their projection on those. A row's influence is its term in that
sum, divided by the sum's slope.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_ppo.analysis.figures import Analysed
from bayes_ppo.arrays import Floats
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.errors import DataError
from bayes_ppo.inference.logits import logistic
from bayes_ppo.survey.outcome_formula import Regressors

_MOST_STEPS = 30
_LONGEST_STEP = 2.0  # in log odds, for a regressor of unit scale
_CLOSE_ENOUGH = 1e-4  # Newton's method doubles the digits, so the step after this one is 1e-8
_RIDGE = 1e-8  # keeps a logit finite where a term predicts the outcome perfectly
_SEPARATED = 30  # times the ridge: a direction with less curvature is held by little else
_COLLINEAR = 1e-7


def _whitening(columns: Floats, weights: Floats) -> Floats:
    """T such that the columns of ``columns @ T`` are orthonormal under the weights."""
    triangle = np.linalg.qr(columns * np.sqrt(weights / weights.sum())[:, None], mode="r")
    if (np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(triangle, axis=0)).any():
        raise DataError(
            "The regression's terms, or its instruments and controls, are collinear on these rows. "
            "Remove one, or merge the levels in which nobody takes part. An instrument's products "
            "with covariates are added for you."
        )
    return solve_triangular(triangle, np.eye(len(triangle)))


class _Solution(NamedTuple):
    """One survey's figures, and the parts of each row's influence on them.

    That influence is ``scores[row] @ loadings``, with `own` added to the last figure's.
    """

    values: Floats
    scores: Floats
    loadings: Floats
    own: Floats


class OutcomeRegression:
    """The coefficients and, last, the average effect of taking part. It is a `Figure`.

    Parameters
    ----------
    typical : array (rows,)
        The statuses of a typical survey, or their chances.
    """

    def __init__(
        self, regressors: Regressors, sampling: Sampling, is_logit: bool, typical: Floats
    ) -> None:
        self.sampling = sampling
        self.is_logit = is_logit
        self.outcome = regressors.outcome
        self.fractions = sampling.weights / sampling.weights.sum()
        at_typical = regressors.without + typical[:, None] * regressors.change
        self.to_units = _whitening(at_typical, sampling.weights)
        self.without = regressors.without @ self.to_units
        self.change = regressors.change @ self.to_units

        self.regressors = regressors
        self.instruments = None
        if regressors.instruments is not None:
            varies = regressors.involves_status
            # Each term in participation has an instrument in its place.
            products = regressors.instruments[:, :, None] * regressors.change[:, None, varies]
            columns = np.hstack(
                [regressors.without[:, ~varies], products.reshape(len(typical), -1)]
            )
            self.instruments = columns @ _whitening(columns, sampling.weights)
        self.start: Floats = np.zeros(len(self.to_units))
        self.is_separated = False
        if is_logit:
            self.start, curvature = self._newton(at_typical @ self.to_units)
            self.is_separated = bool(np.linalg.eigvalsh(curvature).min() < _SEPARATED * _RIDGE)

    def _newton(self, columns: Floats) -> tuple[Floats, Floats]:
        """The logit's coefficients, and its curvature."""
        coefficients = self.start
        for _ in range(_MOST_STEPS):
            chances = logistic(columns @ coefficients)
            weighted = columns.T * (self.fractions * chances * (1 - chances))
            curvature = weighted @ columns + _RIDGE * np.eye(len(coefficients))
            gradient = (self.fractions * (self.outcome - chances)) @ columns - _RIDGE * coefficients
            step = np.linalg.solve(curvature, gradient)
            length = np.abs(step).max()
            coefficients = coefficients + step * _LONGEST_STEP / max(length, _LONGEST_STEP)
            if length < _CLOSE_ENOUGH:
                break
        return coefficients, curvature

    def _solve(self, statuses: Floats) -> _Solution:
        fractions = self.fractions
        columns = self.without + statuses[:, None] * self.change
        projected = columns
        if self.instruments is not None:
            projected = self.instruments @ (self.instruments.T * fractions @ columns)

        if self.is_logit:
            coefficients, curvature = self._newton(columns)
            inverse_slope = np.linalg.inv(curvature)
            before = logistic(self.without @ coefficients)
            after = logistic((self.without + self.change) @ coefficients)
            fitted = np.where(statuses, after, before)
            effects = after - before
            of_after = fractions * after * (1 - after)
            of_before = fractions * before * (1 - before)
            gradient = (of_after - of_before) @ self.without + of_after @ self.change
        else:
            weighted = projected.T * fractions
            inverse_slope = np.linalg.pinv(weighted @ columns)
            coefficients = inverse_slope @ (weighted @ self.outcome)
            fitted = columns @ coefficients
            effects = self.change @ coefficients
            gradient = fractions @ self.change

        effect = fractions @ effects
        return _Solution(
            values=np.append(self.to_units @ coefficients, effect),
            scores=projected * (fractions * (self.outcome - fitted))[:, None],
            loadings=inverse_slope @ np.column_stack([self.to_units.T, gradient]),
            own=fractions * (effects - effect),
        )

    def __call__(self, surveys: Floats, multipliers: Floats) -> Analysed:
        """See `Figure`."""
        values = []
        errors = []
        for statuses, of_rows in zip(surveys, multipliers, strict=True):
            solution = self._solve(statuses)
            error = of_rows @ solution.scores @ solution.loadings
            error[-1] += of_rows @ solution.own
            values.append(solution.values)
            errors.append(error)
        return Analysed(np.array(values), np.array(errors))

    def with_variances(self, statuses: Floats) -> tuple[Floats, Floats]:
        """One survey's figures, and their design-based variances."""
        solution = self._solve(statuses)
        influences = solution.scores @ solution.loadings
        influences[:, -1] += solution.own
        return solution.values, np.sum(self.sampling.deviations(influences) ** 2, axis=0)

    def first_stage_f(self, statuses: Floats) -> float:
        """The instruments' design-based F statistic.

        With several terms in the status, it is the smallest of Sanderson and Windmeijer's
        conditional ones. Each asks whether the instruments move a term apart from the others.
        """
        assert self.instruments is not None
        varies = self.regressors.involves_status
        columns = self.regressors.without + statuses[:, None] * self.regressors.change
        terms = columns[:, varies]
        slopes = self.instruments.T * self.fractions @ terms
        residuals = terms - self.instruments @ slopes
        # The columns were made orthogonal in order, so the last ones are free of the controls.
        excluded = slice(np.sum(~varies), None)
        slopes = slopes[excluded]
        instrument_count, term_count = slopes.shape

        statistics = []
        for term in range(term_count):
            others = np.arange(term_count) != term
            contrast = np.ones(term_count)
            contrast[others] = -np.linalg.lstsq(slopes[:, others], slopes[:, term])[0]
            # The combinations of instruments that the other terms do not use up.
            spare = np.linalg.qr(slopes[:, others], mode="complete")[0][:, term_count - 1 :]
            row_scores = self.fractions * (residuals @ contrast)
            scores = self.instruments[:, excluded] @ spare * row_scores[:, None]
            deviations = self.sampling.deviations(scores)
            tested = slopes[:, term] @ spare
            statistics.append(tested @ np.linalg.pinv(deviations.T @ deviations) @ tested)
        return float(min(statistics) / (instrument_count - term_count + 1))
