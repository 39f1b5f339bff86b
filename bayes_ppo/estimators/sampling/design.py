"""Adjusting draws from a weighted pseudo-posterior for the survey's design."""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.intervals import critical_value
from bayes_ppo.estimators.maxima.point import design_facts, symmetric_root
from bayes_ppo.survey.setup import Setup


def few_clusters_factor(setup: Setup) -> float:
    """How much wider a 95% interval is by t, with the design's degrees of freedom."""
    return critical_value(0.95, design_facts(setup).get("df")) / critical_value(0.95, None)


def stretched(draws: Floats, root: Floats, middle: Floats, factor: float) -> Floats:
    """Rescale draws whose covariance is about RR' to the sandwich around `middle`, times factor².

    This is the adjustment of Williams and Savitsky. The prior's information is part of the
    sandwich's middle, so a direction that the data say nothing about keeps its prior spread.
    """
    stretch = factor * symmetric_root(root.T @ middle @ root)
    mean = draws.mean(axis=0)
    return mean + (draws - mean) @ (root @ stretch @ np.linalg.pinv(root)).T
