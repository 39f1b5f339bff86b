"""Adjusting draws from a weighted pseudo-posterior for the survey's design."""

import numpy as np

from bayes_ppo.arrays import Floats


def symmetric_root(matrix: Floats) -> Floats:
    """The symmetric square root of a covariance matrix."""
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T


def stretched(draws: Floats, root: Floats, middle: Floats, factor: float) -> Floats:
    """Rescale draws whose covariance is about RR' to the sandwich around `middle`, times factor².

    This is the adjustment of Williams and Savitsky. The prior's information is part of the
    sandwich's middle, so a direction that the data say nothing about keeps its prior spread.
    """
    stretch = factor * symmetric_root(root.T @ middle @ root)
    mean = draws.mean(axis=0)
    return mean + (draws - mean) @ (root @ stretch @ np.linalg.pinv(root)).T
