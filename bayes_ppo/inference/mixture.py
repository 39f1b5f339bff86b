"""Joining runs that were started at different modes.

The parameter space is split into one region per run. Bridge sampling (Meng and Wong, 1996)
estimates each region's posterior mass, and the final chains take their draws from the regions in
those proportions. That is valid whether or not the chains ever crossed between modes.

Most arrays here are laid end to end, as (chains, runs × draws): each chain of the first run is
followed by the same chain of the next. A pick is a position in such an array once flattened.
"""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.diagnostics import LEAST_ESS, MOST_R_HAT, effective_size, r_hat
from bayes_ppo.inference.regions import (
    Shape,
    evenly_spaced,
    long_visits,
    region_of,
    within_region,
)
from bayes_ppo.inference.run import Run, end_to_end

_AGREEMENT = 1.02  # the R-hat under which chains are taken to have been to the same places
_PROPOSALS = 3000
_PROPOSAL_DF = 10
_BRIDGE_ITERATIONS = 100
_LEAST_DRAWS_PER_PARAMETER = 3  # to fit a proposal
_RIDGE = 1e-3  # the share of Laplace's covariance that keeps a region's own positive definite


def _log_mass(
    density: Density,
    draws: Floats,
    region: int,
    shapes: list[Shape],
    rng: np.random.Generator,
) -> float:
    """The log posterior mass of one region, up to a constant.

    This is Meng and Wong's iteration for the optimal bridge. With w the ratio of the posterior
    density to a proposal's, and s the number of draws for each proposed point, the mass m solves

        m = mean over proposed points of w / (sw + m)  ÷  mean over draws of 1 / (sw + m).

    Parameters
    ----------
    density : Density
        The log posterior.
    draws : array (n, p)
        Posterior draws inside the region. Half fit the proposal, and half enter the estimate.
    region : int
        The region's position in `shapes`.
    shapes : list of Shape
        The normal distributions that define all the regions.
    rng : Generator
    """
    fitting = draws[::2]
    testing = draws[1::2][:_PROPOSALS]
    if len(fitting) < _LEAST_DRAWS_PER_PARAMETER * draws.shape[1]:
        return -np.inf  # its own chains left it, so it holds next to nothing
    proposal = multivariate_t(fitting.mean(axis=0), np.cov(fitting.T), df=_PROPOSAL_DF, seed=rng)
    proposed = proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1)
    draw_log_ratios = density.restricted_logps(testing) - proposal.logpdf(testing)
    proposed_log_ratios = density.restricted_logps(proposed) - proposal.logpdf(proposed)
    proposed_log_ratios[region_of(proposed, shapes) != region] = -np.inf

    log_odds = np.log(len(testing) / _PROPOSALS)
    log_mass = float(np.median(draw_log_ratios))
    for _ in range(_BRIDGE_ITERATIONS):
        numerator = logsumexp(
            proposed_log_ratios - np.logaddexp(proposed_log_ratios + log_odds, log_mass)
        )
        denominator = logsumexp(-np.logaddexp(draw_log_ratios + log_odds, log_mass))
        log_mass = numerator - denominator + log_odds
    return log_mass


def _chains_agree(draws: Floats) -> bool:
    return bool(r_hat(draws).max() < _AGREEMENT)


def _has_mixed(draws: Floats) -> bool:
    return bool(r_hat(draws).max() <= MOST_R_HAT and effective_size(draws).min() >= LEAST_ESS)


def _sampled_shapes(runs: list[Run], laplace: list[Shape]) -> list[Shape]:
    """Each mode's shape from its run; if the chains disagree, from their draws near the mode."""
    shapes = []
    for mode, run in enumerate(runs):
        if _chains_agree(run.draws):
            draws = run.stacked_draws
        else:
            draws = within_region(run, region_of(run.draws, laplace) == mode).stacked_draws
        _, laplace_root = laplace[mode]
        covariance = np.cov(draws.T) + _RIDGE * laplace_root @ laplace_root.T
        shapes.append((draws.mean(axis=0), np.linalg.cholesky(covariance)))
    return shapes


def _home_draws(regions: Ints, run_count: int) -> list[Bools]:
    """For each region, which of the end-to-end draws describe it.

    Only a region's own run does. Other runs may have only brushed its edge.
    """
    by_run = np.hsplit(regions, run_count)
    at_home = np.hstack([long_visits(visited == mode) for mode, visited in enumerate(by_run)])
    return [at_home & (regions == mode) for mode in range(run_count)]


