"""Which noes to audit, and with what chances."""

import numpy as np

from bayes_ppo.arrays import Floats, Ints

_EQUAL_PART = 0.3  # of every chance, so that none is near 0 however wrong the guess behind them
_WORTH_IT = 0.9  # unequal chances must cut the variance by a tenth


def chances(scores: Floats, size: int) -> Floats:
    """Chances in proportion to the scores that add up to `size`, with none above 1."""
    order = np.argsort(-scores)
    remaining = np.cumsum(scores[order][::-1])[::-1]
    factors = (size - np.arange(len(scores))) / remaining
    certain = np.count_nonzero(np.cumprod(factors * scores[order] >= 1))
    return (
        np.ones(len(scores)) if certain >= len(scores) else np.minimum(factors[certain] * scores, 1)
    )


def variance(weights: Floats, risks: Floats, selection: Floats) -> float:
    """That of the audited share, in units of one equally likely draw's."""
    return float(np.sum(weights**2 * risks / selection) / weights.sum() / (weights @ risks))


def selection_scores(weights: Floats, risks: Floats) -> Floats:
    """Neyman's allocation, for outcomes with the variances `risks`; or else equal scores."""
    best = weights * np.sqrt(risks)
    mixed, equal = _EQUAL_PART + (1 - _EQUAL_PART) * best / best.mean(), np.ones(len(best))
    gain = variance(weights, risks, mixed) / variance(weights, risks, equal)
    return mixed if gain < _WORTH_IT else equal


def draw(selection: Floats, clusters: Ints, rng: np.random.Generator) -> Ints:
    """A systematic sample with these chances, which has a fixed size and spreads over clusters."""
    shuffled = rng.permutation(clusters.max() + 1)[clusters]
    order = np.lexsort((rng.random(len(selection)), shuffled))
    ends = np.cumsum(selection[order])
    points = rng.uniform(1e-6, 1 - 1e-6) + np.arange(round(ends[-1]))
    return np.sort(order[np.searchsorted(ends, points)])


def pooled_chances(earlier: Floats, new: Floats, noes: int) -> tuple[Floats, Floats]:
    """The chances to record when a second sample is drawn from the noes that a first one left.

    The first sample and the second (with the first's rows standing for themselves) each give an
    unbiased total. These chances average the two, and are equal if both samples were.
    """
    first, second = len(earlier), len(new)
    if not (first and second):
        return earlier, new
    part = max(second * noes / ((noes - first) * (first + second)), float(new.max()))
    weights = noes / earlier / np.sum(1 / earlier)
    return np.minimum(1 / ((1 - part) * weights + part), 1), new / part
