"""The arrays that a likelihood sums over."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.survey.setup import Setup

_VECTOR_ROWS = 64  # the vectorised loops are fastest on a multiple of this many rows
_MOST_DISTINCT = 0.8  # with a larger share of distinct rows, collapsing saves too little
_EARLY_CHECK = 3  # the field after which distinct rows are first counted


@dataclass(frozen=True)
class RowArrays:
    """A model's rows, as the kernels take them.

    Attributes
    ----------
    columns : array (k, rows)
        The regressors of every equation, stacked.
    groups : array (rows,) or (0,)
        Each row's group, if the model has varying intercepts.
    outcomes : array (rows,)
        What was seen of each row, as a code of `bayes_ppo.seen`.
    weights : array (rows,)
    """

    columns: Floats
    groups: Ints
    outcomes: Ints
    weights: Floats

    @classmethod
    def of(cls, setup: Setup) -> "RowArrays":
        """Every row of a model."""
        groups = setup.group_codes(setup.rows.frame)
        return cls(setup.columns, groups, setup.outcomes, setup.rows.sampling.weights)

    def take(self, which: Ints, weights: Floats | None = None) -> "RowArrays":
        """The rows at the positions `which`, with their own weights unless new ones are given."""
        if weights is None:
            weights = self.weights[which]
        groups = self.groups[which] if len(self.groups) else self.groups
        return RowArrays(self.columns.take(which, axis=1), groups, self.outcomes[which], weights)

    def followed_by(self, other: "RowArrays") -> "RowArrays":
        """These rows, and then some others."""
        return RowArrays(
            np.concatenate([self.columns, other.columns], axis=1),
            np.concatenate([self.groups, other.groups]),
            np.concatenate([self.outcomes, other.outcomes]),
            np.concatenate([self.weights, other.weights]),
        )

    def single(self) -> "RowArrays":
        """The rows in single precision, with weightless ones added to fill the last vector."""
        count = len(self.weights)
        padding = -count % _VECTOR_ROWS
        positions = np.arange(count + padding).clip(max=count - 1)  # the last row is repeated
        weights = np.append(self.weights, np.zeros(padding)).astype(np.float32)
        padded = self.take(positions, weights)
        return replace(padded, columns=padded.columns.astype(np.float32))

    def collapsed(self) -> "RowArrays":
        """Identical rows as the first, with their summed weight, if that saves a fifth or more."""
        if not len(self.weights):
            return self
        most_distinct = _MOST_DISTINCT * len(self.weights)
        fields = [*self.columns, self.outcomes]
        if len(self.groups):
            fields.append(self.groups)

        # A random combination of a row's fields serves as its hash.
        multipliers = np.random.default_rng(0).uniform(1, 2, len(fields))
        hashes = multipliers[0] * fields[0]
        for j in range(1, len(fields)):
            hashes += multipliers[j] * fields[j]
            # A few columns often settle it.
            if j == _EARLY_CHECK and len(np.unique(hashes)) > most_distinct:
                return self

        _, first_rows, pattern_of_row = np.unique(hashes, return_index=True, return_inverse=True)
        if len(first_rows) > most_distinct:
            return self
        for field in fields:
            if (field[first_rows][pattern_of_row] != field).any():  # unlike rows share a hash
                return self
        order = np.argsort(first_rows)
        summed_weights = np.bincount(pattern_of_row, self.weights)
        return self.take(first_rows[order], summed_weights[order].astype(float))
