"""Joining runs that were started at different modes.

The parameter space is split into one region per run. Bridge sampling (Meng and Wong, 1996)
estimates each region's posterior mass, and the final chains take their draws from the regions in
those proportions. That is valid whether or not the chains ever crossed between modes.
"""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, multivariate_t

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.sampling.diagnostics import r_hat
from bayes_ppo.estimators.sampling.nuts import Run, end_to_end

_PROPOSALS = 3000


def _log_mass(
    target: Target, inside: Floats, region: int, shapes: list[object], rng: np.random.Generator
) -> float:
    """The log posterior mass of one region, up to a constant, from the draws `inside` it."""
    fitting, testing = inside[::2], inside[1::2][:_PROPOSALS]
    if len(fitting) < 3 * inside.shape[1]:
        return -np.inf  # its own chains left it, so it holds next to nothing
    proposal = multivariate_t(fitting.mean(axis=0), np.cov(fitting.T), df=10, seed=rng)
    proposed = proposal.rvs(_PROPOSALS)
    of_draws, of_proposed = (
        target.heights(points) - proposal.logpdf(points) for points in (testing, proposed)
    )
    of_proposed[_region(proposed, shapes) != region] = -np.inf
    log_odds = np.log(len(testing) / _PROPOSALS)
    mass = float(np.median(of_draws))
    for _ in range(100):
        above = logsumexp(of_proposed - np.logaddexp(of_proposed + log_odds, mass))
        below = logsumexp(-np.logaddexp(of_draws + log_odds, mass))
        mass = above - below + log_odds
    return mass


def _region(points: Floats, shapes: list) -> Ints:
    return np.argmax([shape.logpdf(points) for shape in shapes], axis=0)


def join_runs(
    target: Target, runs: list[Run], laplace: list[tuple[Floats, Floats]], rng: np.random.Generator
) -> tuple[Run, Floats, list[Run]]:
    """One run for the whole posterior, each mode's share of it, and the runs that it draws on.

    `laplace` has each mode's position and covariance root.
    """
    whole, (chains, length, size) = end_to_end(runs), runs[0].draws.shape
    first = whole.picked(np.arange(chains * len(runs) * length).reshape(chains, -1)[:, :length])
    if r_hat(np.concatenate([run.draws for run in runs])).max() < 1.02:
        # The chains went to the same places from every start, so the first run saw it all.
        distances = [
            np.sum(np.linalg.solve(root, (runs[0].pooled - centre).T) ** 2, axis=0) / 2
            + np.linalg.slogdet(root)[1]
            for centre, root in laplace
        ]
        counts = np.bincount(np.argmin(distances, axis=0), minlength=len(runs))
        return first, counts / counts.sum(), runs[:1]

    shapes = [
        multivariate_normal(
            run.pooled.mean(axis=0),
            np.cov(run.pooled.T) + 1e-3 * root @ root.T,
            allow_singular=True,
        )
        for run, (_, root) in zip(runs, laplace, strict=True)
    ]
    draws = whole.draws
    regions = _region(draws.reshape(-1, size), shapes).reshape(chains, -1)
    # A region's own run describes it. Other runs may have only brushed its edge.
    own = regions == np.repeat(np.arange(len(runs)), length)
    masses = [
        _log_mass(target, draws[own & (regions == j)], j, shapes, rng) for j in range(len(runs))
    ]
    if not np.isfinite(masses).any():
        return first, np.full(len(runs), 1 / len(runs)), runs  # too few draws to weigh
    weights = softmax(masses)

    picks = np.empty((chains, length), dtype=int)
    positions = np.arange(regions.size).reshape(regions.shape)
    for chain in range(chains):
        wanted = rng.choice(len(runs), length, p=weights)
        for j in np.unique(wanted):
            usable = own & (regions == j)
            pool = positions[chain][usable[chain]]
            pool = pool if len(pool) > length / 10 else rng.permutation(positions[usable])
            count = int((wanted == j).sum())
            picks[chain, wanted == j] = pool[np.arange(count) * len(pool) // count]
    used = np.unique(picks % regions.shape[1] // length)
    return whole.picked(picks), weights, [runs[j] for j in used]
