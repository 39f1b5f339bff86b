"""Sampling where PPO's error rates sum to under 1.

A smooth wall turns the chains back, and the few draws beyond it are dropped. What is left are draws
from the restricted posterior, since the wall leaves the density inside it alone.
"""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.estimators.density.base import Density
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.sampling.nuts import Run, Settings, run_chains

_MOST_BEYOND = 0.4
_TRIES = 7


def run_inside(
    target: Density,
    centre: Floats,
    root: Floats,
    starts: Floats | None,
    settings: Settings,
    seed: int,
) -> Run:
    """`run_chains` within any wall, which is steepened for good if the chains overrun it."""
    for _ in range(_TRIES):
        run = run_chains(target, centre, root, starts, settings, seed)
        if not (isinstance(target, Target) and target.touched_wall):
            return run
        inside = np.isfinite(target.heights(run.pooled, settings.threads))
        inside = inside.reshape(run.draws.shape[:2])
        if inside.mean() >= 1 - _MOST_BEYOND:
            break
        target.steepen(float(np.median([target.excess(t) for t in run.draws[~inside][::10]])))
    if not inside.any():
        raise SpecError(
            "Every draw was a mirror image, with error rates that sum to over 1. PPO does not fit "
            'these data: use likelihood="agnostic".'
        )
    # Evenly spaced repeats of a chain's other draws make up its length.
    positions, length = np.arange(inside.size).reshape(inside.shape), inside.shape[1]
    pools = [
        own[kept] if kept.any() else positions[inside]
        for own, kept in zip(positions, inside, strict=True)
    ]
    return run.picked(np.array([pool[np.arange(length) * len(pool) // length] for pool in pools]))
