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
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.inference.proposal import Proposal, scatter
from bayes_ppo.inference.run import Run

LogDensity = Callable[[Floats], Floats]  # the log density at each of many points

_MOST_PARAMETERS = 50  # beyond this, a mixture has too much to learn from a few thousand points
_LEAST_DRAWS_PER_PARAMETER = 20
_RARE_VISITS = 0.003  # chains that mix well and cross the neck this seldom need no jumps
_WELL_MIXED = 1 / 8  # the effective size of chains that mix well, as a share of their draws
_TILT = 4.0  # keeps a pilot chain in the minor arm, in log odds for each unit of probit index

_COMPONENTS_PER_ARM = 6
_IMPORTANCE_SAMPLES = 3
_POINTS = 5000  # in each importance sample
_CAPPED_POINTS = 20  # so many share the largest weight, so that no one takes over a component
_LEAST_EFFICIENCY = 0.02  # an importance sample's effective size, as a share of its points
_CHAIN_EFFICIENCY = 0.1  # about the same share for these slow chains
_JUMPS = 12


def arm_direction(density: CopulaDensity) -> Floats:
    """The vector whose product with θ is the mean reporting index less participation's.

    That difference is on the probit scale, and its sign says which arm θ is in.
    """
    layout = density.layout
    rows = density.every_row
    mean_regressors = rows.columns @ rows.weights / rows.weights.sum()
    reporting = layout.blocks["reporting"]
    participation = layout.blocks["participation"]
    direction = np.zeros(layout.size)
    direction[reporting] = mean_regressors[reporting]
    direction[participation] = -mean_regressors[participation]
    return direction / layout.spec.link_scale


def _importance_weights(density: LogDensity, proposal: Proposal, points: Floats) -> Floats:
    """Truncated importance weights for points from the proposal, scaled so the largest is 1."""
    log_ratios = density(points) - proposal.log_density(points)
    cap = np.sort(log_ratios)[-_CAPPED_POINTS]
    if cap > -np.inf:
        return np.exp(np.minimum(log_ratios - cap, 0))
    return np.zeros(len(points))


def learn_proposal(
    density: LogDensity, draws: Floats, pilot: Floats, rng: np.random.Generator
) -> Proposal | None:
    """A mixture like the posterior, or None if too few of its jumps would be accepted.

    It starts from the draws, and is then refitted to its own importance samples (Cappé and others,
    2008). Each batch of points counts by its effective size, (Σw)² / Σw².

    Parameters
    ----------
    density : callable
        The log posterior at each of many points.
    draws : array (n, p)
        The chains' draws.
    pilot : array (m, p)
        Draws in the other arm, which keep a quarter of the weight throughout.
    rng : Generator
    """

    def refitted(mixture: Proposal, points: Floats, masses: Floats) -> Proposal:
        pilot_masses = np.full(len(pilot), masses.sum() / 3 / len(pilot))
        return mixture.refitted(np.vstack([points, pilot]), np.append(masses, pilot_masses))

    points = draws
    masses: Floats = np.full(len(draws), _CHAIN_EFFICIENCY)
    proposal = scatter([draws, pilot], _COMPONENTS_PER_ARM, rng)
    proposal = refitted(proposal, points, masses)
    for _ in range(_IMPORTANCE_SAMPLES):
        proposed = proposal.draw(_POINTS, rng)
        weights = _importance_weights(density, proposal, proposed)
        sum_of_squares = weights @ weights
        if weights.sum() ** 2 <= _LEAST_EFFICIENCY * _POINTS * sum_of_squares:
            return None
        points = np.vstack([points, proposed])
        masses = np.append(masses, weights * weights.sum() / sum_of_squares)
        proposal = refitted(proposal, points, masses)
    return proposal


def jump(
    density: LogDensity, proposal: Proposal, draws: Floats, logps: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The draws and their log densities, after several independence Metropolis steps each.

    With w the ratio of the posterior density to the proposal's, a step is accepted with probability
    min(1, w(proposed) / w(current)).

    Parameters
    ----------
    density : callable
        The log posterior at each of many points.
    proposal : Proposal
    draws : array (n, p)
        Where the steps start. They are left unchanged.
    logps : array (n,)
        The log posterior at each draw.
    rng : Generator
    """
    draws = draws.copy()
    logps = logps.copy()
    log_ratios = logps - proposal.log_density(draws)
    for _ in range(_JUMPS):
        proposed = proposal.draw(len(draws), rng)
        proposed_logps = density(proposed)
        proposed_log_ratios = proposed_logps - proposal.log_density(proposed)
        # An exponential variate is minus the log of a uniform one.
        accepted = proposed_log_ratios + rng.standard_exponential(len(draws)) > log_ratios
        draws[accepted] = proposed[accepted]
        logps[accepted] = proposed_logps[accepted]
        log_ratios[accepted] = proposed_log_ratios[accepted]
    return draws, logps


def _mixed_well(density: CopulaDensity, run: Run) -> bool:
    reported = run.draws @ density.layout.linear.T
    enough_draws = effective_size(reported).min() >= _WELL_MIXED * len(run.stacked_draws)
    return bool(enough_draws and r_hat(reported).max() <= MOST_R_HAT)


def with_jumps(
    density: CopulaDensity, mode: Floats, root: Floats, run: Run, settings: Settings, seed: int
) -> Run:
    """The run after jumps, if its chains crossed the neck or mixed slowly.

    Its statistics other than the log density still describe the NUTS transitions.

    Parameters
    ----------
    density : CopulaDensity
        The log posterior that was sampled.
    mode, root : arrays (p,) and (p, r)
        The run's centre and covariance root, which a pilot in the minor arm uses too.
    run : Run
    settings : Settings
        The run's arguments, from which the pilot's follow.
    seed : int
    """
    draws = run.stacked_draws
    most_parameters = min(_MOST_PARAMETERS, len(draws) / _LEAST_DRAWS_PER_PARAMETER)
    has_arms = density.setup.spec.likelihood in ("po", "ppo")
    if density.layout.size > most_parameters or not has_arms:
        return run
    direction = arm_direction(density)
    positive_share = np.mean(draws @ direction > 0)
    minor_share = min(positive_share, 1 - positive_share)
    if _mixed_well(density, run) and minor_share < _RARE_VISITS:
        return run

    towards_minor_arm = direction if positive_share < 0.5 else -direction
    tilted = density.tilted(_TILT * towards_minor_arm)
    pilot = run_inside(tilted, mode, root, settings.pilot(), seed).stacked_draws
    rng = np.random.default_rng([seed, 1])
    proposal = learn_proposal(density.restricted_logps, draws, pilot, rng)
    if proposal is None:
        return run
    logps = density.restricted_logps(draws)
    draws, logps = jump(density.restricted_logps, proposal, draws, logps, rng)
    stats = run.stats | {"lp": logps.reshape(run.draws.shape[:2])}
    return Run(draws.reshape(run.draws.shape), stats)
