"""Weighted logits with the same regressors, one for each completed survey."""

from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.logits import logistic

_MOST_STEPS = 200
_LONGEST_STEP = 3.0  # in any row's log odds
_CLOSE_ENOUGH = 1e-3  # the squared distance left, in standard errors


@dataclass(frozen=True)
class Logit:
    """A weighted logit. Its outcomes y enter only through their totals Σ weight × y × regressor.

    Attributes
    ----------
    columns : array (terms, rows)
    precision : array (terms, terms)
        That of a normal prior around 0.
    """

    columns: Floats
    weights: Floats
    precision: Floats

    def totals(self, outcomes: Floats) -> Floats:
        """From an array (stack, rows) to one (stack, terms)."""
        return (self.weights * outcomes) @ self.columns.T

    def curvature(self, chances: Floats) -> Floats:
        """Minus the Hessian of the log posterior, where the rows have these chances."""
        scaled = self.columns * np.sqrt(self.weights * chances * (1 - chances))
        return scaled @ scaled.T + self.precision

    def solve(self, totals: Floats, offsets: Floats | float = 0.0) -> Floats:
        """The mode for one vector of `totals`, by Newton's method."""
        coefficients: Floats = np.zeros((1, len(totals)))
        for _ in range(_MOST_STEPS):
            (chances,) = logistic(offsets + coefficients @ self.columns)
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

        A Hessian for each at every step would be slow. So all take their directions from one
        `covariance`, and only the length of each step comes from their own curvature.

        Parameters
        ----------
        start : array (terms,)
            A typical mode, at which `covariance` is the inverse of the curvature.
        offsets : array (stack, rows) or float
            Added to the linear predictor.
        """
        coefficients = np.tile(start, (len(totals), 1))
        index = offsets + coefficients @ self.columns
        for _ in range(most_steps):
            chances = logistic(index)
            expected = self.weights * chances
            gradients = totals - expected @ self.columns.T - coefficients @ self.precision
            directions = gradients @ covariance
            slopes = np.sum(gradients * directions, axis=1)
            if slopes.max() <= tolerance:
                break
            moves = directions @ self.columns
            bends = np.einsum("dr,dr->d", expected * (1 - chances), moves**2)
            bends += np.sum(directions @ self.precision * directions, axis=1)
            longest = _LONGEST_STEP / np.maximum(np.abs(moves).max(axis=1), 1e-300)
            lengths = np.minimum(slopes / np.maximum(bends, 1e-300), longest)[:, None]
            coefficients += lengths * directions
            index += lengths * moves
        return coefficients
