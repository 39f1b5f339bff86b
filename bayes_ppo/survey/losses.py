"""Whether the rows that were left out are many, or unlike the rest.

Where their answers are known, as when they lack a covariate, the shares with and without them are
compared. Rows without an answer are judged by whatever else is known of them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import Problem, listing
from bayes_ppo.files.column import Column

LEAST_SHIFT = 0.015  # in a share of everyone
_LARGE_LOSS = 0.2
_BEYOND_CHANCE = 3.0  # standard errors
_MOST_CELLS = 20
_BINS = 5


def many_lost(causes: Mapping[str, int], eligible: int, kept: int) -> Iterator[Problem]:
    """A large share of the rows lost, with the columns that lack a value most often."""
    if eligible - kept >= _LARGE_LOSS * eligible:
        worst = sorted((name for name in causes if causes[name]), key=lambda name: -causes[name])
        yield Problem(
            "rows_lost",
            f"{eligible - kept:,} of {eligible:,} rows ({1 - kept / eligible:.0%}) were left out, "
            "for want of a usable value in "
            f"{listing(f'{name} ({causes[name]:,})' for name in worst)}. The estimates describe "
            "the rest only. Check how those columns were read, drop one from the formulas, or "
            "say whom the question was for with subset=.",
        )


def shift(outcome: Bools | Floats, weights: Floats, lost: Bools) -> float:
    """How far losing some rows moves a weighted share, or 0 if a random loss could do as much."""
    lost_share = np.average(lost, weights=weights)
    if not 0 < lost_share < 1:
        return 0.0
    residuals = outcome - np.average(outcome, weights=weights)
    parts = weights * (lost_share - lost) * residuals / weights[~lost].sum()
    # Under a random loss each row's residual is independent of whether it was lost.
    spread = np.sqrt(lost_share * (1 - lost_share) * np.sum((weights * residuals) ** 2))
    error = spread / weights[~lost].sum()
    return float(parts.sum()) if abs(parts.sum()) > _BEYOND_CHANCE * error else 0.0


def expected_by(column: Column, outcome: Bools, weights: Floats) -> Floats:
    """For each row, the weighted share with an outcome among rows like it in one column."""
    numbers = pd.Series(column.numbers)
    if numbers.nunique() > _MOST_CELLS:
        numbers = np.ceil(_BINS * numbers.rank(pct=True))
    cells = np.where(column.codes >= 0, _MOST_CELLS + 1 + column.codes, numbers.factorize()[0] + 1)
    totals = np.bincount(cells, weights)
    shares = np.full(len(totals), np.average(outcome, weights=weights))
    np.divide(np.bincount(cells, weights * outcome), totals, out=shares, where=totals > 0)
    return shares[cells]


class Blanks(NamedTuple):
    """The rows that answered, but were left out for a blank in one column; and what to do."""

    rows: Bools
    remedy: str


def unlike_the_rest(
    reason: str, blanks: Mapping[str, Blanks], codes: Ints, weights: Floats
) -> Iterator[Problem]:
    """Rows that were left out, whose answers differ by enough to move the estimate.

    Parameters
    ----------
    reason
        Why they were left out, such as "for a blank covariate".
    blanks
        For each column that can be the cause, which of them lack it.
    codes, weights
        What was seen of every row, and its weight. A row that plays no part has a weight of 0.
    """
    lost = np.any([np.zeros(len(codes), dtype=bool), *(each.rows for each in blanks.values())], 0)
    if not lost.any():
        return
    outcomes = {"say yes": codes & seen.SAID_NO == 0, "prove it": codes == seen.PROVED}
    shifts = {verb: shift(outcome, weights, lost) for verb, outcome in outcomes.items()}
    verb = max(shifts, key=lambda each: abs(shifts[each]))
    if abs(shifts[verb]) < LEAST_SHIFT:
        return
    outcome = outcomes[verb]
    residuals = weights * (outcome - np.average(outcome, weights=weights))
    name = max(blanks, key=lambda each: -shifts[verb] * residuals[blanks[each].rows].sum())
    yield Problem(
        "lost_rows_differ",
        f"{int(lost.sum()):,} rows were left out {reason}, {int(blanks[name].rows.sum()):,} of "
        f"them in {name}, and they answer differently from the rest. With them "
        f"{np.average(outcome, weights=weights):.1%} {verb}, and without them "
        f"{np.average(outcome, weights=weights * ~lost):.1%}. {blanks[name].remedy}",
        column=name,
    )
