"""A mixture of multivariate t distributions, fitted to weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_ppo.arrays import Floats

_DF = 10
_EM_STEPS = 8


@dataclass(frozen=True)
class Proposal:
    """Each part's share, its centre, and the Cholesky factor of its scale."""

    shares: Floats
    centres: Floats
    roots: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points from the mixture."""
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(_DF, (count, 1)) / _DF)
        parts = rng.choice(len(self.shares), count, p=self.shares)
        for j, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[parts == j] = centre + points[parts == j] @ root.T
        return points

    def _by_part(self, points: Floats) -> Floats:
        distances = [
            np.sum(((points - centre) @ np.linalg.inv(root).T) ** 2, axis=1)
            for centre, root in zip(self.centres, self.roots, strict=True)
        ]
        log_scales = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return log_scales[:, None] - (_DF + points.shape[1]) / 2 * np.log1p(
            np.array(distances) / _DF
        )

    def log_density(self, points: Floats) -> Floats:
        """The log density at each point, up to one constant."""
        return logsumexp(self._by_part(points), axis=0)

    def refitted(self, points: Floats, weights: Floats) -> "Proposal":
        """The mixture after a few EM steps towards the weighted points."""
        mixture = self
        for _ in range(_EM_STEPS):
            held = softmax(mixture._by_part(points), axis=0) * weights + 1e-300
            masses = held.sum(axis=1)
            held /= masses[:, None]
            centres, scales = held @ points, []
            for centre, root, own in zip(centres, mixture.roots, held, strict=True):
                # A part that rests on few points keeps much of its old scale, so none collapses.
                keep = 1 / (1 + 1 / (own @ own) / len(centre))
                spread = (points - centre).T * own @ (points - centre)
                scales.append((1 - keep) * spread + keep * root @ root.T)
            # Small parts are oversampled, since they are the ones still to be explored.
            shares = 0.8 * masses / masses.sum() + 0.2 / len(masses)
            mixture = Proposal(shares, centres, np.linalg.cholesky(scales))
        return mixture


def scatter(samples: list[Floats], parts: int, rng: np.random.Generator) -> Proposal:
    """A first guess: for each sample, `parts` copies of its spread centred on its own points."""
    centres = np.vstack([rng.choice(sample, parts, replace=False) for sample in samples])
    # The ridge covers a sample from chains that hardly moved.
    spreads = [np.cov(sample.T) + 1e-8 * np.eye(centres.shape[1]) for sample in samples]
    roots = np.repeat(np.linalg.cholesky(spreads), parts, axis=0)
    return Proposal(np.full(len(centres), 1 / len(centres)), centres, roots)
