"""Many logits with the same regressors at once, one for each draw of their outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.inference.few_clusters import FewClusters
from bayes_ppo.inference.layout import Layout
from bayes_ppo.likelihood.rows import margin
from bayes_ppo.survey.sampling import sum_by

_MOST_STEPS = 200
_LONGEST_STEP = 3.0  # in any row's log odds
_CLOSE_ENOUGH = 1e-3  # the squared distance left, in standard errors


def logistic(index: Floats) -> Floats:
    """expit, but several times as fast on a large array."""
    return margin(index, logistic=True)


@dataclass(frozen=True)
class Regressors:
    """Some columns, followed by an indicator for each group.

    Attributes
    ----------
    columns : array (terms, rows)
    groups : array (rows,)
        Each row's group. It is ignored if `group_count` is 0.
    """

    columns: Floats
    groups: Ints
    group_count: int = 0

    def index(self, coefficients: Floats) -> Floats:
        """The linear predictor of each of a stack of coefficients, as (stack, rows)."""
        terms = len(self.columns)
        index = coefficients[:, :terms] @ self.columns
        if self.group_count:
            index += coefficients[:, terms:][:, self.groups]
        return index

    def totals(self, values: Floats) -> Floats:
        """Σ value × regressor, from an array (stack, rows) to one (stack, regressors)."""
        totals = values @ self.columns.T
        if not self.group_count:
            return totals
        return np.hstack([totals, sum_by(self.groups, values.T, self.group_count).T])

    def cross_products(self, weights: Floats) -> Floats:
        """X'WX, without forming the indicators."""
        of_columns = self.totals(self.columns * weights)
        if not self.group_count:
            return of_columns
        between = of_columns[:, len(self.columns) :].T
        of_groups = np.diag(np.bincount(self.groups, weights, self.group_count))
        return np.vstack([of_columns, np.hstack([between, of_groups])])


@dataclass(frozen=True)
class Logit:
    """A weighted logit, with independent normal priors around 0 of these `precisions`.

    Its outcomes y enter only through their totals Σ weight × y × regressor.
    """

    regressors: Regressors
    weights: Floats
    precisions: Floats

    def curvature(self, chances: Floats) -> Floats:
        """Minus the Hessian of the log posterior, where the rows have these chances."""
        information = self.regressors.cross_products(self.weights * chances * (1 - chances))
        return information + np.diag(self.precisions)

    def solve(self, totals: Floats, offsets: Floats | float = 0.0) -> Floats:
        """The mode for one vector of `totals`, by Newton's method."""
        coefficients: Floats = np.zeros((1, len(totals)))
        for _ in range(_MOST_STEPS):
            (chances,) = logistic(offsets + self.regressors.index(coefficients))
            covariance = np.linalg.inv(self.curvature(chances))
            before = coefficients
            coefficients = self.solve_many(totals[None], before[0], covariance, offsets, 1, 0.0)
            if np.abs(coefficients - before).max() < 1e-7:
                break
        return coefficients[0]

    def solve_many(
        self,
        totals: Floats,
        start: Floats,
        covariance: Floats,
        offsets: Floats | float = 0.0,
        most_steps: int = _MOST_STEPS,
        tolerance: float = _CLOSE_ENOUGH,
    ) -> Floats:
        """The mode for each of a stack of `totals`.

        A Hessian for each would be slow. So all take their directions from one `covariance`, and
        only the length of each step comes from their own curvature.

        Parameters
        ----------
        start : array (regressors,)
            A typical mode, at which `covariance` is the inverse of the curvature.
        offsets : array (stack, rows) or float
            Added to the linear predictor.
        """
        coefficients = np.tile(start, (len(totals), 1))
        index = offsets + self.regressors.index(coefficients)
        for _ in range(most_steps):
            chances = logistic(index)
            expected = self.weights * chances
            gradients = totals - self.regressors.totals(expected) - self.precisions * coefficients
            directions = gradients @ covariance
            slopes = np.sum(gradients * directions, axis=1)
            if slopes.max() <= tolerance:
                break
            moves = self.regressors.index(directions)
            bends = np.einsum("dr,dr->d", expected * (1 - chances), moves**2)
            bends += directions**2 @ self.precisions
            longest = _LONGEST_STEP / np.maximum(np.abs(moves).max(axis=1), 1e-300)
            lengths = np.minimum(slopes / np.maximum(bends, 1e-300), longest)[:, None]
            coefficients += lengths * directions
            index += lengths * moves
        return coefficients


@dataclass(frozen=True)
class LogitDraws:
    """A logit's coefficients, followed by any varying intercepts.

    Attributes
    ----------
    centre : array (p,)
        Their point estimate.
    draws : array (draws, p)
        Draws that have all of their uncertainty.
    few_clusters
        What estimands add to their variance, if any may rest on few clusters.
    """

    centre: Floats
    draws: Floats
    few_clusters: FewClusters | None


class LogitLayout(Layout):
    """The layout of `LogitDraws`.

    It has the chance of one `code` of `bayes_ppo.seen`, and no other.
    """

    skewed = True

    def __init__(self, code: int, group_count: int) -> None:
        self.code = code
        self.group_count = group_count

    def report(self, theta: Floats) -> Floats:
        return theta

    def stacked_values(self, thetas: Floats) -> Floats:
        return thetas

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        assert list(codes) == [self.code]
        return [logistic(Regressors(columns, groups, self.group_count).index(values))]

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        return np.log(self.chances(np.unique(codes).tolist(), values, columns, groups)[0])
