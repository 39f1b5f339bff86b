"""Metropolis jumps that carry draws between the arms of a posterior.

With weak data, either equation can explain the noes while the other's coefficients wander off. The
posterior then has two mirror-image arms that meet in a narrow neck, often with no mode in either.
No one step size suits all three, so NUTS seldom enters the smaller arm, and sticks there when it
does. An independence proposal has no neck to pass. Each jump leaves the posterior unchanged, so a
poor proposal costs time but not accuracy.
"""

from collections.abc import Callable

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.wall import run_inside
from bayes_ppo.inference.diagnostics import MOST_R_HAT, effective_size, r_hat
from bayes_ppo.inference.nuts import Run, Settings
from bayes_ppo.inference.proposal import Proposal, scatter

LogDensity = Callable[[Floats], Floats]  # the log density at each of many points
_PARTS = 6  # of the mixture, for each arm
_REFITS = 3
_POINTS = 5000
_JUMPS = 12
_RARE_VISITS = 0.003  # chains that mix well and cross the neck this seldom need no jumps
_TILT = 4.0  # keeps a pilot chain in the minor arm, in log odds for each unit of probit index
_LEAST_EFFICIENCY = 0.02
_MOST_PARAMETERS = 50  # beyond this, a mixture has too much to learn from a few thousand points


def arm_direction(target: CopulaDensity) -> Floats:
    """The vector whose product with θ is the mean reporting index less participation's.

    That difference is on the probit scale, and its sign says which arm θ is in.
    """
    layout, rows = target.layout, target.every_row
    means, direction = rows.columns @ rows.weights / rows.weights.sum(), np.zeros(layout.size)
    for name, sign in (("reporting", 1), ("participation", -1)):
        direction[layout.blocks[name]] = sign * means[layout.blocks[name]]
    return direction / layout.spec.link_scale


def learn_proposal(
    density: LogDensity, draws: Floats, pilot: Floats, rng: np.random.Generator
) -> Proposal | None:
    """A mixture like the posterior, or None if too few of its jumps would be accepted.

    It starts from the chains' `draws` and from `pilot` draws in the other arm, which keep a quarter
    of the weight. It is then refitted to its own importance samples (Cappé and others, 2008).
    """
    proposal = scatter([draws, pilot], _PARTS, rng)
    # Each batch counts by its effective size, which for these slow chains is about a tenth.
    pool, masses = draws, np.full(len(draws), 0.1)
    for refit in range(_REFITS + 1):
        of_pilot = np.full(len(pilot), masses.sum() / 3 / len(pilot))
        proposal = proposal.refitted(np.vstack([pool, pilot]), np.append(masses, of_pilot))
        if refit == _REFITS:
            break
        points = proposal.draw(_POINTS, rng)
        logs = density(points) - proposal.log_density(points)
        cap = np.sort(logs)[-20]  # no one point may take over a part
        weights = np.exp(np.minimum(logs - cap, 0)) if cap > -np.inf else np.zeros(_POINTS)
        if weights.sum() ** 2 <= _LEAST_EFFICIENCY * _POINTS * (weights @ weights):
            return None
        pool = np.vstack([pool, points])
        masses = np.append(masses, weights * weights.sum() / (weights @ weights))
    return proposal


def jump(
    density: LogDensity, proposal: Proposal, draws: Floats, logps: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The draws and their log densities, after several independence Metropolis steps each."""
    draws, logps = draws.copy(), logps.copy()
    ratios = logps - proposal.log_density(draws)
    for _ in range(_JUMPS):
        points = proposal.draw(len(draws), rng)
        of_points = density(points)
        offered = of_points - proposal.log_density(points)
        moved = offered + rng.standard_exponential(len(draws)) > ratios
        draws[moved], logps[moved] = points[moved], of_points[moved]
        ratios[moved] = offered[moved]
    return draws, logps


def with_jumps(
    target: CopulaDensity, mode: Floats, root: Floats, run: Run, settings: Settings, seed: int
) -> Run:
    """The run after jumps, if its chains crossed the neck or mixed slowly.

    Its statistics other than the log density still describe the NUTS transitions.
    """
    small = target.layout.size <= min(_MOST_PARAMETERS, len(run.pooled) / 20)
    if not (small and target.setup.spec.likelihood in ("po", "ppo")):
        return run
    direction = arm_direction(target)
    share, draws = np.mean(run.pooled @ direction > 0), run.draws @ target.layout.linear.T
    mixed = effective_size(draws).min() >= len(run.pooled) / 8 and r_hat(draws).max() <= MOST_R_HAT
    if min(share, 1 - share) < _RARE_VISITS and mixed:
        return run

    tilted = target.tilted(_TILT * direction * (1 if share < 0.5 else -1))
    pilot = run_inside(tilted, mode, root, settings.pilot(), seed).pooled
    rng, density = np.random.default_rng([seed, 1]), target.restricted_logps
    if (proposal := learn_proposal(density, run.pooled, pilot, rng)) is None:
        return run
    moved, logps = jump(density, proposal, run.pooled, density(run.pooled), rng)
    return Run(
        moved.reshape(run.draws.shape), run.stats | {"lp": logps.reshape(run.draws.shape[:2])}
    )
