"""What the copula models and the agnostic model each supply to the shared machinery."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, Protocol, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_each

Method = Literal["mle", "map", "nuts"]
_MOST_ROUNDING = 0.005  # in log points: half a per cent of the density


class Layout(ABC):
    """Where each parameter sits in the unconstrained vector θ, and how θ fills the cells.

    Attributes
    ----------
    size : int
        The free parameters.
    names : list of (equation, term)
        The reported parameters: all but the varying intercepts themselves.
    blocks : dict
        Each equation's coefficients in θ.
    linear : array
        ``linear @ theta`` is each reported parameter before its link.
    limits : array
        How far each element of θ may go before it counts as on its boundary.
    group_sds, group_effects : dict
        By equation, the log standard deviation of its varying intercepts, and their deviates.
    """

    skewed = False  # whether the posterior is far from symmetric, and summarised by medians
    size: int
    names: list[tuple[str, str]]
    blocks: dict[str, slice]
    linear: Floats
    limits: Floats
    group_count: int
    group_sds: dict[str, int]
    group_effects: dict[str, slice]

    @property
    def index(self) -> pd.MultiIndex:
        """The reported parameters' names."""
        return pd.MultiIndex.from_tuples(self.names, names=["equation", "term"])

    @property
    def estimate_name(self) -> str:
        """What `estimate` gives."""
        return "medians" if self.skewed else "means"

    def estimate(self, draws: Floats) -> Floats:
        """The point estimates from posterior draws."""
        return np.median(draws, axis=0) if self.skewed else draws.mean(axis=0)

    def moved(self, theta: Floats, steps: Floats) -> Floats:
        """θ after each of a stack of small steps in its coefficients."""
        return theta + steps

    @abstractmethod
    def report(self, theta: Floats) -> Floats:
        """The reported parameters, in the data's units, along the last axis."""

    @abstractmethod
    def stacked(self, thetas: Floats) -> Floats:
        """A stack of θ as the `values` that the methods below take."""

    @abstractmethod
    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        """For each code of `bayes_ppo.seen`, the sum of its cells as (stack, rows)."""

    @abstractmethod
    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """The log chance of each row's own code, accurate in the tails, as (stack, rows)."""

    def status(self, code: int, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """The chance of taking part for rows of whom `code` was seen, as (stack, rows)."""
        sides = (code & seen.TAKES_PART, code & seen.STAYS_OUT)
        if not all(sides):
            return np.full((len(values), columns.shape[1]), float(bool(sides[0])))
        part, rest = (
            self.log_chances(np.full(columns.shape[1], side), values, columns, groups)
            for side in sides
        )
        return expit(part - rest)

    def row_status(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """`status` for rows that each have their own code."""
        result = np.empty((len(values), len(codes)))
        for code in np.unique(codes):
            some = codes == code
            rows = (columns[:, some], groups[some] if len(groups) else groups)
            result[:, some] = self.status(int(code), values, *rows)
        return result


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

    If it `is_smooth`, its curvature at the mode is known to be a good guide to all of it.
    """

    is_smooth = False
    setup: Setup
    method: Method
    layout: Layout
    priors: PriorDensity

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
    def compiled(self) -> tuple[Any, Any, Floats] | None:
        """The kernel and its arguments after θ, if the density needs no Python besides."""

    @property
    def target_accept(self) -> float:
        """The acceptance rate to aim for, if the posterior is nearly normal.

        Long steps explore that fastest. But in few dimensions they would near 1, where three of
        them only flip each coordinate's sign, and the tails mix slowly.
        """
        return 0.7 if self.layout.size > 18 else 0.82

    def try_float32(self, centre: Floats, root: Floats) -> Self:
        """`in_float32`, which is faster, unless its rounding would show on this posterior."""
        single = self.in_float32()
        points = centre + np.random.default_rng(0).normal(0, 1.5, (24, len(centre))) @ root.T
        exact = np.array([self(theta)[0] for theta in points])
        usable = np.isfinite(exact)
        gaps = np.array([single(theta)[0] for theta in points[usable]]) - exact[usable]
        agree = len(gaps) > 2 and np.isfinite(gaps).all() and gaps.std() < _MOST_ROUNDING
        return single if agree else self

    def restricted_logps(self, points: Floats) -> Floats:
        """The value at each of many points; minus infinity where the model rules θ out."""
        values = at_each(lambda theta: self(theta)[0], points)
        return np.where(np.isfinite(values), values, -np.inf)

    def curvature(self, theta: Floats, step: float = 1e-5) -> Floats:
        """Minus the Hessian, by central differences of the analytic gradient."""
        steps = step * np.eye(len(theta))
        columns = np.array([self(theta - s)[1] - self(theta + s)[1] for s in steps])
        return (columns + columns.T) / (4 * step)

    def rough_information(self, theta: Floats) -> Floats:
        """A first guess at the curvature, to scale a climb."""
        return self.curvature(theta)

    def completed(self, thetas: Floats) -> Floats:
        """A stack of θ, with whatever else the layout needs to fill the cells without the rows."""
        return thetas
