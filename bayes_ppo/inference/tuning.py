"""Suiting the sampler's precision, tuning and step to the shape of one mode."""

from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.nuts import Settings

_Density = TypeVar("_Density", bound=Density)
_LONG_RUN = 20_000_000  # rows × draws


class Tuned(NamedTuple, Generic[_Density]):
    """The density and the settings to sample with, and whether the mode is nearly normal."""

    density: _Density
    settings: Settings
    is_normal: bool


def _departure_from_normal(density: Density, centre: Floats, root: Floats) -> float:
    """How much the log density differs from Laplace's approximation, on draws from the latter."""
    noise = np.random.default_rng(0).standard_normal((100, len(centre)))
    gaps = [density(centre + root @ x)[0] + x @ x / 2 for x in noise]
    return float(np.std(gaps)) if np.isfinite(gaps).all() else np.inf


def _work(density: Density, settings: Settings) -> int:
    """A measure of the time that a nearly normal posterior takes."""
    return density.setup.account.nobs * settings.draws * settings.chains


def tune_for(
    density: _Density, centre: Floats, root: Floats, settings: Settings
) -> Tuned[_Density]:
    """Fill in the settings that the user left open.

    The further the mode is from normal, the longer the tuning and the shorter the steps. Single
    precision must be compiled too, so it is kept for long runs. The choice never depends on what is
    in the cache, which would change the draws of a seed.

    Parameters
    ----------
    centre, root
        The mode's normal approximation, whose covariance is ``root @ root.T``.
    """
    departure = 0.0 if density.is_smooth else _departure_from_normal(density, centre, root)
    if departure < 1:
        tune = 150
        target_accept = density.target_accept
    elif departure < 2:
        tune = 200
        target_accept = 0.82
    else:
        tune = 300
        target_accept = 0.95
    settings = replace(
        settings, tune=settings.tune or tune, target_accept=settings.target_accept or target_accept
    )
    if departure >= 1 or _work(density, settings) > _LONG_RUN:
        density = density.try_float32(centre, root)
    return Tuned(density, settings, is_normal=departure < 1)
