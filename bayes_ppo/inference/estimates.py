"""What every estimator returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.design.few_clusters import FewClusters
from bayes_ppo.errors import Problem
from bayes_ppo.inference.diagnostics import Diagnostics
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.logits import LogitDraws
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.inference.run import Statistics
from bayes_ppo.streams import spread_out
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    from bayes_ppo.families.base import Family


@dataclass(frozen=True)
class Mode:
    """One local maximum. `weight` is its share of the posterior, where that was sampled."""

    kind: str
    value: float
    prevalence: float
    rho: float
    weight: float = float("nan")


@dataclass(frozen=True)
class Optimum:
    """What a point fit records: its log likelihood, and the kind of its standard errors."""

    loglik: float
    vcov: str


@dataclass(frozen=True)
class SamplerRecord:
    """What a posterior records. Draws that are `from_outside` came from the user's own sampler."""

    random_seed: int
    diagnostics: Diagnostics
    from_outside: bool = False


@dataclass(frozen=True)
class Smoothing:
    """What a semiparametric fit records of its kernel.

    Attributes
    ----------
    bandwidth
        In standard deviations of each index.
    trimmed
        The number of rows that were left out of the objective.
    extrapolated
        Whether the smoothing bias was extrapolated away.
    """

    bandwidth: float
    trimmed: int
    extrapolated: bool


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """Estimates of θ with their uncertainty.

    Attributes
    ----------
    family
        It answers for all that depends on the kind of model.
    centre : array (p,)
        The point estimate, or the posterior's main mode. Like the draws, it is completed (see
        `Density.completed`).
    root : array (p, r)
        The covariance of θ is ``root @ root.T``.
    undetermined : array
        For each reported parameter, whether it has no standard error.
    absent
        The positions of any parameters of the layout that this fit did not estimate.
    draws : array (chains, draws, p) or None
        A posterior's draws. `stats` has the sampler's statistics for each.
    approximation : array (m, p) or None
        Draws from a point fit's normal approximation, where the delta method would not do.
    optimum, sampler, smoothing
        The record of a point fit, of a posterior, and of a semiparametric fit's kernel.
    df
        The degrees of freedom of t's multiplier, where there are clusters.
    few_clusters
        What estimands add to their variance, if any may rest on few clusters.
    logits
        Any logits that `Family.model_of` has fitted, by name. A fit saved without rows needs them.
    remembered
        Estimands that were already computed. A fit saved without rows relies on them.
    cores
        The user's limit on threads, which holds for the estimands too. It is not saved.
    """

    family: "Family"
    setup: Setup
    method: Literal["mle", "map", "nuts", "sml"]
    centre: Floats
    root: Floats
    undetermined: Bools
    absent: tuple[int, ...] = ()
    modes: tuple[Mode, ...] = ()
    problems: tuple[Problem, ...] = ()
    draws: Floats | None = None
    stats: Statistics = field(default_factory=dict)
    approximation: Floats | None = None
    optimum: Optimum | None = None
    sampler: SamplerRecord | None = None
    smoothing: Smoothing | None = None
    df: int | None = None
    few_clusters: FewClusters | None = None
    logits: dict[str, LogitDraws] = field(default_factory=dict)
    remembered: dict[str, Quantity] = field(default_factory=dict)
    cores: int | None = None

    @cached_property
    def layout(self) -> Layout:
        """Where each parameter sits in θ."""
        return self.family.layout(self.setup)

    @cached_property
    def by_subgroup(self) -> dict[bytes, Quantity]:
        """Subgroups' rates that were already computed. They are never saved."""
        return {}

    @property
    def name(self) -> str:
        """Such as 'PPO, MLE'."""
        method = "outside draws" if self.has_unknown_sampler else self.method.upper()
        return f"{self.setup.spec.name}, {method}"

    @property
    def has_unknown_sampler(self) -> bool:
        """Whether the user's own draws show no sign of NUTS, as those of ADVI do not."""
        is_outside = self.sampler is not None and self.sampler.from_outside
        return is_outside and "energy" not in self.stats

    @property
    def loglik(self) -> float:
        """The log likelihood at a point estimate, and NaN for a posterior."""
        return self.optimum.loglik if self.optimum else float("nan")

    @property
    def random_seed(self) -> int:
        """The sampler's seed, and 0 for a point fit."""
        return self.sampler.random_seed if self.sampler else 0

    @property
    def stacked_draws(self) -> Floats | None:
        """All the draws that stand for the uncertainty, or None if `root` does."""
        if self.draws is None:
            return self.approximation
        return self.draws.reshape(-1, self.draws.shape[-1])

    @property
    def draw_count(self) -> int:
        """The number of `stacked_draws`."""
        assert self.stacked_draws is not None
        return len(self.stacked_draws)

    def some_draws(self, most: int) -> Floats:
        """At most `most` evenly spaced posterior draws, or draws from the normal approximation."""
        draws = self.stacked_draws
        if draws is None:
            noise = np.random.default_rng(0).standard_normal((most, self.root.shape[1]))
            limits = self.layout.limits
            return np.clip(self.centre + noise @ self.root.T, -limits, limits)
        return draws[spread_out(len(draws), most)]
