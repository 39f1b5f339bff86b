"""What a sandwich covariance leaves out in the directions that rest on few clusters.

The coefficients keep their sandwich, as other software has it. Estimands add the shortfall.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from bayes_ppo.arrays import Floats
from bayes_ppo.survey.clustering import (
    borrowed_variance,
    few_clusters_limit,
    intraclass_correlation,
)
from bayes_ppo.survey.setup import Setup

_NEGLIGIBLE = 0.02  # a cluster whose leverages add up to less


def few_cluster_facts(setup: Setup, scores: Floats, root: Floats) -> dict[str, Any]:
    """Two matrices for `added_variance`, or nothing if no direction rests on few clusters.

    `scores` has each row's weighted score, and ``root @ root.T`` is the inverse information.
    """
    if not setup.clustered:
        return {}
    sampling, scores = setup.rows.sampling, scores @ root
    independent = scores.T @ scores + 1e-3 * np.eye(root.shape[1])
    solved = scores @ np.linalg.inv(independent)
    # In a direction that m like clusters inform, `concentration` is 1/m of `independent`.
    concentration, limit = np.zeros_like(independent), few_clusters_limit(sampling)
    leverages = np.bincount(sampling.clusters, np.sum(scores * solved, axis=1))
    for cluster in np.flatnonzero(leverages > _NEGLIGIBLE):
        own = sampling.clusters == cluster
        concentration += scores[own].T @ solved[own] @ (scores[own].T @ scores[own])
    if eigvalsh(limit * concentration - independent)[-1] <= 0:
        return {}

    correlation = intraclass_correlation(setup.rows, setup.columns.T)
    errors, clusters = sampling.weights, sampling.clusters
    effects = borrowed_variance(sampling, errors, clusters, correlation)[clusters]
    effects /= np.bincount(clusters, errors**2)[clusters]
    deviations = sampling.deviations(scores)
    shortfall = scores.T * effects @ scores - deviations.T @ deviations
    middles = {"excess": limit * concentration - independent, "shortfall": shortfall}
    return {"few_clusters": {name: root @ middle @ root.T for name, middle in middles.items()}}


def added_variance(matrices: dict[str, Floats], gradients: Floats, few: Any = None) -> Floats:
    """What each estimand, with these gradients (p, estimands), lacks of its borrowed variance.

    `few` says which estimands rest on few clusters. Without it, their gradients decide.
    """
    excess, shortfall = (
        np.sum(gradients * (matrices[name] @ gradients), axis=0) for name in ("excess", "shortfall")
    )
    return np.where(excess > 0 if few is None else few, np.maximum(shortfall, 0), 0.0)
