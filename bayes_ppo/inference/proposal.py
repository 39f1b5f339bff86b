"""A mixture of multivariate t distributions, fitted to weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_ppo.arrays import Floats

_DF = 10
_EM_STEPS = 8
_LEAST_WEIGHT = 1e-300  # so that a component that no point favours still has a mean
# The mixture's shares are partly by mass and partly equal. That oversamples the small components,
# which are the ones still to be explored.
_SHARED_BY_MASS = 0.8
_SHARED_EQUALLY = 0.2
_RIDGE = 1e-8  # covers a sample from chains that hardly moved


@dataclass(frozen=True)
class Proposal:
    """A mixture of t distributions, all with the same degrees of freedom.

    Attributes
    ----------
    shares : array (components,)
    centres : array (components, p)
    roots : array (components, p, p)
        The Cholesky factor of each component's scale matrix.
    """

    shares: Floats
    centres: Floats
    roots: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points from the mixture."""
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(_DF, (count, 1)) / _DF)
        components = rng.choice(len(self.shares), count, p=self.shares)
        for component, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            chosen = components == component
            points[chosen] = centre + points[chosen] @ root.T
        return points

    def _component_log_densities(self, points: Floats) -> Floats:
        """Log of share × t density, up to one constant, as (components, points).

        At a Mahalanobis distance d, the t density is proportional to (1 + d²/ν)^(−(ν + p)/2) / |R|.
        """
        squared_distances = []
        for centre, root in zip(self.centres, self.roots, strict=True):
            whitened = (points - centre) @ np.linalg.inv(root).T
            squared_distances.append(np.sum(whitened**2, axis=1))
        log_heights = np.log(self.shares) - np.linalg.slogdet(self.roots).logabsdet
        exponent = (_DF + points.shape[1]) / 2
        return log_heights[:, None] - exponent * np.log1p(np.array(squared_distances) / _DF)

    def log_density(self, points: Floats) -> Floats:
        """The log density at each point, up to one constant."""
        return logsumexp(self._component_log_densities(points), axis=0)

    def _after_em_step(self, points: Floats, weights: Floats) -> "Proposal":
        """Share each point's weight among the components, and match each one's moments."""
        responsibilities = softmax(self._component_log_densities(points), axis=0)
        weights_by_component = responsibilities * weights + _LEAST_WEIGHT
        masses = weights_by_component.sum(axis=1)
        weights_by_component /= masses[:, None]
        centres = weights_by_component @ points

        scales = []
        for centre, root, point_weights in zip(
            centres, self.roots, weights_by_component, strict=True
        ):
            # A component that rests on few points keeps much of its old scale, so none collapses.
            effective_points = 1 / (point_weights @ point_weights)
            old_share = 1 / (1 + effective_points / len(centre))
            deviations = points - centre
            covariance = (deviations.T * point_weights) @ deviations
            scales.append((1 - old_share) * covariance + old_share * root @ root.T)
        shares = _SHARED_BY_MASS * masses / masses.sum() + _SHARED_EQUALLY / len(masses)
        return Proposal(shares, centres, np.linalg.cholesky(scales))

    def refitted(self, points: Floats, weights: Floats) -> "Proposal":
        """The mixture after a few EM steps towards the weighted points."""
        mixture = self
        for _ in range(_EM_STEPS):
            mixture = mixture._after_em_step(points, weights)
        return mixture


def scatter(samples: list[Floats], components: int, rng: np.random.Generator) -> Proposal:
    """A first guess at a mixture, with equal shares.

    Parameters
    ----------
    samples : list of arrays (n, p)
    components : int
        How many each sample gets. Each has that sample's covariance, and is centred on one of its
        points.
    rng : Generator
    """
    centres = np.vstack([rng.choice(sample, components, replace=False) for sample in samples])
    ridge = _RIDGE * np.eye(centres.shape[1])
    covariances = [np.cov(sample.T) + ridge for sample in samples]
    roots = np.repeat(np.linalg.cholesky(covariances), components, axis=0)
    shares = np.full(len(centres), 1 / len(centres))
    return Proposal(shares, centres, roots)
