"""The arrays that a likelihood sums over."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.survey.setup import Setup


@dataclass(frozen=True)
class RowArrays:
    """Regressors as (k, rows), and each row's group, code and weight."""

    columns: Floats
    groups: Ints
    outcomes: Ints
    weights: Floats

    @classmethod
    def of(cls, setup: Setup) -> "RowArrays":
        """Every row of a model."""
        rows = setup.rows
        return cls(
            setup.columns, setup.group_codes(rows.frame), setup.outcomes, rows.sampling.weights
        )

    def take(self, which: Ints, weights: Floats) -> "RowArrays":
        """Some rows, with new weights."""
        groups = self.groups[which] if len(self.groups) else self.groups
        return RowArrays(self.columns.take(which, axis=1), groups, self.outcomes[which], weights)

    def followed_by(self, other: "RowArrays") -> "RowArrays":
        """These rows, and then some others."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return RowArrays(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def single(self) -> "RowArrays":
        """The rows in single precision, with weightless ones added to fill the last vector."""
        count = len(self.weights)
        padded = self.take(np.arange(count + -count % 64).clip(max=count - 1), self.weights)
        weights = np.append(self.weights, np.zeros(-count % 64)).astype(np.float32)
        return replace(padded, columns=padded.columns.astype(np.float32), weights=weights)

    def collapsed(self) -> "RowArrays":
        """Identical rows as the first, with their summed weight, if that saves a fifth or more."""
        if not len(self.weights):
            return self
        parts = [*self.columns, self.outcomes, *([self.groups] if len(self.groups) else [])]
        factors = np.random.default_rng(0).uniform(1, 2, len(parts))
        key = factors[0] * parts[0]
        for j in range(1, len(parts)):
            key += factors[j] * parts[j]
            if j == 3 and len(np.unique(key)) > 0.8 * len(key):  # a few columns often settle it
                return self
        _, first, which = np.unique(key, return_index=True, return_inverse=True)
        if len(first) > 0.8 * len(which) or any(
            (part[first][which] != part).any() for part in parts
        ):
            return self
        order = np.argsort(first)
        return self.take(first[order], np.bincount(which, self.weights)[order].astype(float))
