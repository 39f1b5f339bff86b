"""The floor on prevalence that an exclusion restriction implies, with no assumed shape.

If a variable changes only the answers, the same share takes part at each of its levels. Everyone
who proved it takes part. So prevalence is at least the proved share at the variable's best level.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Bools, Ints
from bayes_ppo.design.intervals import critical_value
from bayes_ppo.errors import Problem
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.agnostic.parameters import participation_terms
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Rows, Setup
from bayes_ppo.survey.subgroups import subgroups

_ALARM = 0.01  # the chance of a false alarm, over all the levels
_STRATA = 5
_FEWEST = 10  # of a level's respondents in a stratum


class _Floor(NamedTuple):
    """The proved share, had everyone one level of a variable, and its standard error."""

    variable: str
    level: str
    share: float
    error: float


def _strata(setup: Setup) -> Ints:
    """Fifths of the chance of proof that the participation formula predicts.

    The exclusion is given that formula, so a level's respondents must be compared with their like.
    """
    columns = setup.columns[participation_terms(setup)]
    coefficients, *_ = np.linalg.lstsq(columns @ columns.T, columns @ setup.rows.proved)
    predicted = np.round(coefficients @ columns, 9)
    cuts = np.quantile(predicted, np.linspace(0, 1, _STRATA + 1)[1:-1])
    return np.searchsorted(np.unique(cuts), predicted)


def _standardised_share(rows: Rows, at_level: Bools, strata: Ints) -> tuple[float, float]:
    """A level's proved share, reweighted to everyone's strata, and its standard error.

    A stratum with few at that level gives the share of all its rows, which is a floor too.
    """
    weights = rows.sampling.weights
    has_enough = np.bincount(strata, at_level) >= _FEWEST
    used = np.where(at_level | ~has_enough[strata], weights, 0.0)
    sizes = np.maximum(np.bincount(strata, used), 1e-300)
    shares = (np.bincount(strata, used * rows.proved) / sizes)[strata]
    expansion = (np.bincount(strata, weights) / sizes)[strata]
    # The Taylor linearisation: these values have that share as their mean, and its variance too.
    linearised = shares + used / weights * expansion * (rows.proved - shares)
    return rows.share_with_error(linearised)


def _floors(setup: Setup) -> Iterator[_Floor]:
    in_participation = setup.variables_in("participation")
    excluded = [name for name in setup.variables_in("reporting") if name not in in_participation]
    strata = _strata(setup)
    for name in excluded:
        codes, levels, _ = subgroups(setup, name)
        for code, level in enumerate(levels):
            yield _Floor(name, level, *_standardised_share(setup.rows, codes == code, strata))


def exclusion_conflicts(fitted: Estimates) -> Iterator[Problem]:
    """Say when that floor lies above the interval, and above the estimate by more than chance.

    Few exclusions are clean, so the floor is not imposed.
    """
    floors = list(_floors(fitted.setup))
    if not floors:
        return
    multiplier = critical_value(1 - 2 * _ALARM / len(floors), fitted.df)
    floor = max(floors, key=lambda each: each.share - multiplier * each.error)
    least = floor.share - multiplier * floor.error
    rows = fitted.setup.rows
    if least <= rows.share(rows.proved):  # the estimate always reaches that, so skip computing it
        return
    prevalence = overall_rates(fitted).frame(0.95).loc["prevalence"]
    upper = prevalence["upper"]
    if floor.share > upper and least > prevalence["estimate"]:
        yield Problem(
            "exclusion_conflict",
            f"{floor.share:.1%} prove it where {floor.variable} is {floor.level}, after allowing "
            f"for the participation formula. If {floor.variable} changes only the answers, as the "
            f"formulas say, at least that share takes part. Yet this interval ends at {upper:.1%}. "
            "Here the paper's idea beats the agnostic model, which does not use an exclusion: fit "
            f'PPO (likelihood="ppo"). If {floor.variable} also goes with taking part, add it to '
            "the participation formula.",
            column=floor.variable,
        )
