"""Sampling around one mode: choose the precision and the step, run NUTS, and jump if need be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.jumps import with_jumps
from bayes_ppo.families.copula.wall import run_inside
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.nuts import Run, Settings
from bayes_ppo.inference.regions import Shape, region_of


def _departure_from_normal(target: Density, centre: Floats, root: Floats) -> float:
    """How much the log density differs from Laplace's approximation, on draws from the latter."""
    noise = np.random.default_rng(0).standard_normal((100, len(centre)))
    gaps = [target(centre + root @ x)[0] + x @ x / 2 for x in noise]
    return float(np.std(gaps)) if np.isfinite(gaps).all() else np.inf


def _learnt_shape(
    target: Density, shapes: Sequence[Shape], mode: int, settings: Settings, seed: int
) -> Shape:
    """A mode's centre and covariance root, from a pilot's draws within its region."""
    pilot = run_inside(target, *shapes[mode], settings.pilot(), seed).pooled
    draws, guide = pilot[region_of(pilot, shapes) == mode], shapes[mode][1]
    if len(draws) < 2 * len(guide):
        return shapes[mode]
    trust = len(draws) / (len(draws) + 10 * len(guide))
    covariance = trust * np.cov(draws.T) + (1 - trust) * guide @ guide.T
    return draws.mean(axis=0), np.linalg.cholesky(covariance)


def sample_mode(
    target: Density, shapes: Sequence[Shape], mode: int, settings: Settings, seed: int
) -> Run:
    """Sample around one of the modes whose normal approximations are `shapes`.

    The further the mode is from normal, the longer the tuning and the shorter the steps. If such a
    mode is one of several, a pilot learns its shape first. If it is alone it may have a
    mirror-image arm, which jumps reach.
    """
    centre, root = shapes[mode]
    target = target.try_float32(centre, root)
    departure = 0.0 if target.is_smooth else _departure_from_normal(target, centre, root)
    normal = departure < 1
    tune, accept = (
        (150, target.target_accept) if normal else (200, 0.82) if departure < 2 else (300, 0.95)
    )
    settings = replace(
        settings, tune=settings.tune or tune, target_accept=settings.target_accept or accept
    )
    if len(shapes) > 1 and not normal:
        centre, root = _learnt_shape(target, shapes, mode, settings, seed + 1)
    run = run_inside(target, centre, root, settings, seed)
    if len(shapes) == 1 and not normal and isinstance(target, CopulaDensity):
        return with_jumps(target, centre, root, run, settings, seed)
    return run
