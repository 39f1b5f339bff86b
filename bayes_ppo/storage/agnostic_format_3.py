"""An agnostic fit of format 2 or 3, which keeps its priors, its effects and its predictions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.estimands.averages import Averages
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.agnostic.unaudited import with_shifts
from bayes_ppo.families.base import Family
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import DefaultPriors, SharePrior
from bayes_ppo.storage.agnostic_intercepts import LayoutWithIntercepts, WithIntercepts
from bayes_ppo.survey.setup import Setup

_NOES = {
    "any": SharePrior(
        "false_no_share",
        Prior("beta", (0.778, 6.16)),
        "31 survey questions from eight countries whose true answers are known",
    ),
    "voting": SharePrior(
        "false_negative_rate",
        Prior("beta", (1.59, 79.7)),
        "6 survey questions on voting that were checked against official records",
    ),
    "benefits": SharePrior(
        "false_negative_rate",
        Prior("beta", (2.3, 4.69)),
        "14 studies of welfare benefits in the US and Germany, which may not hold elsewhere",
    ),
}
_UNPROVED = SharePrior(
    "unproved_true_share",
    Prior("beta", (2.56, 1.44)),
    "5 US survey questions that asked to see a medicine or a cigarette pack",
)


def default_priors_then(topic: str) -> DefaultPriors:
    """The defaults of format 3, which did not depend on the survey."""
    return DefaultPriors(_NOES[topic], _UNPROVED, Prior("normal", (0.75, 1.0)))


class _CorrectedLayout(LayoutWithIntercepts):
    """It adds `correction @ columns` to the log odds of taking part."""

    def __init__(self, setup: Setup, correction: Floats) -> None:
        super().__init__(setup)
        self.correction = correction

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        sums = super().chances(codes, values, columns, groups)
        if list(codes) != [seen.TAKES_PART]:
            return sums
        (chances,) = sums
        odds = chances * np.exp((self.correction @ columns).clip(-300, 300))
        return [odds / (odds + np.abs(1 - chances))]


@dataclass(frozen=True, eq=False)
class CorrectedCells(WithIntercepts):
    """Effects and predictions from the cells, with one `correction` that was fitted at the mode."""

    correction: Floats
    rows_for_effects = None

    def layout(self, setup: Setup) -> AgnosticLayout:
        return _CorrectedLayout(setup, self.correction)

    def model_of(
        self, fitted: Estimates, outcome: str, variables: Collection[str] = ()
    ) -> Estimates:
        return fitted

    def with_sampling_error(
        self, model: Estimates, means: Sequence[Averages], index: pd.Index, share: bool | Bools
    ) -> Quantity:
        return Family.with_sampling_error(self, model, means, index, share)


def _with_shifts(fitted: Estimates, from_rows: bool) -> Estimates:
    """Format 4 gave a completed θ the shifts of the unaudited.

    They are 0, unless they are worked out `from_rows`.
    """
    layout = LayoutWithIntercepts(fitted.setup)
    assert fitted.stacked_draws is not None
    thetas = np.vstack([fitted.centre, fitted.stacked_draws])
    before, after = np.hsplit(thetas, [layout.derived.stop])
    shifts = np.zeros((len(thetas), layout.k * len(layout.shifts)))
    thetas = np.hstack([before, shifts, after])
    if from_rows:
        thetas = with_shifts(fitted.setup, layout, thetas)

    centre = thetas[0]
    stacked_draws = thetas[1:]
    if fitted.draws is None:
        return replace(fitted, centre=centre, approximation=stacked_draws)
    chains, draws, _ = fitted.draws.shape
    return replace(fitted, centre=centre, draws=stacked_draws.reshape(chains, draws, -1))


def _has_unequal_audit(setup: Setup) -> bool:
    """Whether the rows are at hand, and show an audit with unequal chances."""
    if setup.held is None:
        return False
    return any((setup.rows.audit_weights(group) != 1).any() for group in setup.spec.doubtful)


def from_format_3(fitted: Estimates, correction: Floats | None) -> Estimates:
    """The fit keeps its figures, but rates that counted an audit twice are mended from the rows."""
    is_unequal = _has_unequal_audit(fitted.setup)
    fitted = _with_shifts(fitted, from_rows=is_unequal)
    if is_unequal:
        fitted = replace(fitted, remembered={})
    if correction is None:
        correction = np.zeros(AgnosticLayout(fitted.setup).k)
    return replace(fitted, family=CorrectedCells(correction))
