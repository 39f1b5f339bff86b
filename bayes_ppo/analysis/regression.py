"""The logit of completed surveys, which gives effects, scenarios and predictions."""

from typing import NamedTuple

import numpy as np

from bayes_ppo.analysis.figures import Analysed
from bayes_ppo.analysis.logit import Logit
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.logits import logistic
from bayes_ppo.streams import Stream, normals

_PRIOR_SD = 5.0  # in log odds: so weak that it matters only to a level in which all are alike
_NEAR_THE_MODE = 1.0  # the squared distance, in standard errors, that one Newton step will close


class Ridge(NamedTuple):
    """A normal prior around 0: its precision, and the variance of its part in the score."""

    precision: Floats
    score_variance: Floats


def weak_prior(columns: Floats, weights: Floats) -> Ridge:
    """A prior that keeps the coefficients finite.

    It draws each row's log odds towards their mean. As in Firth's method, each row has a part in it
    by its leverage. That part is weighted as the row is, so light rows are shrunk no more than
    heavy ones.
    """
    cross_products = columns @ columns.T
    inverse = np.linalg.pinv(cross_products, 1e-10, hermitian=True)
    leverages = np.sum(columns * (inverse @ columns), axis=0)
    means = np.average(columns, axis=1, weights=weights * leverages)
    deviations = (columns - means[:, None]) * np.sqrt(leverages)
    # That leaves the mean itself, and any combination of collinear terms that no row shows.
    unshown = np.eye(len(columns)) - inverse @ cross_products
    of_the_rest = np.outer(means, means) + unshown
    precision = deviations * weights @ deviations.T + of_the_rest
    score_variance = deviations * weights**2 @ deviations.T + of_the_rest
    return Ridge(precision / _PRIOR_SD**2, score_variance / _PRIOR_SD**2)


class LogitCoefficients:
    """The coefficients of a weighted logit, as (stack, terms). It is a `Figure`.

    A row's influence is its score, divided by the curvature.

    Parameters
    ----------
    columns : array (terms, rows)
    typical : array (rows,)
        The outcomes of a typical survey, or their chances.

    Attributes
    ----------
    mode, covariance
        That survey's coefficients, and the inverse of its curvature.
    """

    def __init__(self, columns: Floats, weights: Floats, prior: Ridge, typical: Floats) -> None:
        self.logit = Logit(columns, weights, prior.precision)
        self.prior = prior
        self.mode = self.logit.solve(self.logit.totals(typical))
        self.covariance = np.linalg.inv(self.logit.curvature(self.chances(self.mode)))

    def chances(self, coefficients: Floats) -> Floats:
        """Each row's fitted chance."""
        return logistic(coefficients @ self.logit.columns)

    def __call__(self, surveys: Floats, multipliers: Floats) -> Analysed:
        """See `Figure`."""
        logit = self.logit
        totals = logit.totals(surveys)
        near = logit.solve_many(totals, self.mode, self.covariance, tolerance=_NEAR_THE_MODE)
        chances = self.chances(near)
        residuals = surveys - chances
        gradients = logit.totals(residuals) - near @ logit.precision
        scores = logit.totals(residuals * multipliers)
        curvatures = np.array([logit.curvature(each) for each in chances])
        solved = np.linalg.solve(curvatures, np.stack([gradients, scores], axis=-1))
        return Analysed(near + solved[..., 0], solved[..., 1])

    def prior_errors(self, draws: Ints) -> Floats:
        """The error that the prior leaves, where the rows' scores show none of their own."""
        noise = normals(Stream.COEFFICIENT_PRIOR, draws, len(self.mode))
        return noise @ symmetric_root(self.prior.score_variance) @ self.covariance
