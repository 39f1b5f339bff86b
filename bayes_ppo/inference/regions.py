"""Telling modes apart, and following chains only while they are in one of them.

A chain that is recorded only inside a region is a Markov chain for the posterior within it. So one
that strays to another mode, which has a run of its own, is no fault in this mode's draws.
"""

from collections.abc import Sequence

import numpy as np

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.inference.nuts import Run

Shape = tuple[Floats, Floats]  # a normal distribution's centre, and a root of its covariance
_FEWEST = 20


def region_of(points: Floats, shapes: Sequence[Shape]) -> Ints:
    """The shape under which each point is likeliest."""
    distances = []
    for centre, root in shapes:
        factor = np.linalg.cholesky(root @ root.T)
        squares = np.sum(((points - centre) @ np.linalg.inv(factor).T) ** 2, axis=-1)
        distances.append(squares / 2 + np.log(np.diag(factor)).sum())
    return np.argmin(distances, axis=0)


def long_visits(inside: Bools) -> Bools:
    """`inside`, as (chains, draws), for only the chains that spent long in the region."""
    counts = inside.sum(axis=1, keepdims=True)
    return inside & (counts >= counts.max() / 2)


def within_region(run: Run, inside: Bools) -> Run:
    """The draws within a mode's region, in chains of one length; or the run, if too few."""
    positions = np.arange(inside.size).reshape(inside.shape)
    pools = [
        own[kept] for own, kept in zip(positions, long_visits(inside), strict=True) if kept.any()
    ]
    length = min(map(len, pools), default=0)
    if length < _FEWEST:
        return run
    return run.picked(np.array([pool[np.arange(length) * len(pool) // length] for pool in pools]))
