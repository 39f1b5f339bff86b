"""The variance of a figure that rests on few clusters.

A design's own variance compares clusters with each other, so it collapses when a subgroup lies in
two or three, and is zero when it lies in one. Such a subgroup borrows the clustering of the whole
survey instead, in the form of an intraclass correlation.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.sampling import Sampling, sum_by

Regressors: TypeAlias = Floats | sparse.csr_array

FEW_CLUSTERS = 9
# The survey's overall correlation counts for this many clusters, beside the one within subgroups.
_PRIOR_CLUSTERS = 4.0


def _squared_totals(sampling: Sampling, values: Floats, codes: Ints) -> Floats:
    """For each subgroup, the sum over its clusters of the squared total of `values`."""
    totals = sparse.csr_array((values, (sampling.clusters, codes)))
    return np.asarray(totals.power(2).sum(axis=0))


def effective_clusters(sampling: Sampling, weights: Floats, codes: Ints) -> Floats:
    """The number of equally heavy clusters that each subgroup's are worth."""
    squares = _squared_totals(sampling, weights, codes)
    return np.bincount(codes, weights) ** 2 / np.maximum(squares, 1e-300)


def few_clusters_limit(sampling: Sampling) -> float:
    """The effective number of clusters under which a figure counts as resting on few.

    A figure that uses half of the survey's clusters does not, since t's multiplier allows for that.
    """
    everyone = np.zeros(len(sampling.weights), dtype=int)
    return min(FEW_CLUSTERS, effective_clusters(sampling, sampling.weights, everyone)[0] / 2)


def in_few_clusters(sampling: Sampling, weights: Floats, codes: Ints) -> Bools:
    """Whether each subgroup rests on few clusters."""
    return effective_clusters(sampling, weights, codes) < few_clusters_limit(sampling)


def borrowed_variance(
    sampling: Sampling, errors: Floats, codes: Ints, correlation: float
) -> Floats:
    """The variance of each subgroup's total, if its rows' terms have these standard errors."""
    alone = np.bincount(codes, errors**2)
    return (1 - correlation) * alone + correlation * _squared_totals(sampling, errors, codes)


def indicators(codes: Ints) -> sparse.csr_array:
    """A sparse column of 0s and 1s for each subgroup."""
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _dense(matrix: Regressors) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _moment_estimate(
    sampling: Sampling, outcome: Floats, regressors: Regressors
) -> tuple[float, float]:
    """The residuals' intraclass correlation by Henderson's third method, and its cluster df."""
    count = len(sampling.strata)
    cross = _dense(regressors.T @ regressors)
    by_cluster = _dense(sum_by(sampling.clusters, regressors, count))
    scales, axes = np.linalg.eigh(cross)
    kept = scales > 1e-9 * scales[-1]
    root = axes[:, kept] / np.sqrt(scales[kept])
    residuals = outcome - regressors @ (root @ (regressors.T @ outcome @ root))

    # The traces of Z'MZ and of its square, where Z marks the clusters and M makes the residuals.
    sizes = np.bincount(sampling.clusters, minlength=count)
    fitted = by_cluster @ root
    absorbed = np.sum(fitted**2, axis=1)
    trace = np.sum(sizes - absorbed)
    square = sizes @ (sizes - 2 * absorbed) + np.sum((fitted.T @ fitted) ** 2)
    free = len(outcome) - kept.sum()
    if trace < 1e-6 * len(outcome) or square * free - trace**2 < 1e-6 * trace**2:
        return 0.0, 0.0  # the regressors absorb every cluster, or each cluster has one row
    totals = np.bincount(sampling.clusters, residuals)
    between, within = np.linalg.solve(
        [[square, trace], [trace, free]], [totals @ totals, residuals @ residuals]
    )
    return float(np.clip(between / max(between + within, 1e-12), 0, 1)), float(trace**2 / square)


def intraclass_correlation(
    sampling: Sampling, outcome: Floats, regressors: Regressors, unexplained: float
) -> float:
    """How alike an outcome is within a cluster, given regressors (rows, p).

    Where each district is one cluster, the data cannot tell the two apart. The `unexplained` share
    of all the variation between clusters is then put down to the clusters.
    """
    overall, _ = _moment_estimate(sampling, outcome, np.ones((len(outcome), 1)))
    residual, cluster_df = _moment_estimate(sampling, outcome, regressors)
    weights = [cluster_df, _PRIOR_CLUSTERS]
    return float(np.average([residual, unexplained * overall], weights=weights))
