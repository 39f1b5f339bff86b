"""What the optimiser and the sampler need of a model: its log density, and its priors."""

from abc import ABC, abstractmethod
from typing import Literal, Protocol, Self

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.layout import Layout
from bayes_ppo.likelihood.jit import KernelCall
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_each

Method = Literal["mle", "map", "nuts"]
_MOST_ROUNDING = 0.005  # in log points: half a per cent of the density
_ROUNDING_POINTS = 24


class PriorDensity(Protocol):
    """The priors of one model."""

    @property
    def is_flat(self) -> bool:
        """Whether no coefficient has a proper prior."""

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        """The log prior, up to a constant, and its gradient."""

    def free_part(self, completed: Floats) -> Floats:
        """θ itself, from what `Density.completed` made of it."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of θ."""

    def table(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it is placed on."""


class Density(ABC):
    """A log density in θ, to be maximised or sampled.

    Attributes
    ----------
    method : {"mle", "map", "nuts"}
        The likelihood alone; with the priors; or with the Jacobians of θ's transformations too.
    is_smooth : bool
        Whether the curvature at the mode is known to be a good guide to the whole density.
    """

    setup: Setup
    method: Method
    layout: Layout
    priors: PriorDensity
    is_smooth = False

    @abstractmethod
    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""

    @abstractmethod
    def loglik(self, theta: Floats) -> float:
        """The weighted log likelihood of the survey alone."""

    @abstractmethod
    def in_float32(self) -> Self:
        """The same density, with the work on each row in single precision."""

    @property
    @abstractmethod
    def compiled(self) -> KernelCall:
        """The kernel and its arguments after θ."""

    @property
    def target_accept(self) -> float:
        """The acceptance rate to aim for, if the posterior is nearly normal.

        Long steps explore that fastest. But in few dimensions they would near 1, where three of
        them only flip each coordinate's sign, and the tails mix slowly.
        """
        return 0.7 if self.layout.size > 18 else 0.82

    def try_float32(self, centre: Floats, root: Floats) -> Self:
        """`in_float32`, which is faster, unless its rounding would show on this posterior.

        The two are compared at points around `centre`, whose covariance is about ``root @ root.T``.
        """
        single = self.in_float32()
        noise = np.random.default_rng(0).normal(0, 1.5, (_ROUNDING_POINTS, len(centre)))
        points = centre + noise @ root.T
        exact = np.array([self(theta)[0] for theta in points])
        usable = np.isfinite(exact)
        rounded = np.array([single(theta)[0] for theta in points[usable]])
        gaps = rounded - exact[usable]
        agree = len(gaps) > 2 and np.isfinite(gaps).all() and gaps.std() < _MOST_ROUNDING
        return single if agree else self

    def rules_out(self, theta: Floats) -> bool:
        """Whether θ breaks a restriction that the model adds to its priors."""
        return False

    def restricted_logps(self, points: Floats) -> Floats:
        """The value at each of many points; minus infinity where the model rules θ out."""
        values = at_each(lambda theta: self(theta)[0], points)
        return np.where(np.isfinite(values), values, -np.inf)

    def curvature(self, theta: Floats, step: float = 1e-5) -> Floats:
        """Minus the Hessian, by central differences of the analytic gradient."""
        moves = step * np.eye(len(theta))
        changes = np.array([self(theta - move)[1] - self(theta + move)[1] for move in moves])
        return (changes + changes.T) / (4 * step)

    def rough_information(self, theta: Floats) -> Floats:
        """A first guess at the curvature, to scale a climb."""
        return self.curvature(theta)

    def completed(self, thetas: Floats) -> Floats:
        """A stack of θ, with whatever else the layout needs to fill the cells without the rows."""
        return thetas
