"""Sampling where PPO's error rates sum to under 1.

A smooth wall turns the chains back, and the draws beyond it are dropped. What is left are draws
from the restricted posterior, since the wall leaves the density inside it alone.
"""

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.nuts import Settings, run_chains
from bayes_ppo.inference.regions import evenly_spaced
from bayes_ppo.inference.run import Run
from bayes_ppo.threads import at_each

_MOST_BEYOND = 0.4  # the share of draws that may be dropped
_MOST_RERUNS = 7
_WANTED_OVERRUN = 0.3  # the median depth of the draws beyond the wall, in its widths
_NARROWING = (0.1, 0.5)  # the least and the most of its width that the wall keeps in a rerun


def _inside(density: CopulaDensity, run: Run) -> Bools:
    """Whether each draw meets the restriction, as (chains, draws)."""
    return np.isfinite(density.restricted_logps(run.stacked_draws)).reshape(run.draws.shape[:2])


def _kept(run: Run, inside: Bools) -> Run:
    """The draws inside. Evenly spaced repeats of a chain's own make up its length."""
    if not inside.any():
        raise SpecError(
            "Every draw was a mirror image, with error rates that sum to over 1. PPO does not fit "
            'these data: use likelihood="agnostic".'
        )
    positions = np.arange(inside.size).reshape(inside.shape)
    picks = []
    for chain_positions, chain_inside in zip(positions, inside, strict=True):
        # A chain that was never inside borrows from the others.
        candidates = chain_positions[chain_inside] if chain_inside.any() else positions[inside]
        picks.append(evenly_spaced(candidates, len(chain_positions)))
    return run.picked(np.array(picks))


def within_restriction(density: CopulaDensity, run: Run) -> Run:
    """The run without any draws beyond the wall."""
    if not density.has_mirror:
        return run
    return _kept(run, _inside(density, run))


def _with_steeper_wall(density: CopulaDensity, draws_beyond: Floats) -> CopulaDensity:
    """The density with a narrower wall: the further the draws overran it, the narrower."""
    width = density.inputs.wall_width
    overrun = np.median(at_each(density.excess, draws_beyond))
    narrowing = float(np.clip(_WANTED_OVERRUN * width / overrun, *_NARROWING))
    return density.restricted(width * narrowing)


def run_inside(
    density: CopulaDensity, centre: Floats, root: Floats, settings: Settings, seed: int
) -> Run:
    """`run_chains` within any wall. If the chains overrun it, they run again with a steeper one.

    Parameters
    ----------
    density : CopulaDensity
        The log posterior, already `restricted` if it needs a wall.
    centre, root : arrays (p,) and (p, r)
        The chains move in x, where θ = centre + root @ x.
    settings : Settings
        The sampler's arguments.
    seed : int
        Every rerun uses the same one.
    """
    run = run_chains(density, centre, root, settings, seed)
    if not density.has_mirror:
        return run
    # Another sampler need not call this density's kernel, which is what sets `wall_reached`.
    may_have_crossed = settings.runner or density.inputs.wall_reached[0]
    if not may_have_crossed:
        return run
    inside = _inside(density, run)
    for _ in range(_MOST_RERUNS):
        if inside.mean() >= 1 - _MOST_BEYOND:
            break
        density = _with_steeper_wall(density, run.draws[~inside])
        run = run_chains(density, centre, root, settings, seed)
        inside = _inside(density, run)
    return _kept(run, inside)
