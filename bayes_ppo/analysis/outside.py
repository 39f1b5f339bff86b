"""An outside figure as evidence on the population's share, and so on this sample's own error."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.intervals import as_normal_scores
from bayes_ppo.streams import Stream, normals

# The prior odds that a figure is about other people, and so could be any share.
_ODDS_OF_MISMATCH = 0.01


@dataclass(frozen=True)
class OutsideFigure:
    """A share of the population, known from elsewhere.

    Attributes
    ----------
    mean, error
        The figure, and its standard error.
    sampling_error
        That of the same share in this survey.
    df
        The degrees of freedom of that error, where there are clusters.
    """

    mean: float
    error: float
    sampling_error: float
    df: int | None = None

    @property
    def gap_error(self) -> float:
        """The standard deviation of the gap between the figure and this sample's own share."""
        return float(np.hypot(self.error, self.sampling_error))

    def _weight(self, estimate: float) -> float:
        """The figure's weight beside the survey's `estimate`, by inverse variance.

        It is multiplied by the chance that the two describe one population. That is all but 1
        until they clearly conflict.
        """
        gap = (self.mean - estimate) / self.gap_error
        log_density = stats.t.logpdf(gap, self.df or np.inf) - np.log(self.gap_error)
        matches = expit(log_density - np.log(_ODDS_OF_MISMATCH))
        return float(matches * (self.sampling_error / self.gap_error) ** 2)

    def updated(self, estimate: float, shares: Floats, draws: Ints) -> tuple[float, Floats]:
        """The survey's estimate and the draws of its share, given the figure.

        The `shares` include their sampling error. Each moves towards a draw of the figure, which is
        how a normal variable is conditioned on an observation (Matheron's rule).
        """
        weight = self._weight(estimate)
        noise = as_normal_scores(normals(Stream.OUTSIDE_FIGURE, draws, 1))[:, 0]
        moved = shares + weight * (self.mean + self.error * noise - shares)
        return estimate + weight * (self.mean - estimate), moved.clip(0, 1)
