"""Coordinates in which the posterior is close to a standard normal, which NUTS samples fastest."""

from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Floats


@dataclass(frozen=True)
class Coordinates:
    """θ = centre + root·x + bend·x₀².

    A weak exclusion restriction leaves a curved ridge, along which an effect moves from one
    equation to the other; `bend` straightens it. It lies in the span of the other columns of
    `root`, so the Jacobian is constant, and the choice of coordinates affects only efficiency.
    """

    centre: Floats
    root: Floats
    bend: Floats | None = None

    def theta(self, x: Floats) -> Floats:
        """The parameters at x."""
        theta = self.centre + self.root @ x
        return theta if self.bend is None else theta + self.bend * x[0] ** 2

    def pull(self, x: Floats, gradient: Floats) -> Floats:
        """A gradient in θ as a gradient in x."""
        pulled = gradient @ self.root
        if self.bend is not None:
            pulled[0] += 2 * x[0] * (gradient @ self.bend)
        return pulled

    def position(self, theta: Floats) -> Floats:
        """The x at which the parameters are `theta`."""
        x = np.linalg.solve(self.root, theta - self.centre)
        return x if self.bend is None else x - np.linalg.solve(self.root, self.bend) * x[0] ** 2


def learn_coordinates(draws: Floats, guide: Floats) -> Coordinates:
    """Fit coordinates to draws (n, p). `guide` is a covariance root to lean on while n is small."""
    count, size = draws.shape
    trust = count / (count + 10 * size)
    mean = draws.mean(axis=0)

    def root_of(residuals: Floats, prior: Floats) -> Floats:
        return np.linalg.cholesky(trust * residuals.T @ residuals / count + (1 - trust) * prior @ prior.T)

    root = root_of(draws - mean, guide)
    if count < 20 * size:
        return Coordinates(mean, root)
    white = np.linalg.solve(root, (draws - mean).T).T
    # The ridge runs along the direction whose square best predicts the other directions.
    third_moments = np.array([(white * column[:, None]).T @ white for column in white.T]) / count
    axes = np.linalg.eigh(np.einsum("jab,jbc->ac", third_moments, third_moments))[1][:, ::-1]
    root, white = root @ axes, white @ axes
    powers = np.vander(white[:, 0], 3, increasing=True)
    constant, slope, curve = fit = np.linalg.lstsq(powers, white[:, 1:])[0]
    rest = root[:, 1:]
    spread = root_of(white[:, 1:] - powers @ fit, np.linalg.solve(root, guide)[1:])
    return Coordinates(
        mean + rest @ constant, np.column_stack([root[:, 0] + rest @ slope, rest @ spread]), rest @ curve
    )
