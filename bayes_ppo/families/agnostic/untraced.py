"""How far the estimate could move with the findings that an audit failed to get."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.audits import untraced


class UntracedRange(NamedTuple):
    """How many were not traced; and prevalence if none of them takes part, and if all do."""

    size: int
    if_none: pd.Series
    if_all: pd.Series

    @property
    def reach(self) -> float:
        """The gap between the two estimates."""
        return float(self.if_all["estimate"] - self.if_none["estimate"])


def _prevalence_if(fitted: Estimates, takes_part: bool) -> pd.Series:
    rows = fitted.setup.rows
    codes = rows.seen.copy()
    for group in fitted.setup.spec.auditable:
        codes[untraced(rows, group)] = group.takes_part if takes_part else group.stays_out
    setup = replace(fitted.setup, held=replace(rows, seen=codes))
    return overall_rates(fitted.family.maximise(setup, "map")).frame(0.95).loc["prevalence"]


def untraced_range(fitted: Estimates) -> UntracedRange | None:
    """The estimate under the two extreme sets of findings, if anyone was not traced."""
    setup = fitted.setup
    count = sum(int(np.sum(untraced(setup.rows, group))) for group in setup.spec.auditable)
    if not count:
        return None
    return UntracedRange(count, _prevalence_if(fitted, False), _prevalence_if(fitted, True))
