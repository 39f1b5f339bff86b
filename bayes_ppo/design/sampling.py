"""Weights, clusters and strata, and the variance of a total under them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayes_ppo.arrays import Bools, Floats, Ints

_MOST_DENSE_GROUPS = 16  # up to here a dense matrix of members is faster than a sparse one


def member_matrix(codes: Ints, weights: Floats, count: int) -> Floats | sparse.csr_array:
    """The matrix (rows, groups) that gives the weighted sums within each of `count` groups."""
    rows = len(codes)
    members = sparse.csr_array((weights, (np.arange(rows), codes)), shape=(rows, count))
    return members.toarray() if count <= _MOST_DENSE_GROUPS else members


def sum_by(codes: Ints, values: Any, count: int) -> Any:
    """Column sums of `values`, dense or sparse, within each of `count` groups."""
    rows = len(codes)
    member = sparse.csc_array((np.ones(rows), codes, np.arange(rows + 1)), shape=(count, rows))
    return member @ values


@dataclass(frozen=True)
class Sampling:
    """How the rows were drawn. Without a design, each row is a cluster in a single stratum.

    Attributes
    ----------
    weights, clusters
        For each row. The weights have mean 1.
    strata
        For each cluster, including those that a subset or missing values have emptied: the
        variance of a subpopulation's total counts them too.
    """

    weights: Floats
    clusters: Ints
    strata: Ints

    @classmethod
    def simple(cls, rows: int) -> "Sampling":
        """Independent rows with equal weights."""
        return cls(np.ones(rows), np.arange(rows), np.zeros(rows, dtype=int))

    def take(self, keep: Bools) -> "Sampling":
        """The same design for a subpopulation."""
        return Sampling(
            self.weights[keep] / self.weights[keep].mean(), self.clusters[keep], self.strata
        )

    @property
    def degrees_of_freedom(self) -> int:
        """Clusters less strata, among those with rows.

        A stratum whose rows all lie in one of its clusters still adds to the variance, since that
        cluster is compared with the empty ones. So it counts for one degree, and not for none.
        """
        used = np.unique(self.clusters)
        sizes = np.bincount(self.strata)
        used_counts = np.bincount(self.strata[used], minlength=len(sizes))
        is_beside_empty_ones = (used_counts == 1) & (sizes > 1)
        degrees = len(used) - np.count_nonzero(used_counts) + is_beside_empty_ones.sum()
        return max(min(int(degrees), len(used) - 1), 1)

    def deviations(self, contributions: Floats) -> Floats:
        """D such that D'D is the covariance of the column totals of weighted `contributions`."""
        totals = sum_by(self.clusters, contributions, len(self.strata))
        sizes = np.bincount(self.strata)
        means = sum_by(self.strata, totals, len(sizes)) / sizes[:, None]
        means[sizes == 1] = totals.mean(axis=0)  # a lone cluster is compared with all the others
        totals -= means[self.strata]
        totals *= np.sqrt(sizes / np.maximum(sizes - 1, 1))[self.strata, None]
        return totals

    @cached_property
    def _stratum_sizes(self) -> Ints:
        return np.bincount(self.strata)

    @cached_property
    def _rows_are_clusters(self) -> bool:
        return np.array_equal(self.clusters, np.arange(len(self.strata)))

    def multipliers(self, normals: Floats, scale: float) -> Floats:
        """Each row's multiplier, from a standard normal for each cluster, as (stack, rows).

        They are centred within strata, so that Σ contribution × multiplier has the covariance that
        `deviations` gives, times the square of `scale`.
        """
        sizes = self._stratum_sizes
        factors = scale * np.sqrt(sizes / np.maximum(sizes - 1, 1))
        if len(sizes) == 1:
            centred = normals - normals.mean(axis=1, keepdims=True)
            centred *= factors
        else:
            is_lone = sizes == 1  # a lone cluster is compared with all the others
            means = sum_by(self.strata, normals.T, len(sizes)).T / sizes
            centred = (normals - (means * ~is_lone)[:, self.strata]) * factors[self.strata]
            centred -= scale * (means @ is_lone)[:, None] / len(self.strata)
        return centred if self._rows_are_clusters else centred.take(self.clusters, axis=1)

    def standard_error(self, contributions: Floats) -> float:
        """That of the total of one weighted contribution from each row."""
        return float(np.linalg.norm(self.deviations(contributions[:, None])))

    def covariance(self, contributions: Floats, codes: Ints) -> Floats:
        """The covariance of the subgroups' totals of one weighted contribution from each row.

        It is that of `deviations`, without the array of clusters × subgroups that those would need.
        """
        sizes = np.bincount(self.strata)
        clusters = len(self.strata)
        totals = sparse.csr_array(
            (contributions, (self.clusters, codes)), (clusters, codes.max() + 1)
        )
        factors = sizes / np.maximum(sizes - 1, 1)
        sums = sum_by(self.strata, totals, len(sizes)).toarray()
        squares = (totals.T @ totals.multiply(factors[self.strata, None])).toarray()
        within_strata = squares - (sums.T * factors / sizes) @ sums
        lone_deviations = sums[sizes == 1] - sums.sum(axis=0) / clusters
        return within_strata + lone_deviations.T @ lone_deviations
