"""The objects that checks and audit plans return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.checks.check import CheckData
from bayes_ppo.planning.plan import Plan
from bayes_ppo.report import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """The outcome of a check: a `table`, a plain `reading` of it, and whether it is `flagged`."""

    _data: CheckData

    @property
    def table(self) -> pd.DataFrame:
        """The figures."""
        return self._data.table.copy()

    @property
    def reading(self) -> str:
        """What the figures mean, in a sentence or two."""
        return self._data.reading

    @property
    def flagged(self) -> bool:
        """Whether the check found a cause for concern."""
        return self._data.flagged

    def plot(self) -> "Figure":
        """Plot the check.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        from bayes_ppo.report.check_plots import plot_check

        return plot_check(self._data)

    def __repr__(self) -> str:
        return summary.as_text([self._data.table, self.reading])

    def _repr_html_(self) -> str:
        return summary.as_html([self._data.table, self.reading])


@dataclass(frozen=True, repr=False, eq=False)
class AuditPlan:
    """Whose true status to look up, and the precision that it should bring.

    Get one from `Model.plan_audit`.
    """

    _plan: Plan

    @property
    def size(self) -> int:
        """The number of respondents to look up, beyond any who were audited already."""
        return self._plan.size

    @property
    def reachable(self) -> bool:
        """Whether the precision can be had. If not, the plan looks up everyone in doubt."""
        return self._plan.reachable

    @property
    def table(self) -> pd.DataFrame:
        """By size: the typical half-width, and the `half_width` that has an 80% chance."""
        return self._plan.table.copy()

    @property
    def reading(self) -> str:
        """The plan in a few sentences."""
        return self._plan.reading

    @property
    def rows(self) -> pd.DataFrame:
        """The respondents to look up, indexed like the data, each with its `probability`."""
        return self._plan.rows.copy()

    @property
    def probabilities(self) -> pd.Series:
        """The column for ``audit_probability=``: those of `rows`, and of any earlier audit."""
        return self._plan.probabilities.copy()

    def plot(self) -> "Figure":
        """Plot the interval's half-width against the audit's size.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        from bayes_ppo.report import plots

        return plots.audit_plan(self._plan.table, self.size, self._plan.half_width)

    def __repr__(self) -> str:
        return summary.as_text([self._plan.table, self.reading])

    def _repr_html_(self) -> str:
        return summary.as_html([self._plan.table, self.reading])
