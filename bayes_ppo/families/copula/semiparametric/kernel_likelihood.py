"""The objective of PO-SML and PPO-SML, with kernel estimates in place of the copula.

A row's probability of each outcome is the share of that outcome among its neighbours in the plane
of the two indices: a leave-one-out Nadaraya-Watson estimate. Shapes below are in n rows, p free
coefficients and m outcomes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.families.copula.semiparametric.smoothing import kernel_sums

KernelSums = Callable[[Floats, Floats], Floats]  # called like `kernel_sums`
_ISOLATED = 1e-3  # a row with no neighbours leans on the sample shares, with this weight


class Evaluation(NamedTuple):
    """The log likelihood at one point."""

    value: float
    gradient: Floats  # (p,)
    row_parts: Floats  # (n,): the value's derivative in the log of each row's weight


class Derivatives(NamedTuple):
    """The estimated probabilities at one point, and what their variance needs."""

    points: Floats  # (2, n): the indices, in bandwidths
    totals: Floats  # (n, 1): the weight of each row's neighbours
    probabilities: Floats  # (n, m)
    gradients: Floats  # (n, m, p)


class _Smoothed(NamedTuple):
    """The kernel estimates at one point, before the floor."""

    points: Floats  # (2, n): the indices, in bandwidths
    point_slopes: Floats  # (p, n): how each coefficient moves the points along its own axis
    sums: Floats  # (3, n, m): `kernel_sums` of the weighted outcomes
    totals: Floats  # (n, 1): the weight of each row's neighbours
    shares: Floats  # (n, m): each outcome's share of that weight


@dataclass(frozen=True)
class KernelLikelihood:
    """The trimmed, floored, leave-one-out log likelihood as a function of the free coefficients.

    Attributes
    ----------
    offsets, regressors : arrays (2, n) and (p, n)
        Each index is its offset plus ``coefficients @ regressors``, over its own regressors.
    axis : array (p,)
        Which index each regressor belongs to.
    outcomes : array (n, m)
        One-hot.
    weights : array (n,)
    inside : array (n,) of bool
        The rows that are not trimmed. The others still count as neighbours.
    floor : float
        The least that a probability can be.
    bandwidth : float
        A multiple of the indices' current standard deviations. Were it fixed, inflating the free
        coefficients would narrow it in effect, and the estimates would be biased away from zero.
    sums : callable
        `kernel_sums`, or another way to compute the same.
    """

    offsets: Floats
    regressors: Floats
    axis: Ints
    outcomes: Floats
    weights: Floats
    inside: Bools
    floor: float
    bandwidth: float
    sums: KernelSums = kernel_sums

    @property
    def _weighted_outcomes(self) -> Floats:
        return self.outcomes * self.weights[:, None]

    @property
    def _shrinkage(self) -> float:
        """A probability is floor + shrinkage × share, so that a row's still sum to 1."""
        return 1 - self.floor * self.outcomes.shape[1]

    def _smooth(self, coefficients: Floats) -> _Smoothed:
        free_parts = [(coefficients * (self.axis == axis)) @ self.regressors for axis in (0, 1)]
        indices = self.offsets + free_parts
        sds = indices.std(axis=1, keepdims=True)
        standardised = (indices - indices.mean(axis=1, keepdims=True)) / sds
        points = standardised / self.bandwidth

        # A coefficient also moves its index's standard deviation, and so rescales every point.
        its_index = standardised[self.axis]
        sd_slopes = np.mean(its_index * self.regressors, axis=1, keepdims=True)
        point_slopes = (self.regressors - sd_slopes * its_index) / (sds[self.axis] * self.bandwidth)

        weighted = self._weighted_outcomes
        sums = self.sums(points, weighted)
        by_outcome = sums[0] + _ISOLATED * weighted.mean(axis=0)
        totals = by_outcome.sum(axis=1, keepdims=True)
        return _Smoothed(points, point_slopes, sums, totals, by_outcome / totals)

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        evaluation = self.with_row_parts(coefficients)
        return evaluation.value, evaluation.gradient

    def with_row_parts(self, coefficients: Floats) -> Evaluation:
        """The value, the gradient, and the value's derivative in the log of each row's weight."""
        smoothed = self._smooth(coefficients)
        observed_share = np.sum(self.outcomes * smoothed.shares, axis=1, keepdims=True)
        probability = self.floor + self._shrinkage * observed_share
        trimmed_weights = self.weights * self.inside
        row_logliks = trimmed_weights * np.log(probability[:, 0])

        # The derivative of the objective in each row's observed share, and then in its sums.
        share_slopes = trimmed_weights[:, None] * self._shrinkage / probability
        sum_slopes = share_slopes * (self.outcomes - observed_share) / smoothed.totals
        # A row moves its own sums, and also everyone else's. The second part is one more kernel
        # sum, of these derivatives.
        as_neighbour = self.sums(smoothed.points, sum_slopes) * self._weighted_outcomes
        points_gradient = np.sum(smoothed.sums[1:] * sum_slopes + as_neighbour[1:], axis=2)
        gradient = np.sum(smoothed.point_slopes * points_gradient[self.axis], axis=1)
        in_sample_shares = _ISOLATED * self._weighted_outcomes @ sum_slopes.mean(axis=0)
        row_parts = row_logliks + as_neighbour[0].sum(axis=1) + in_sample_shares
        return Evaluation(float(row_logliks.sum()), gradient, row_parts)

    def derivatives(self, coefficients: Floats) -> Derivatives:
        """Each row's probability of each outcome, and its gradient by the quotient rule."""
        smoothed = self._smooth(coefficients)
        weighted = self._weighted_outcomes
        gradients = np.empty((*smoothed.shares.shape, len(coefficients)))
        for j, axis in enumerate(self.axis):
            # A sum changes as the row moves, and the opposite way as its neighbours do.
            point_slopes = smoothed.point_slopes[j][:, None]
            sum_slopes = point_slopes * smoothed.sums[1 + axis]
            sum_slopes -= self.sums(smoothed.points, weighted * point_slopes)[1 + axis]
            total_slopes = sum_slopes.sum(axis=1, keepdims=True)
            net_slopes = sum_slopes - smoothed.shares * total_slopes
            gradients[..., j] = self._shrinkage * net_slopes / smoothed.totals
        probabilities = self.floor + self._shrinkage * smoothed.shares
        return Derivatives(smoothed.points, smoothed.totals, probabilities, gradients)
