"""Joining runs that were started at different modes.

The parameter space is split into one region per run. Bridge sampling (Meng and Wong, 1996)
estimates each region's posterior mass, and the final chains take their draws from the regions in
those proportions. That is valid whether or not the chains ever crossed between modes.
"""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.diagnostics import LEAST_ESS, MOST_R_HAT, effective_size, r_hat
from bayes_ppo.inference.nuts import Run, end_to_end
from bayes_ppo.inference.regions import Shape, long_visits, region_of, within_region

_AGREEMENT = 1.02  # the R-hat under which chains are taken to have been to the same places
_PROPOSALS = 3000


def _log_mass(
    target: CopulaDensity,
    inside: Floats,
    region: int,
    shapes: list[Shape],
    rng: np.random.Generator,
) -> float:
    """The log posterior mass of one region, up to a constant, from the draws `inside` it."""
    fitting, testing = inside[::2], inside[1::2][:_PROPOSALS]
    if len(fitting) < 3 * inside.shape[1]:
        return -np.inf  # its own chains left it, so it holds next to nothing
    proposal = multivariate_t(fitting.mean(axis=0), np.cov(fitting.T), df=10, seed=rng)
    proposed = proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1)
    of_draws, of_proposed = (
        target.restricted_logps(points) - proposal.logpdf(points) for points in (testing, proposed)
    )
    of_proposed[region_of(proposed, shapes) != region] = -np.inf
    log_odds = np.log(len(testing) / _PROPOSALS)
    mass = float(np.median(of_draws))
    for _ in range(100):
        above = logsumexp(of_proposed - np.logaddexp(of_proposed + log_odds, mass))
        below = logsumexp(-np.logaddexp(of_draws + log_odds, mass))
        mass = above - below + log_odds
    return mass


def _has_mixed(draws: Floats) -> bool:
    return bool(r_hat(draws).max() <= MOST_R_HAT and effective_size(draws).min() >= LEAST_ESS)


def join_runs(
    target: CopulaDensity, runs: list[Run], laplace: list[Shape], rng: np.random.Generator
) -> tuple[Run, Floats, list[Run]]:
    """One run for the whole posterior, each mode's share of it, and the chains that it draws on.

    `laplace` has each mode's position and covariance root.
    """
    whole, (chains, length, _) = end_to_end(runs), runs[0].draws.shape
    first = whole.picked(np.arange(chains * len(runs) * length).reshape(chains, -1)[:, :length])
    if r_hat(np.concatenate([run.draws for run in runs])).max() < _AGREEMENT:
        # The chains went to the same places from every start, so the first run saw it all.
        counts = np.bincount(region_of(runs[0].pooled, laplace), minlength=len(runs))
        return first, counts / counts.sum(), runs[:1]

    shapes = []
    for j, (run, (_, root)) in enumerate(zip(runs, laplace, strict=True)):
        agree = r_hat(run.draws).max() < _AGREEMENT
        pooled = (run if agree else within_region(run, region_of(run.draws, laplace) == j)).pooled
        spread = np.cov(pooled.T) + 1e-3 * root @ root.T
        shapes.append((pooled.mean(axis=0), np.linalg.cholesky(spread)))
    draws, regions = whole.draws, region_of(whole.draws, shapes)
    # A region's own run describes it. Other runs may have only brushed its edge.
    own = np.hstack([long_visits(r == j) for j, r in enumerate(np.hsplit(regions, len(runs)))])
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
    # A chain that strayed to another region must agree with that region's own, however little mass
    # they found there: it may have come upon a mode that the search missed.
    stats = {name: np.vstack([run.stats[name] for run in runs]) for name in runs[0].stats}
    every = Run(np.concatenate([run.draws for run in runs]), stats)
    visits = np.vstack(np.hsplit(regions, len(runs)))
    of_used = visits[np.isin(np.arange(len(visits)) // chains, used)]
    judged = {*used, *(np.bincount(chain).argmax() for chain in of_used)}
    parts = [within_region(every, visits == j) for j in sorted(judged)]
    # Interleaving the modes would hide their chains' faults from ArviZ and from the plots. So
    # unless each has mixed, each stays in one block, as it would in a chain that seldom crosses.
    if not all(_has_mixed(part.draws @ target.layout.linear.T) for part in parts):
        picks = np.take_along_axis(picks, np.argsort(regions.ravel()[picks], kind="stable"), axis=1)
    return whole.picked(picks), weights, parts
