"""Sampling around one mode: choose the precision and the step, run NUTS, and jump if need be."""

from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.density.base import Density
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.sampling.jumps import with_jumps
from bayes_ppo.estimators.sampling.nuts import Run, Settings
from bayes_ppo.estimators.sampling.wall import run_inside

# Tuning steps, and the acceptance rate to aim for, where the posterior is far from normal.
_LONG_TUNE, _SHORT_STEPS = 400, 0.93
_TUNE = 150


def _nearly_normal(target: Density, centre: Floats, root: Floats) -> bool:
    """Whether the log density is close to Laplace's approximation on draws from the latter."""
    noise = np.random.default_rng(0).standard_normal((100, len(centre)))
    gaps = [target(centre + root @ x)[0] + x @ x / 2 for x in noise]
    return bool(np.isfinite(gaps).all() and np.std(gaps) < 1)


def sample_mode(
    target: Density, mode: Floats, root: Floats, settings: Settings, seed: int, alone: bool = True
) -> Run:
    """Sample from starts around a mode whose covariance is about ``root @ root.T``.

    A mode that is `alone` and far from normal may have a mirror-image arm, which jumps reach.
    """
    target = target.try_float32(mode, root)
    normal = target.is_smooth or _nearly_normal(target, mode, root)
    settings = replace(
        settings,
        tune=settings.tune or (_TUNE if normal else _LONG_TUNE),
        target_accept=settings.target_accept or (target.target_accept if normal else _SHORT_STEPS),
    )
    run = run_inside(target, mode, root, settings, seed)
    if alone and not normal and isinstance(target, Target):
        return with_jumps(target, mode, root, run, settings, seed)
    return run
