"""Sampling where PPO's error rates sum to under 1.

A smooth wall turns the chains back, and the few draws beyond it are dropped. What is left are draws
from the restricted posterior, since the wall leaves the density inside it alone.
"""

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.nuts import Run, Settings, run_chains
from bayes_ppo.threads import at_each

_MOST_BEYOND = 0.4
_TRIES = 7


def _inside(target: CopulaDensity, run: Run) -> Bools:
    return np.isfinite(target.restricted_logps(run.pooled)).reshape(run.draws.shape[:2])


def _kept(run: Run, inside: Bools) -> Run:
    """The draws inside. Evenly spaced repeats of a chain's own make up its length."""
    if not inside.any():
        raise SpecError(
            "Every draw was a mirror image, with error rates that sum to over 1. PPO does not fit "
            'these data: use likelihood="agnostic".'
        )
    positions, length = np.arange(inside.size).reshape(inside.shape), inside.shape[1]
    pools = [
        own[kept] if kept.any() else positions[inside]
        for own, kept in zip(positions, inside, strict=True)
    ]
    return run.picked(np.array([pool[np.arange(length) * len(pool) // length] for pool in pools]))


def within_restriction(target: CopulaDensity, run: Run) -> Run:
    """The run without any draws beyond the wall."""
    return _kept(run, _inside(target, run)) if target.has_mirror else run


def run_inside(target: Density, centre: Floats, root: Floats, settings: Settings, seed: int) -> Run:
    """`run_chains` within any wall. If the chains overrun it, they run again with a steeper one."""
    run = run_chains(target, centre, root, settings, seed)
    if not (isinstance(target, CopulaDensity) and target.has_mirror):
        return run
    if not (settings.runner or target.inputs.wall_reached[0]):
        return run
    inside = _inside(target, run)
    for _ in range(_TRIES):
        if inside.mean() >= 1 - _MOST_BEYOND:
            break
        width, overrun = (
            target.inputs.wall_width,
            np.median(at_each(target.excess, run.draws[~inside])),
        )
        target = target.restricted(width * float(np.clip(0.3 * width / overrun, 0.1, 0.5)))
        run = run_chains(target, centre, root, settings, seed)
        inside = _inside(target, run)
    return _kept(run, inside)
