"""The objective of PO-SML and PPO-SML, with kernel estimates in place of the copula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.families.copula.semiparametric.smoothing import kernel_sums

_ISOLATED = 1e-3  # a row with no neighbours leans on the sample shares, with this weight


@dataclass(frozen=True)
class KernelLikelihood:
    """The trimmed, floored, leave-one-out log likelihood as a function of the free coefficients.

    The indices are ``offsets + coefficients @ regressors``, and the bandwidth is a multiple of
    their current standard deviations. Were it fixed, inflating the free coefficients would narrow
    it in effect, and the estimates would be biased away from zero.
    """

    offsets: Floats  # (2, n)
    regressors: Floats  # (p, n)
    axis: np.ndarray  # which index each regressor belongs to
    outcomes: Floats  # (n, alternatives), one-hot
    weights: Floats
    inside: Bools
    floor: float
    bandwidth: float
    sums: Callable[[Floats, Floats], Floats] = kernel_sums

    def _state(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The points in bandwidths, their derivatives, the sums, their totals and the shares."""
        indices = self.offsets + [
            (coefficients * (self.axis == a)) @ self.regressors for a in (0, 1)
        ]
        spread = indices.std(axis=1, keepdims=True)
        unit = (indices - indices.mean(axis=1, keepdims=True)) / spread
        along = np.mean(unit[self.axis] * self.regressors, axis=1, keepdims=True)
        moves = (self.regressors - along * unit[self.axis]) / (spread[self.axis] * self.bandwidth)
        points = unit / self.bandwidth
        weighted = self.outcomes * self.weights[:, None]
        sums = self.sums(points, weighted)
        total = sums[0].sum(axis=1, keepdims=True) + _ISOLATED
        return points, moves, sums, total, (sums[0] + _ISOLATED * weighted.mean(axis=0)) / total

    @property
    def _shrink(self) -> float:
        return 1 - self.floor * self.outcomes.shape[1]

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        return self.with_row_parts(coefficients)[:2]

    def with_row_parts(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The value, the gradient, and the value's derivative in the log of each row's weight."""
        points, moves, sums, total, raw = self._state(coefficients)
        own = np.sum(self.outcomes * raw, axis=1, keepdims=True)
        floored, counted = self.floor + self._shrink * own, self.weights * self.inside
        # The derivative of the objective in each of row i's sums. A row moves its own sums, and
        # also everyone else's; the second part is one more kernel sum, of these derivatives.
        pull = counted[:, None] * self._shrink / floored * (self.outcomes - own) / total
        others = self.sums(points, pull) * (self.outcomes * self.weights[:, None])
        of_points = np.sum(sums[1:] * pull + others[1:], axis=2)
        gradient = np.sum(moves * of_points[self.axis], axis=1)
        terms = counted * np.log(floored[:, 0])
        return float(terms.sum()), gradient, terms + others[0].sum(axis=1)

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The points, the kernel totals, the probabilities (n, a) and their gradient (n, a, p)."""
        points, moves, sums, total, raw = self._state(coefficients)
        weighted = self.outcomes * self.weights[:, None]
        slopes = np.empty((*raw.shape, len(coefficients)))
        for j, (axis, regressor) in enumerate(zip(self.axis, moves, strict=True)):
            moved = regressor[:, None] * sums[1 + axis]
            moved -= self.sums(points, weighted * regressor[:, None])[1 + axis]
            slopes[..., j] = self._shrink * (moved - raw * moved.sum(axis=1, keepdims=True)) / total
        return points, total, self.floor + self._shrink * raw, slopes
