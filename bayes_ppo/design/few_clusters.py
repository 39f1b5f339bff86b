"""What a sandwich covariance leaves out in the directions that rest on few clusters.

The coefficients keep their sandwich, as other software has it. Estimands add the shortfall.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.design.clustering import (
    borrowed_variance,
    few_clusters_limit,
)
from bayes_ppo.design.survey_design import SurveyDesign

_NEGLIGIBLE = 0.02  # a cluster whose leverages add up to less


@dataclass(frozen=True)
class FewClusters:
    """Two quadratic forms in an estimand's gradient.

    Attributes
    ----------
    excess : array (p, p)
        It is positive if the estimand rests on few clusters.
    shortfall : array (p, p)
        The variance that the survey's overall clustering implies, less the sandwich's.
    """

    excess: Floats
    shortfall: Floats

    def added_variance(self, gradients: Floats, few: bool | Bools | None = None) -> Floats:
        """What each estimand, with these gradients (p, estimands), lacks of its borrowed variance.

        `few` says which estimands rest on few clusters. Without it, their gradients decide.
        """
        if few is None:
            few = np.sum(gradients * (self.excess @ gradients), axis=0) > 0
        shortfall = np.sum(gradients * (self.shortfall @ gradients), axis=0)
        return np.where(few, np.maximum(shortfall, 0), 0.0)


def find_few_clusters(
    design: SurveyDesign, columns: Floats, scores: Floats, root: Floats
) -> FewClusters | None:
    """What estimands must add to the sandwich, or None if no direction rests on few clusters.

    Parameters
    ----------
    columns : array (regressors, rows)
        The model's regressors.
    scores : array (rows, p)
        Each row's weighted score.
    root : array (p, r)
        ``root @ root.T`` is the inverse information.
    """
    if not design.clustered:
        return None
    sampling = design.sampling
    clusters = sampling.clusters
    scores = scores @ root
    independent = scores.T @ scores + 1e-3 * np.eye(root.shape[1])
    solved = scores @ np.linalg.inv(independent)

    # In a direction that m like clusters inform, `concentration` is 1/m of `independent`.
    concentration = np.zeros_like(independent)
    leverages = np.bincount(clusters, np.sum(scores * solved, axis=1))
    for cluster in np.flatnonzero(leverages > _NEGLIGIBLE):
        rows = clusters == cluster
        concentration += scores[rows].T @ solved[rows] @ (scores[rows].T @ scores[rows])
    excess = few_clusters_limit(sampling) * concentration - independent
    if eigvalsh(excess).max() <= 0:
        return None

    correlation = design.intraclass_correlation(columns.T)
    design_effects = borrowed_variance(sampling, sampling.weights, clusters, correlation)[clusters]
    design_effects /= np.bincount(clusters, sampling.weights**2)[clusters]
    deviations = sampling.deviations(scores)
    shortfall = scores.T * design_effects @ scores - deviations.T @ deviations
    return FewClusters(root @ excess @ root.T, root @ shortfall @ root.T)
