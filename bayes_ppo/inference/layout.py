"""Where a model keeps its parameters, and how they give each row its chances."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import listing


class Layout(ABC):
    """Where each parameter sits in the unconstrained vector θ, and how θ fills the cells.

    The methods that give chances work on many θ and many rows at once. They all take:

    values : array (stack, ...)
        A stack of θ in natural units, from `stacked_values`.
    columns : array (regressors, rows)
        The standardised regressors.
    groups : array (rows,)
        Each row's group. It is empty without varying intercepts.

    Attributes
    ----------
    size : int
        The number of free parameters.
    names : list of (equation, term)
        The reported parameters: all but the varying intercepts themselves.
    blocks : dict
        Each equation's coefficients in θ.
    linear : array
        ``linear @ theta`` is each reported parameter before its link.
    limits : array
        How far each element of θ may go before it counts as on its boundary.
    group_count : int
        The number of groups with varying intercepts, or 0.
    group_sds, group_effects : dict
        By equation, the log standard deviation of its varying intercepts, and their deviates.
    skewed : bool
        Whether the posterior is far from symmetric, and so is summarised by medians.
    """

    size: int
    names: list[tuple[str, str]]
    blocks: dict[str, slice]
    linear: Floats
    limits: Floats
    group_count: int
    group_sds: dict[str, int]
    group_effects: dict[str, slice]
    skewed = False

    @property
    def index(self) -> pd.MultiIndex:
        """The reported parameters' names."""
        return pd.MultiIndex.from_tuples(self.names, names=["equation", "term"])

    def describe(self, selected: Bools) -> str:
        """Some of the reported parameters, such as 'age (participation), age (reporting)'."""
        names = [self.names[position] for position in np.flatnonzero(selected)]
        return listing(f"{term} ({equation})" for equation, term in names)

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

    def link(self, linear: Floats) -> Floats:
        """The reported parameters from ``linear @ theta``, for the delta method's intervals."""
        return linear

    def group_sd(self, equation: str, thetas: Floats) -> Floats:
        """The standard deviation of one equation's varying intercepts, at each θ."""
        return np.exp(thetas[..., self.group_sds[equation]])

    def doubtful_shares(self, thetas: Floats) -> dict[seen.Doubtful, Floats]:
        """The share of each doubtful group who take part, where a completed θ holds that share."""
        return {}

    @abstractmethod
    def report(self, theta: Floats) -> Floats:
        """The reported parameters, in the data's units, along the last axis."""

    @abstractmethod
    def stacked_values(self, thetas: Floats) -> Floats:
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
        rows = columns.shape[1]
        cells_in = code & seen.TAKES_PART
        cells_out = code & seen.STAYS_OUT
        if not cells_in:
            return np.zeros((len(values), rows))
        if not cells_out:
            return np.ones((len(values), rows))
        log_in = self.log_chances(np.full(rows, cells_in), values, columns, groups)
        log_out = self.log_chances(np.full(rows, cells_out), values, columns, groups)
        return expit(log_in - log_out)

    def row_status(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """`status` for rows that each have their own code."""
        chances = np.empty((len(values), len(codes)))
        for code in np.unique(codes):
            rows = codes == code
            their_groups = groups[rows] if len(groups) else groups
            chances[:, rows] = self.status(int(code), values, columns[:, rows], their_groups)
        return chances
