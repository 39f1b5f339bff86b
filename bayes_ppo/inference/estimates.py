"""What every estimator returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.inference.density import Layout
from bayes_ppo.survey.setup import Setup


@dataclass(frozen=True)
class Mode:
    """One local maximum. `weight` is its share of the posterior, where that was sampled."""

    kind: str
    value: float
    prevalence: float
    rho: float
    weight: float = float("nan")


@dataclass(frozen=True)
class Estimates:
    """Estimates of θ with their uncertainty.

    Attributes
    ----------
    method : {"mle", "map", "nuts", "sml"}
    centre : array (p,)
        The point estimate, or the posterior's main mode. Like the draws, it is completed (see
        `Density.completed`).
    root : array (p, r)
        The covariance of θ is ``root @ root.T``.
    undetermined : array
        For each reported parameter, whether it has no standard error.
    draws : array (chains, draws, p) or None
    stats : dict of arrays (chains, draws)
        The sampler's statistics.
    facts : dict
        Plain numbers and text: loglik, vcov, the seed, the degrees of freedom and so on.
    remembered : dict
        Estimands that were already computed. A fit saved without rows relies on them.
    approximation : array (m, p) or None
        Draws from a point fit's normal approximation, where the delta method would not do.
    cores : int or None
        The user's limit on threads, which holds for the estimands too. It is not saved.
    """

    setup: Setup
    method: str
    centre: Floats
    root: Floats
    undetermined: Bools
    modes: tuple[Mode, ...] = ()
    problems: tuple[Problem, ...] = ()
    draws: Floats | None = None
    stats: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    remembered: dict[str, Any] = field(default_factory=dict)
    approximation: Floats | None = None
    cores: int | None = None

    @cached_property
    def layout(self) -> Layout:
        """Where each parameter sits in θ."""
        return (AgnosticLayout if self.setup.spec.agnostic else CopulaLayout)(self.setup)

    @property
    def copula_layout(self) -> CopulaLayout:
        """The layout, for code that serves only the models with a copula."""
        assert isinstance(self.layout, CopulaLayout)
        return self.layout

    @property
    def pooled(self) -> Floats | None:
        """All the draws that stand for the uncertainty, or None if `root` does."""
        if self.draws is None:
            return self.approximation
        return self.draws.reshape(-1, self.draws.shape[-1])

    @property
    def name(self) -> str:
        """Such as 'PPO, MLE'."""
        return f"{self.setup.spec.name}, {self.method.upper()}"

    def some_draws(self, most: int) -> Floats:
        """At most `most` evenly spaced posterior draws, or draws from the normal approximation."""
        if (pooled := self.pooled) is None:
            noise = np.random.default_rng(0).standard_normal((most, self.root.shape[1]))
            limits = self.layout.limits
            return np.clip(self.centre + noise @ self.root.T, -limits, limits)
        return pooled[np.linspace(0, len(pooled) - 1, min(most, len(pooled))).astype(int)]
