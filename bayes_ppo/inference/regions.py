"""Telling modes apart, and following chains only while they are in one of them.

A chain that is recorded only inside a region is a Markov chain for the posterior within it. So one
that strays to another mode, which has a run of its own, is no fault in this mode's draws.
"""

from collections.abc import Sequence

import numpy as np

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.inference.run import Run

Shape = tuple[Floats, Floats]  # a normal distribution's centre, and a root of its covariance
_FEWEST_DRAWS = 20  # in each chain


def region_of(points: Floats, shapes: Sequence[Shape]) -> Ints:
    """For each point, the position of the shape whose normal density is highest there."""
    negative_log_densities = []
    for centre, root in shapes:
        cholesky = np.linalg.cholesky(root @ root.T)
        whitened = (points - centre) @ np.linalg.inv(cholesky).T
        log_determinant = np.log(np.diag(cholesky)).sum()
        negative_log_densities.append(np.sum(whitened**2, axis=-1) / 2 + log_determinant)
    return np.argmin(negative_log_densities, axis=0)


def evenly_spaced(positions: Ints, count: int) -> Ints:
    """`count` of the positions, in order and evenly spaced. If they are too few, some repeat."""
    return positions[np.arange(count) * len(positions) // count]


def long_visits(inside: Bools) -> Bools:
    """`inside`, as (chains, draws), for only the chains that spent long in the region.

    Long is at least half as long as the chain that spent longest there.
    """
    counts = inside.sum(axis=1, keepdims=True)
    return inside & (counts >= counts.max() / 2)


def within_region(run: Run, inside: Bools) -> Run:
    """The draws within a mode's region, in chains of one length; or the run, if too few."""
    positions = np.arange(inside.size).reshape(inside.shape)
    visits = []
    for chain_positions, kept in zip(positions, long_visits(inside), strict=True):
        if kept.any():
            visits.append(chain_positions[kept])
    length = min((len(visit) for visit in visits), default=0)
    if length < _FEWEST_DRAWS:
        return run
    return run.picked(np.array([evenly_spaced(visit, length) for visit in visits]))
