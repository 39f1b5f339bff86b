"""Adjusting draws from a weighted pseudo-posterior for the survey's design."""

import numpy as np

from bayes_ppo.arrays import Floats


def symmetric_root(matrix: Floats) -> Floats:
    """The symmetric square root of a covariance matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T


def stretched(draws: Floats, root: Floats, middle: Floats, factor: float) -> Floats:
    """Rescale draws about their mean, so that their covariance is factor² · RR' M RR'.

    This is the adjustment of Williams and Savitsky.

    Parameters
    ----------
    draws : array (n, p)
    root : array (p, r)
        R, where RR' is the inverse curvature, and so about the covariance of the draws.
    middle : array (p, p)
        M, the middle of the sandwich: the variance of the gradient under the design. The prior's
        information is part of it, so a direction that the data say nothing about keeps its prior
        spread.
    factor : float
        A further stretch in every direction, such as the allowance for few clusters.
    """
    whitened_stretch = factor * symmetric_root(root.T @ middle @ root)
    stretch = root @ whitened_stretch @ np.linalg.pinv(root)
    mean = draws.mean(axis=0)
    return mean + (draws - mean) @ stretch.T
