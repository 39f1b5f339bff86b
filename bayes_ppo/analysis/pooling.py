"""Pooled districts, by Fay and Herriot's model of their direct estimates.

The model is fitted to each completed survey. It works on the scale arcsin √share, where a direct
estimate has the variance 1 / 4n whatever the share, n being its effective sample size. Each
district's true value is normal around what its covariates predict.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from bayes_ppo.analysis.benchmarking import benchmarked
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.shares import SubgroupDesign
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.streams import Stream, normals

_SD_STEPS = 24  # in the grid for the districts' standard deviation
# Where each district is one cluster, this share of the differences is put down to the clusters.
_UNEXPLAINED = 0.5
_LONGEST_PULL = 1.0  # in standard errors of the direct estimate


class Districts(NamedTuple):
    """What the model knows of the districts, other than their direct estimates.

    Attributes
    ----------
    codes : array (rows,)
        Each row's district.
    predicted : array (rows,)
        Each row's chance of taking part, given its covariates.
    sd_scale
        The scale of the half-normal prior on the standard deviation of the districts' log odds.
    """

    codes: Ints
    predicted: Floats
    sd_scale: float


def _to_angle(shares: Floats) -> Floats:
    return np.arcsin(np.sqrt(shares.clip(0, 1)))


def _to_share(angles: Floats) -> Floats:
    return np.sin(angles.clip(0, np.pi / 2)) ** 2


def _draw_sds(residuals: Floats, variances: Floats, scale: float, levels: Floats) -> Floats:
    """Each survey's standard deviation between districts, at these `levels` of its posterior.

    The posterior is taken on a grid, with the districts' common mean integrated out.
    """
    sds = 3 * scale * (np.arange(1, _SD_STEPS + 1) / _SD_STEPS) ** 2
    precisions = 1 / (variances[:, None] + sds**2)
    totals = precisions.sum(axis=0)
    squares = residuals**2 @ precisions - (residuals @ precisions) ** 2 / totals
    log_likelihood = (np.log(precisions).sum(axis=0) - np.log(totals) - squares) / 2
    log_prior = np.log(sds) / 2 - (sds / scale) ** 2 / 2  # with the grid's spacing
    cumulative = softmax(log_likelihood + log_prior, axis=1).cumsum(axis=1)
    return sds[np.sum(levels[:, None] > cumulative[:, :-1], axis=1)]


def pooled(
    direct: Floats, scores: Floats, districts: Districts, design: SurveyDesign
) -> tuple[Floats, Floats]:
    """Each district's pooled share in each completed survey; and that, with a draw of its error.

    Parameters
    ----------
    direct, scores : array (draws, districts)
        Each completed survey's own shares, and their sampling errors as standard normal scores.
    """
    codes = districts.codes
    sizes = np.bincount(codes, design.weights).astype(float)
    borrowed = SubgroupDesign(design, codes, _UNEXPLAINED).borrowed(design.weights)
    variances = borrowed * design.t_factor**2 / 4
    predicted = np.bincount(codes, design.weights * districts.predicted) / sizes
    residuals = _to_angle(direct) - _to_angle(predicted)
    sd_noise, mean_noise = normals(Stream.POOLING, np.arange(len(direct)), 2).T

    wholes = direct @ sizes / sizes.sum()
    angle_per_log_odds = np.sqrt(max(np.mean(wholes * (1 - wholes)), 1e-6)) / 2
    scale = districts.sd_scale * angle_per_log_odds
    sds = _draw_sds(residuals, variances, scale, ndtr(sd_noise))[:, None]
    precisions = 1 / (variances + sds**2)
    mean_variance = 1 / precisions.sum(axis=1, keepdims=True)
    gaps = residuals - mean_variance * np.sum(precisions * residuals, axis=1, keepdims=True)

    # Limited translation (Efron and Morris) protects a district that is unlike the rest.
    most_shrinkage = _LONGEST_PULL * np.sqrt(variances) / np.maximum(np.abs(gaps), 1e-12)
    shrinkage = np.minimum(variances * precisions, most_shrinkage)
    shrunk = _to_share(_to_angle(direct) - shrinkage * gaps)
    own_variances = (1 - shrinkage) * variances

    # The districts are held to the whole. The largest and least certain of them move most.
    gains = sizes * (own_variances + shrinkage**2 * mean_variance)
    gains /= gains.max(axis=1, keepdims=True)
    means = benchmarked(shrunk, sizes, wholes, gains)
    error_of_mean = np.sqrt(mean_variance) * mean_noise[:, None]
    errors = np.sqrt(own_variances) * scores + shrinkage * error_of_mean
    return means, _to_share(_to_angle(means) + errors)
