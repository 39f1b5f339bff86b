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
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.sampling.proposal import Proposal, scatter

Heights = Callable[[Floats], Floats]  # the log density at each of many points
_PARTS = 6  # of the mixture, for each arm
_REFITS = 3
_POINTS = 5000
_JUMPS = 12
_LEAST_EFFICIENCY = 0.02
_MOST_PARAMETERS = 50  # beyond this, a mixture has too much to learn from a few thousand points


def can_jump(target: Target, count: int) -> bool:
    """Whether the model has a mirror image, and is small enough to learn from `count` draws."""
    small = target.layout.size <= min(_MOST_PARAMETERS, count / 20)
    return small and target.setup.spec.likelihood in ("po", "ppo")


def arm_direction(target: Target) -> Floats:
    """The vector whose product with θ is the mean reporting index less participation's.

    That difference is on the probit scale, and its sign says which arm θ is in.
    """
    layout, rows = target.layout, target.every_row
    means, direction = rows.columns @ rows.weights / rows.weights.sum(), np.zeros(layout.size)
    for name, sign in (("reporting", 1), ("participation", -1)):
        direction[layout.blocks[name]] = sign * means[layout.blocks[name]]
    return direction / layout.spec.link_scale


def learn_proposal(
    density: Heights, draws: Floats, scouts: Floats, rng: np.random.Generator
) -> Proposal | None:
    """A mixture like the posterior, or None if too few of its jumps would be accepted.

    It starts from the chains' `draws` and from `scouts` in the other arm, and is refitted to its
    own importance samples (Cappé and others, 2008). The scouts keep a quarter of the weight.
    """
    proposal = scatter([draws, scouts], _PARTS, rng)
    # Each batch counts by its effective size, which for these slow chains is about a tenth.
    pool, masses = draws, np.full(len(draws), 0.1)
    for refit in range(_REFITS + 1):
        of_scouts = np.full(len(scouts), masses.sum() / 3 / len(scouts))
        proposal = proposal.refitted(np.vstack([pool, scouts]), np.append(masses, of_scouts))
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
    density: Heights, proposal: Proposal, draws: Floats, heights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The draws and their log densities, after several independence Metropolis steps each."""
    draws, heights = draws.copy(), heights.copy()
    ratios = heights - proposal.log_density(draws)
    for _ in range(_JUMPS):
        points = proposal.draw(len(draws), rng)
        of_points = density(points)
        offered = of_points - proposal.log_density(points)
        moved = offered + rng.standard_exponential(len(draws)) > ratios
        draws[moved], heights[moved] = points[moved], of_points[moved]
        ratios[moved] = offered[moved]
    return draws, heights
