"""Moving some shares so that they average to a given whole."""

import numpy as np
from scipy.special import expit, logit

from bayes_ppo.arrays import Floats

_MOST_STEPS = 60
_LONGEST_STEP = 1.5
_CLOSE_ENOUGH = 1e-10
_LEAST_BINOMIAL = 0.01  # keeps a share near 0 or 1 from taking the whole move


def shift_to_mean(
    log_odds: Floats, weights: Floats, means: Floats, gains: Floats | float = 1.0
) -> Floats:
    """The t at which expit(log odds + t × gain) has each weighted mean, by Newton's method.

    Parameters
    ----------
    log_odds : array (stack, shares)
    weights : array (shares,) or (stack, shares)
    means : array (stack,)
    """
    fractions = weights / weights.sum(axis=-1, keepdims=True)
    shifts = np.zeros(len(means))
    for _ in range(_MOST_STEPS):
        shares = expit(log_odds + shifts[:, None] * gains)
        gaps = means - np.sum(fractions * shares, axis=1)
        if np.abs(gaps).max() < _CLOSE_ENOUGH:
            break
        slopes = np.sum(fractions * gains * shares * (1 - shares), axis=1)
        shifts += np.clip(gaps / np.maximum(slopes, 1e-300), -_LONGEST_STEP, _LONGEST_STEP)
    return shifts


def benchmarked(
    shares: Floats, weights: Floats, means: Floats, gains: Floats | float = 1.0
) -> Floats:
    """The shares after `shift_to_mean`. One of 0 or 1 stays there."""
    log_odds = logit(shares)
    return expit(log_odds + shift_to_mean(log_odds, weights, means, gains)[:, None] * gains)


def moved_together(shares: Floats, weights: Floats, moves: Floats) -> Floats:
    """Each stack of shares, moved so that its mean moves by so much. A NaN stays."""
    filled = np.nan_to_num(shares)
    means = np.sum(weights * filled, axis=1) / weights.sum(axis=-1)
    return shares + (benchmarked(filled, weights, (means + moves).clip(0, 1)) - filled)


def held_to_whole(shares: Floats, draws: Floats, bases: Floats, whole: float) -> Floats:
    """The subgroups' `shares`, moved so that they average to the whole's estimate.

    Each moves by as much as its `draws` vary, and stays within their range. So one in which nobody
    is in doubt stays put. A subgroup whose share is NaN has no base.
    """
    has_base = ~np.isnan(shares)
    own = shares[has_base]
    own_draws = np.where(np.isnan(draws), shares, draws)[:, has_base]
    gains = own_draws.var(axis=0) / np.maximum(own * (1 - own), _LEAST_BINOMIAL)
    if np.isnan(whole) or gains.max(initial=0) < _CLOSE_ENOUGH:
        return shares
    (moved,) = benchmarked(own[None], bases[has_base], np.array([whole]), gains / gains.max())
    held = shares.copy()
    held[has_base] = moved.clip(own_draws.min(axis=0), own_draws.max(axis=0))
    return held
