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


def _identifiers(column: Column, absent: Bools, used: Bools, role: str) -> Ints:
    lacking = absent & used
    if lacking.any():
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
    wrong = used & (absent | ~np.isfinite(weights) | (weights < 0))
    if wrong.any():
        message = (
            f"The weights in {column.name!r} must be numbers of at least 0, but are "
            f"{column.show(wrong & ~column.absent) or 'missing'} in {column.locate(wrong)}. "
            "Correct them, or leave those rows out with subset=."
        )
        if any("," in word for word in column.words):
            message += ' If the commas are decimal marks, state that: read={"decimal": ","}.'
        raise DataError(message)
    return weights


def _design_problems(
    design: Design, sampling: Sampling, columns: dict[str, Column], used: Bools
) -> list[Problem]:
    """Refuse a design that gives no variance, and point out one that gives a rough variance."""
    cluster_count = len(np.unique(sampling.clusters))
    stratum_sizes = np.bincount(sampling.strata)
    if cluster_count < 2 or stratum_sizes.max() < 2:
        raise DataError(
            "The design has no stratum with two clusters, so it gives no variance. Check that "
            "cluster= and strata= name the right columns."
        )
    problems = []
    if design.cluster and sampling.degrees_of_freedom < _FEW_CLUSTERS - 1:
        message = (
            f"Only {cluster_count} clusters in {design.cluster!r} leave "
            f"{sampling.degrees_of_freedom} degrees of freedom, so the standard errors are noisy "
            "and may be too small. Cluster at the level that was sampled, and treat the intervals "
            "as rough."
        )
        problems.append(Problem("few_clusters", message))
    in_lone_cluster = stratum_sizes[sampling.strata[sampling.clusters]] == 1
    if design.strata and in_lone_cluster.any():
        strata = columns[design.strata].take(used).show(in_lone_cluster)
        message = (
            f"In {design.strata!r}, stratum {strata} has one cluster. It is compared with the mean "
            "of all clusters, which is cautious. Merge it with a similar stratum to avoid that."
        )
        problems.append(Problem("single_cluster", message))
    return problems


def read_sampling(
    design: Design, columns: dict[str, Column], absent: dict[str, Bools], used: Bools
) -> tuple[Sampling, list[Problem]]:
    """The design of the rows in use. A cluster's ID need only be unique within its stratum."""
    row_count = len(used)
    ids = {"strata": np.zeros(row_count, dtype=int), "cluster": np.arange(row_count)}
    has_ids = np.ones(row_count, dtype=bool)
    for role in ids:
        name = getattr(design, role)
        if name:
            ids[role] = _identifiers(columns[name], absent[name], used, role)
            has_ids &= ~absent[name]
    # Each pair of a stratum and a cluster becomes one number.
    span = ids["cluster"].max() + 1
    pairs = ids["strata"] * span + ids["cluster"]
    distinct_pairs, clusters = np.unique(pairs[has_ids], return_inverse=True)
    _, strata = np.unique(distinct_pairs // span, return_inverse=True)
    weights = columns[design.weights].numbers[used] if design.weights else np.ones(used.sum())
    sampling = Sampling(weights / weights.mean(), clusters[used[has_ids]], strata)
    return sampling, _design_problems(design, sampling, columns, used)
