"""Weights, clusters and strata, and the variance of a total under them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import DataError, Problem
from bayes_ppo.files.column import Column
from bayes_ppo.spec.options import Design

_FEW_CLUSTERS = 30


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
        """Clusters less strata, among those with rows."""
        used = np.unique(self.clusters)
        return max(len(used) - len(np.unique(self.strata[used])), 1)

    def deviations(self, contributions: Floats) -> Floats:
        """D such that D'D is the covariance of the column totals of weighted `contributions`."""
        totals = sum_by(self.clusters, contributions, len(self.strata))
        sizes = np.bincount(self.strata)
        means = sum_by(self.strata, totals, len(sizes)) / sizes[:, None]
        means[sizes == 1] = totals.mean(axis=0)  # a lone cluster is compared with all the others
        totals -= means[self.strata]
        totals *= np.sqrt(sizes / np.maximum(sizes - 1, 1))[self.strata, None]
        return totals

    def covariance(self, contributions: Floats, codes: Ints) -> Floats:
        """The covariance of the subgroups' totals of one weighted contribution from each row.

        It is that of `deviations`, without the array of clusters × subgroups that those would need.
        """
        sizes, clusters = np.bincount(self.strata), len(self.strata)
        totals = sparse.csr_array(
            (contributions, (self.clusters, codes)), (clusters, codes.max() + 1)
        )
        factors = sizes / np.maximum(sizes - 1, 1)
        sums = sum_by(self.strata, totals, len(sizes)).toarray()
        squares = (totals.T @ totals.multiply(factors[self.strata, None])).toarray()
        lone, mean = sizes == 1, sums.sum(axis=0) / clusters
        result = squares - (sums.T * factors / sizes) @ sums
        return result + (sums[lone] - mean).T @ (sums[lone] - mean)


def _identifiers(column: Column, absent: Bools, used: Bools, role: str) -> Ints:
    if (lacking := absent & used).any():
        raise DataError(
            f"The {role} column {column.name!r} is missing in {column.locate(lacking)}. Fill it "
            "in, or leave those rows out with subset=."
        )
    column.require_distinct_names()
    column.refuse_errors(used)
    numbers = pd.factorize(column.numbers, sort=True)[0]
    return np.where(column.codes >= 0, numbers.max() + 1 + column.codes, numbers)


def read_weights(column: Column, absent: Bools, used: Bools) -> Floats:
    """The weights as stored. Only those of the rows in use are checked."""
    weights = column.numbers
    if (bad := used & (absent | ~np.isfinite(weights) | (weights < 0))).any():
        raise DataError(
            f"The weights in {column.name!r} must be numbers of at least 0, but are "
            f"{column.show(bad & ~column.absent) or 'missing'} in {column.locate(bad)}. Correct "
            "them, or leave those rows out with subset=."
            + ' If the commas are decimal marks, state that: read={"decimal": ","}.'
            * any("," in word for word in column.words)
        )
    return weights


def read_sampling(
    design: Design, columns: dict[str, Column], absent: dict[str, Bools], used: Bools
) -> tuple[Sampling, list[Problem]]:
    """The design of the rows in use. A cluster's ID need only be unique within its stratum."""
    rows = len(used)
    ids = {"strata": np.zeros(rows, dtype=int), "cluster": np.arange(rows)}
    placed = np.ones(rows, dtype=bool)
    for role in ids:
        if name := getattr(design, role):
            ids[role] = _identifiers(columns[name], absent[name], used, role)
            placed &= ~absent[name]
    span = ids["cluster"].max() + 1
    units, which = np.unique((ids["strata"] * span + ids["cluster"])[placed], return_inverse=True)
    stratum_ids, strata = np.unique(units // span, return_inverse=True)
    weights = columns[design.weights].numbers[used] if design.weights else np.ones(used.sum())
    sampling = Sampling(weights / weights.mean(), which[used[placed]], strata)

    problems = []
    count = len(np.unique(sampling.clusters))
    if count < 2 or np.bincount(strata).max() < 2:
        raise DataError(
            "The design has no stratum with two clusters, so it gives no variance. Check that "
            "cluster= and strata= name the right columns."
        )
    if design.cluster and sampling.degrees_of_freedom < _FEW_CLUSTERS - 1:
        problems.append(
            Problem(
                "few_clusters",
                f"Only {count} clusters in {design.cluster!r} leave {sampling.degrees_of_freedom} "
                "degrees of freedom, so the standard errors are noisy and may be too small. "
                "Cluster at the level that was sampled, and treat the intervals as rough.",
            )
        )
    if (
        design.strata
        and (lone := np.isin(ids["strata"], stratum_ids[np.bincount(strata) == 1]) & used).any()
    ):
        problems.append(
            Problem(
                "single_cluster",
                f"In {design.strata!r}, stratum {columns[design.strata].show(lone)} has one "
                "cluster. It is compared with the mean of all clusters, which is cautious. "
                "Merge it with a similar stratum to avoid that.",
            )
        )
    return sampling, problems