def _pick_in_proportion(
    home_draws: list[Bools], weights: Floats, length: int, rng: np.random.Generator
) -> Ints:
    """Picks, as (chains, length), that visit each region in proportion to its mass.

    Parameters
    ----------
    home_draws : list of arrays (chains, runs × draws)
        For each region, the draws that may stand for it.
    weights : array (runs,)
        Each region's share of the posterior.
    length : int
        The draws wanted in each chain.
    rng : Generator
    """
    positions = np.arange(home_draws[0].size).reshape(home_draws[0].shape)
    picks = np.empty((len(positions), length), dtype=int)
    for chain in range(len(positions)):
        wanted_regions = rng.choice(len(weights), length, p=weights)
        for region in np.unique(wanted_regions):
            usable = home_draws[region]
            candidates = positions[chain][usable[chain]]
            if len(candidates) <= length / 10:  # this chain was hardly there, so borrow from all
                candidates = rng.permutation(positions[usable])
            slots = wanted_regions == region
            picks[chain, slots] = evenly_spaced(candidates, int(slots.sum()))
    return picks


def _chains_to_judge(runs: list[Run], regions: Ints, picks: Ints) -> list[Run]:
    """For each region that bears on the result, the chains of all runs while they were in it.

    A chain that strayed to another region must agree with that region's own, however little mass
    they found there: it may have come upon a mode that the search missed.
    """
    chains, length, _ = runs[0].draws.shape
    stats = {name: np.vstack([run.stats[name] for run in runs]) for name in runs[0].stats}
    all_chains = Run(np.concatenate([run.draws for run in runs]), stats)
    regions_by_chain = np.vstack(np.hsplit(regions, len(runs)))
    run_of_chain = np.arange(len(regions_by_chain)) // chains

    used_runs = np.unique(picks % regions.shape[1] // length)
    judged_regions = set(used_runs)
    for visited in regions_by_chain[np.isin(run_of_chain, used_runs)]:
        judged_regions.add(np.bincount(visited).argmax())
    return [
        within_region(all_chains, regions_by_chain == region) for region in sorted(judged_regions)
    ]


def join_runs(
    density: Density, runs: list[Run], laplace: list[Shape], rng: np.random.Generator
) -> tuple[Run, Floats, list[Run]]:
    """Join one run for each mode into one run for the whole posterior.

    Parameters
    ----------
    density : Density
        The log posterior.
    runs : list of Run
        One for each mode, all of one shape.
    laplace : list of Shape
        Each mode's position and covariance root.
    rng : Generator

    Returns
    -------
    run : Run
        As long as each of `runs`.
    weights : array (runs,)
        Each mode's share of the posterior.
    parts : list of Run
        The chains that it draws on, by which its mixing is to be judged.
    """
    joined = end_to_end(runs)
    chains, length, _ = runs[0].draws.shape
    positions = np.arange(chains * len(runs) * length).reshape(chains, -1)
    first_run = joined.picked(positions[:, :length])
    if _chains_agree(np.concatenate([run.draws for run in runs])):
        # The chains went to the same places from every start, so the first run saw it all.
        counts = np.bincount(region_of(runs[0].stacked_draws, laplace), minlength=len(runs))
        return first_run, counts / counts.sum(), runs[:1]

    shapes = _sampled_shapes(runs, laplace)
    regions = region_of(joined.draws, shapes)
    home_draws = _home_draws(regions, len(runs))
    log_masses = [
        _log_mass(density, joined.draws[usable], region, shapes, rng)
        for region, usable in enumerate(home_draws)
    ]
    if not np.isfinite(log_masses).any():
        return first_run, np.full(len(runs), 1 / len(runs)), runs  # too few draws to weigh
    weights = softmax(log_masses)

    picks = _pick_in_proportion(home_draws, weights, length, rng)
    parts = _chains_to_judge(runs, regions, picks)
    # Interleaving the modes would hide their chains' faults from ArviZ and from the plots. So
    # unless each has mixed, each stays in one block, as it would in a chain that seldom crosses.
    if not all(_has_mixed(part.draws @ density.layout.linear.T) for part in parts):
        by_region = np.argsort(regions.ravel()[picks], kind="stable")
        picks = np.take_along_axis(picks, by_region, axis=1)
    return joined.picked(picks), weights, parts
