"""Reading a survey's weights, clusters and strata."""

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.errors import DataError, Problem
from bayes_ppo.files.column import Column
from bayes_ppo.spec.options import Design

_FEW_CLUSTERS = 30
_NEXT_TO_NOTHING = 0.005  # of the weight, for the lightest fifth of the rows


def _identifiers(column: Column) -> Ints:
    numbers = pd.factorize(column.numbers, sort=True)[0]
    return np.where(column.codes >= 0, numbers.max() + 1 + column.codes, numbers)


def _require_identifiers(column: Column, absent: Bools, used: Bools, role: str) -> None:
    lacking = absent & used
    if lacking.any():
        raise DataError(
            f"The {role} column {column.name!r} is missing in {column.locate(lacking)}. Fill it "
            "in, or leave those rows out with subset=."
        )
    column.require_distinct_names()
    column.refuse_errors(used)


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
    ordered = np.sort(sampling.weights)
    lightest_share = ordered[: len(ordered) // 5].sum() / ordered.sum()
    if 0 < lightest_share < _NEXT_TO_NOTHING:
        message = (
            f"By the weights in {design.weights!r}, the lightest fifth of the rows count for only "
            f"{lightest_share:.2%} of the survey. So the overall figures, and the priors "
            "that are suited to them, describe the other rows alone. If rounds or countries were "
            "stacked, put their weights on one scale, or fit each by itself."
        )
        problems.append(Problem("uneven_weights", message))
    return problems


class DesignColumns:
    """The design of all the rows. A cluster's ID need only be unique within its stratum."""

    def __init__(
        self, design: Design, columns: dict[str, Column], absent: dict[str, Bools]
    ) -> None:
        self._design = design
        self._columns = columns
        self._absent = absent
        roles = {"strata": design.strata, "cluster": design.cluster}
        self._roles = {role: name for role, name in roles.items() if name}

        row_count = len(next(iter(absent.values())))
        ids = {"strata": np.zeros(row_count, dtype=int), "cluster": np.arange(row_count)}
        self._has_ids = np.ones(row_count, dtype=bool)
        for role, name in self._roles.items():
            ids[role] = _identifiers(columns[name])
            self._has_ids &= ~absent[name]
        # Each pair of a stratum and a cluster becomes one number.
        span = max(ids["cluster"].max(), 0) + 1
        pairs = ids["strata"] * span + ids["cluster"]
        distinct_pairs, self._clusters = np.unique(pairs[self._has_ids], return_inverse=True)
        _, self._strata = np.unique(distinct_pairs // span, return_inverse=True)

    def sampling(self, used: Bools) -> tuple[Sampling, list[Problem]]:
        """The design of the rows in use, which are the only ones that must have their IDs."""
        for role, name in self._roles.items():
            _require_identifiers(self._columns[name], self._absent[name], used, role)
        weights: Floats = np.ones(used.sum())
        if self._design.weights:
            weights = self._columns[self._design.weights].numbers[used]
        clusters = self._clusters[used[self._has_ids]]
        sampling = Sampling(weights / weights.mean(), clusters, self._strata)
        return sampling, _design_problems(self._design, sampling, self._columns, used)
