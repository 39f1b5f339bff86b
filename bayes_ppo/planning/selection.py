"""Which noes to audit, and with what chances."""

from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints

_EQUAL_PART = 0.3  # of every chance, so that none is near 0 however wrong the guess behind them
_LARGEST_VARIANCE_RATIO = 0.9  # unequal chances must cut the variance by a tenth
_START_MARGIN = 1e-6  # keeps a systematic sample's points off the ends, where rounding matters


class CombinedChances(NamedTuple):
    """The chances to record for the rows of an earlier audit, and for those of a new one."""

    earlier: Floats
    new: Floats


def chances(scores: Floats, size: int) -> Floats:
    """Chances in proportion to the scores that add up to `size`, with none above 1.

    The highest scores are taken with certainty, one by one, until the rest of the sample can be
    shared among the others in proportion.
    """
    descending = scores[np.argsort(-scores)]
    # Element i of each of these supposes that the i highest scores are certain.
    remaining_scores = np.cumsum(descending[::-1])[::-1]
    remaining_sizes = size - np.arange(len(scores))
    chance_per_score = remaining_sizes / remaining_scores
    next_is_certain = chance_per_score * descending >= 1
    certain_count = np.count_nonzero(np.logical_and.accumulate(next_is_certain))
    if certain_count >= len(scores):
        return np.ones(len(scores))
    return np.minimum(chance_per_score[certain_count] * scores, 1)


def variance(weights: Floats, status_variances: Floats, selection_chances: Floats) -> float:
    """The variance of the audited share, in units of one equally likely draw's.

    It is Σ(w²v / π) / (Σw · Σwv), which is 1 / n for n equally likely draws of equal weight.

    Parameters
    ----------
    weights : array (candidates,)
        The survey weights, w.
    status_variances : array (candidates,)
        The variance of each one's true status, v, up to a common factor.
    selection_chances : array (candidates,)
        Each one's chance of being audited, π.
    """
    variance_of_total = np.sum(weights**2 * status_variances / selection_chances)
    return float(variance_of_total / weights.sum() / (weights @ status_variances))


def selection_scores(weights: Floats, status_variances: Floats) -> Floats:
    """Each candidate's relative chance of being audited.

    This is Neyman's allocation, in proportion to weight × standard deviation, mixed with equal
    chances. Where that would gain little, the scores are all equal.
    """
    neyman = weights * np.sqrt(status_variances)
    mixed = _EQUAL_PART + (1 - _EQUAL_PART) * neyman / neyman.mean()
    equal = np.ones(len(neyman))
    mixed_variance = variance(weights, status_variances, mixed)
    equal_variance = variance(weights, status_variances, equal)
    return mixed if mixed_variance / equal_variance < _LARGEST_VARIANCE_RATIO else equal


def draw(selection: Floats, clusters: Ints, rng: np.random.Generator) -> Ints:
    """A systematic sample, which has a fixed size and spreads over the clusters.

    The chances are laid end to end, cluster by cluster in a random order. Points one unit apart,
    from a random start, then pick the sample.

    Parameters
    ----------
    selection : array (candidates,)
        Each candidate's chance of selection. They add up to the sample's size.
    clusters : array (candidates,)
        Each candidate's cluster.
    rng : Generator
        The source of the order and the start.

    Returns
    -------
    array
        The positions of those chosen, in ascending order.
    """
    cluster_ranks = rng.permutation(clusters.max() + 1)[clusters]
    ranks_within_cluster = rng.random(len(selection))
    order = np.lexsort((ranks_within_cluster, cluster_ranks))
    cumulative_chances = np.cumsum(selection[order])
    size = round(cumulative_chances[-1])
    start = rng.uniform(_START_MARGIN, 1 - _START_MARGIN)
    points = start + np.arange(size)
    return np.sort(order[np.searchsorted(cumulative_chances, points)])


def combined_chances(earlier: Floats, new: Floats, group_size: int) -> CombinedChances:
    """The chances to record when a second sample is drawn from the noes that a first one left.

    The first sample and the second (with the first's rows standing for themselves) each give an
    unbiased total. These chances average the two, and are equal if both samples were.

    Parameters
    ----------
    earlier : array
        The chances with which the first sample's rows were drawn.
    new : array
        The chances with which the second sample's rows were drawn from the rest.
    group_size : int
        The number of noes, or of unproved yeses, whether audited or not.
    """
    earlier_count = len(earlier)
    new_count = len(new)
    if earlier_count == 0 or new_count == 0:
        return CombinedChances(earlier, new)

    # The second total's part in the average. It must be large enough that no chance exceeds 1.
    left_count = group_size - earlier_count
    equalising_part = new_count * group_size / (left_count * (earlier_count + new_count))
    new_part = max(equalising_part, float(new.max()))

    weights_in_first_total = group_size / earlier / np.sum(1 / earlier)
    earlier_weights = (1 - new_part) * weights_in_first_total + new_part
    return CombinedChances(np.minimum(1 / earlier_weights, 1), new / new_part)
