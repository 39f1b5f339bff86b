"""A logit of the completed surveys, as a fit keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.few_clusters import FewClusters
from bayes_ppo.inference.layout import Layout
from bayes_ppo.likelihood.rows import margin


def logistic(index: Floats) -> Floats:
    """expit, but several times as fast on a large array."""
    return margin(index, logistic=True)


@dataclass(frozen=True)
class LogitDraws:
    """A logit's coefficients. In a fit from format 4, any varying intercepts follow them.

    Attributes
    ----------
    centre : array (p,)
        Their point estimate.
    draws : array (draws, p)
        Draws that have all of their uncertainty.
    few_clusters
        What estimands add to their variance, if any may rest on few clusters.
    """

    centre: Floats
    draws: Floats
    few_clusters: FewClusters | None


class LogitLayout(Layout):
    """The layout of `LogitDraws`.

    It has the chance of one `code` of `bayes_ppo.seen`, and no other.
    """

    skewed = True

    def __init__(self, code: int, group_count: int) -> None:
        self.code = code
        self.group_count = group_count

    def report(self, theta: Floats) -> Floats:
        return theta

    def stacked_values(self, thetas: Floats) -> Floats:
        return thetas

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        assert list(codes) == [self.code]
        index = values[:, : len(columns)] @ columns
        if self.group_count:
            index += values[:, len(columns) :][:, groups]
        return [logistic(index)]

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        return np.log(self.chances(np.unique(codes).tolist(), values, columns, groups)[0])
