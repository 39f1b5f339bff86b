"""What the copula models and the agnostic model each supply to the shared machinery."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimators.density.compiled import Compiled
from bayes_ppo.estimators.density.rows import RowArrays
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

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


class PriorDensity(Protocol):
    """The priors of one model."""

    @property
    def is_flat(self) -> bool:
        """Whether no coefficient has a proper prior."""

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        """The log prior, up to a constant, and its gradient."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of θ."""

    def table(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it is placed on."""


class Density(ABC):
    """A log density in θ, to be maximised or sampled.

    If it `is_smooth`, its curvature at the mode is known to be a good guide to all of it. `single`
    has its rows in single precision, once `go_single` has found that precise enough.
    """

    is_smooth = False
    single: RowArrays | None = None
    _summed: RowArrays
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

    @property
    def distinct_rows(self) -> int:
        """The rows that each evaluation sums over."""
        return len(self._summed.weights)

    @property
    def first_accept(self) -> float:
        """The acceptance rate to aim for, if the posterior is nearly normal.

        Long steps explore that fastest. But in few dimensions they would near 1, where three of
        them only flip each coordinate's sign, and the tails mix slowly.
        """
        return 0.7 if self.layout.size > 18 else 0.82

    def go_single(self, centre: Floats, root: Floats) -> None:
        """Let samplers use `compiled`, unless its errors would show on a posterior like this."""
        self.single = self._summed.single()
        if fast := self.compiled():
            points = centre + np.random.default_rng(0).normal(0, 1.5, (24, len(centre))) @ root.T
            exact = np.array([self(theta)[0] for theta in points])
            gaps = fast(points[np.isfinite(exact)])[0] - exact[np.isfinite(exact)]
            if len(gaps) > 2 and np.isfinite(gaps).all() and gaps.std() < _MOST_ROUNDING:
                return
        self.single = None

    def logliks(self, thetas: Floats) -> Floats:
        """`loglik` at each of many points."""
        batches = in_batches(thetas, self.distinct_rows)
        return np.concatenate(in_threads(lambda batch: list(map(self.loglik, batch)), batches))

    def height(self, theta: Floats) -> float:
        """The value alone; minus infinity where the model rules θ out."""
        return self(theta)[0]

    def compiled(self, strict: bool = False) -> Compiled | None:
        """The same density in C, if it has one. A `strict` one is like `height`."""
        return None

    def heights(self, points: Floats, cores: int = 1) -> Floats:
        """The `height` at each of many points; minus infinity where it is undefined."""
        fast = self.compiled(strict=True)

        def evaluate(batch: Floats) -> Floats:
            return fast(batch)[0] if fast else np.array([self.height(theta) for theta in batch])

        batches = np.array_split(points, 1 + len(points) // 100)  # small, so Ctrl-C is prompt
        heights = np.concatenate(in_threads(evaluate, batches, cores))
        return np.where(np.isfinite(heights), heights, -np.inf)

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

    def free_part(self, completed: Floats) -> Floats:
        """The inverse of `completed`."""
        return completed
