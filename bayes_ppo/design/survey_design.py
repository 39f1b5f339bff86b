"""All that a figure needs to know of the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.clustering import Regressors, in_few_clusters, intraclass_correlation
from bayes_ppo.design.intervals import t_factor
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.streams import Stream, normals


@dataclass(frozen=True)
class SurveyDesign:
    """The design of one item's rows.

    Attributes
    ----------
    clustered
        Whether the rows were drawn in clusters. If not, intervals use the normal curve.
    observed : array (outcomes, rows)
        The outcomes that show how alike a cluster's members are: the answers and the proofs.
    """

    sampling: Sampling
    clustered: bool
    observed: Floats

    @property
    def weights(self) -> Floats:
        """Each row's weight. Their mean is 1."""
        return self.sampling.weights

    @cached_property
    def degrees_of_freedom(self) -> int | None:
        """Those of Student's t, where there are clusters."""
        return self.sampling.degrees_of_freedom if self.clustered else None

    @cached_property
    def t_factor(self) -> float:
        """How much wider a 95% interval is by Student's t."""
        return float(t_factor(self.degrees_of_freedom or np.inf))

    def multipliers(self, draws: Ints) -> Floats:
        """Each row's multiplier in some draws, as (draws, rows).

        A figure's sampling error is Σ influence × multiplier. This is the multiplier bootstrap.
        """
        of_clusters = normals(Stream.MULTIPLIERS, draws, len(self.sampling.strata))
        return self.sampling.multipliers(of_clusters, self.t_factor)

    def in_few_clusters(self, codes: Ints) -> Bools:
        """Whether each subgroup rests on few clusters."""
        if not self.clustered:
            return np.zeros(codes.max() + 1, dtype=bool)
        return in_few_clusters(self.sampling, self.weights, codes)

    def intraclass_correlation(self, regressors: Regressors, unexplained: float = 1.0) -> float:
        """The largest of any observed outcome. See `clustering.intraclass_correlation`."""
        if not self.clustered:
            return 0.0
        return max(
            intraclass_correlation(self.sampling, outcome, regressors, unexplained)
            for outcome in self.observed
        )
