"""Sampling from one mode with as much effort as its shape calls for."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.density.base import Density
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.sampling.diagnostics import MOST_R_HAT, effective_size, r_hat
from bayes_ppo.estimators.sampling.jumps import (
    Heights,
    arm_direction,
    can_jump,
    jump,
    learn_proposal,
)
from bayes_ppo.estimators.sampling.nuts import (
    Run,
    Settings,
    end_to_end,
)
from bayes_ppo.estimators.sampling.proposal import Proposal
from bayes_ppo.estimators.sampling.regions import Home, at_home
from bayes_ppo.estimators.sampling.wall import run_inside

_MOST_RUNS = 5
# The push that holds a scout in the smaller arm, in log odds for each unit of probit index.
_TILT = 4.0


def _thinned(runs: list[Run]) -> Run:
    """Several runs end to end, thinned to the length of one."""
    whole = end_to_end(runs)
    return whole.picked(
        np.arange(len(whole.pooled)).reshape(whole.draws.shape[:2])[:, :: len(runs)]
    )


def _mixed_well(target: Density, run: Run, home: Home | None = None) -> bool:
    """Whether a quarter of the draws are effective, and R-hat is as low as their number allows."""
    draws, total = at_home(run, home).draws @ target.layout.linear.T, len(run.pooled)
    limit = 1 + (MOST_R_HAT - 1) * max(1, 4000 / total)
    return bool(effective_size(draws).min() >= total / 4 and r_hat(draws).max() <= limit)


def _stuck(run: Run) -> bool:
    """Whether the chains are stuck apart. Fresh starts would shuffle them, and fool R-hat."""
    return bool(r_hat(run.draws, "split").max() > 1.2)


def _other_arm(target: Target, run: Run) -> Floats | None:
    """The way to the less visited arm, if the chains crossed the neck or mixed slowly."""
    direction = arm_direction(target)
    share = np.mean(run.pooled @ direction > 0)
    if share in (0, 1) and _mixed_well(target, run):
        return None
    return direction if share < 0.5 else -direction


def _nearly_normal(target: Density, centre: Floats, root: Floats, seed: int) -> bool:
    """Whether the log density is close to Laplace's approximation on draws from the latter."""
    noise = np.random.default_rng(seed).standard_normal((100, len(centre)))
    gaps = [target(centre + root @ x)[0] + x @ x / 2 for x in noise]
    return bool(np.isfinite(gaps).all() and np.std(gaps) < 1)


def _whiten_by(draws: Floats, guide: Floats) -> tuple[Floats, Floats]:
    """The centre and covariance root of some draws, leaning on `guide` while they are few."""
    trust = len(draws) / (len(draws) + 10 * len(guide))
    return draws.mean(axis=0), np.linalg.cholesky(
        trust * np.cov(draws.T) + (1 - trust) * guide @ guide.T
    )


def _pilot(target: Density, centre: Floats, guide: Floats, settings: Settings, seed: int) -> Run:
    short = replace(
        settings, draws=min(settings.draws, 400), tune=150, target_accept=0.8, runner=None
    )
    return run_inside(target, centre, guide, None, short, seed)


def _jumped(density: Heights, proposal: Proposal, run: Run, rng: np.random.Generator) -> Run:
    """The run after its jumps. Its other statistics still describe the NUTS transitions."""
    draws, heights = jump(density, proposal, run.pooled, run.stats["lp"].ravel(), rng)
    lp = heights.reshape(run.draws.shape[:2])
    return Run(draws.reshape(run.draws.shape), run.stats | {"lp": lp})


def sample_mode(
    target: Density,
    mode: Floats,
    guide: Floats,
    settings: Settings,
    seed: int,
    home: Home | None = None,
) -> Run:
    """Sample from starts around a mode whose covariance root is about `guide`.

    A posterior that is far from normal gets a pilot run and shorter steps. After a divergence the
    run is repeated with shorter steps still, unless the user set `target_accept`. If the chains
    mix slowly, further runs are added and the whole is thinned to the length asked for. One of
    several modes has a `home`, and is judged by the draws there. One that is alone may have a
    mirror-image arm, which is scouted and reached by jumps.
    """
    if not settings.runner:
        target.go_single(mode, guide)
    settings = settings.for_density(target)
    normal = target.is_smooth or _nearly_normal(target, mode, guide, seed)
    centre, root, starts, accept = mode, guide, None, target.first_accept
    settings = replace(settings, tune=settings.tune or (150 if normal else 300))

    def say(message: str) -> None:
        if settings.progressbar:
            print(message, file=sys.stderr)

    if not normal:
        say("The posterior is far from normal: learning its shape first.")
        starts = at_home(_pilot(target, mode, guide, settings, seed), home).pooled
        (centre, root), accept = _whiten_by(starts, guide), 0.93
    armed = target if home is None and isinstance(target, Target) else None
    unscouted = armed and starts is not None and can_jump(armed, len(starts))
    rng, proposal = np.random.default_rng([seed, 1]), None
    density = partial(target.heights, cores=settings.threads)
    kept: list[Run] = []
    discarded: list[int] = []
    for attempt in range(1, _MOST_RUNS + 1):
        chosen = replace(settings, target_accept=settings.target_accept or accept)
        run = run_inside(target, centre, root, starts, chosen, seed + attempt)
        own = at_home(run, home)
        last = attempt == _MOST_RUNS or _stuck(own)
        if run.stats["diverging"].any() and not (last or settings.target_accept or accept > 0.99):
            say("Some transitions diverged: sampling again with shorter steps.")
            discarded.append(run.divergences)
            accept = 1 - (1 - accept) / 3
        else:
            if armed and unscouted and (direction := _other_arm(armed, run)) is not None:
                say("Looking for a mirror-image arm of the posterior.")
                scouts = _pilot(armed.tilted(_TILT * direction), mode, guide, settings, seed).pooled
                proposal, unscouted = learn_proposal(density, run.pooled, scouts, rng), False
            if proposal:
                run = own = _jumped(density, proposal, run, rng)
            kept.append(run)
            if attempt == _MOST_RUNS or _stuck(own) or _mixed_well(target, _thinned(kept), home):
                break
            say("The chains mix slowly: running them for longer, and thinning.")
        starts = own.pooled
        centre, root = _whiten_by(starts, guide)
    return replace(_thinned(kept), discarded=tuple(discarded))
