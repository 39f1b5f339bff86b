"""Whether the rows that were left out are many, or unlike the rest."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import Problem, listing
from bayes_ppo.survey.quoting import in_formula

_LARGE_LOSS = 0.2
_LEAST_SHIFT = 0.015  # in a share of everyone
_BEYOND_CHANCE = 3.0  # standard errors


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


def _shift(outcome: Bools, weights: Floats, lost: Bools) -> float:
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


def unlike_the_rest(codes: Ints, weights: Floats, blanks: Mapping[str, Bools]) -> Iterator[Problem]:
    """Rows lost to blank covariates whose answers differ by enough to move the estimate.

    Parameters
    ----------
    codes, weights
        What was seen of everyone who answered, and their weights.
    blanks
        For each covariate, which of them lack it.
    """
    lost = np.any([np.zeros(len(codes), dtype=bool), *blanks.values()], axis=0)
    if not lost.any():
        return
    outcomes = {"say yes": codes & seen.SAID_NO == 0, "prove it": codes == seen.PROVED}
    shifts = {verb: _shift(outcome, weights, lost) for verb, outcome in outcomes.items()}
    verb = max(shifts, key=lambda each: abs(shifts[each]))
    if abs(shifts[verb]) < _LEAST_SHIFT:
        return
    outcome = outcomes[verb]
    residuals = weights * (outcome - np.average(outcome, weights=weights))
    name = max(blanks, key=lambda each: -shifts[verb] * residuals[blanks[each]].sum())
    yield Problem(
        "lost_rows_differ",
        f"{int(lost.sum()):,} rows were left out for a blank covariate, "
        f"{int(blanks[name].sum()):,} of them in {name}, and they answer differently from the "
        f"rest. With them {np.average(outcome, weights=weights):.1%} {verb}, and without them "
        f"{np.average(outcome, weights=weights * ~lost):.1%}. To describe everyone, take {name} "
        "out of the formulas. To describe only those who have it, add to subset=: "
        f"not missing({in_formula(name)}).",
        column=name,
    )
