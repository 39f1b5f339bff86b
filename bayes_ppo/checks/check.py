"""The one shape that every check returns, and what each kind of plot needs beyond the table."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class PredictivePlot:
    """The grouping's label, and the probability that the model's ranges cover."""

    label: str
    ci_prob: float


@dataclass(frozen=True)
class CalibrationPlot:
    """The design's degrees of freedom, if it has clusters."""

    df: int | None


@dataclass(frozen=True)
class PriorPlot:
    """Each quantity's draws from the prior."""

    samples: pd.DataFrame


@dataclass(frozen=True)
class SensitivityPlot:
    """The parameter that was varied, its name in words and its value in the main fit.

    `sign_changes` has the value at which each effect changes sign, if it does.
    """

    parameter: str
    label: str
    fitted: float
    sign_changes: dict[str, float | None]
    prevalence_axis: str = "Share that takes part"


@dataclass(frozen=True)
class RobustnessPlot:
    """The survey's raw shares."""

    shares: dict[str, float]


@dataclass(frozen=True)
class TippingPlot:
    """The grouping's label, the intervals' probability, and what real surveys have shown."""

    label: str
    ci_prob: float
    real_differences: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class BoundsPlot:
    """It needs only the table."""


Plot = (
    PredictivePlot
    | CalibrationPlot
    | PriorPlot
    | SensitivityPlot
    | RobustnessPlot
    | TippingPlot
    | BoundsPlot
)


@dataclass(frozen=True)
class CheckData:
    """A table, a plain reading of it, whether it is a cause for concern, and any plot."""

    table: pd.DataFrame
    reading: str
    flagged: bool
    plot: Plot | None = None
