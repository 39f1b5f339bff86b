"""The effects on one outcome, and which of them are clear."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_ppo.estimands.contrasts import VERSUS, Sides, sides
from bayes_ppo.estimands.effects import average_effects, effect_variables
from bayes_ppo.files import words
from bayes_ppo.files.column import plain_number
from bayes_ppo.findings.standards import LEVEL
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import SMALLEST_GROUP

_LARGE_LEVEL = 150  # respondents


def _level_sizes(setup: Setup, name: str) -> pd.Series:
    """The respondents at each level of a variable, by the level's name in a contrast."""
    counts = setup.rows.frame[name].value_counts()
    if setup.variables[name].levels is None:
        levels = [str(plain_number(value)) for value in counts.index]
    else:
        levels = [str(value) for value in counts.index]
    return counts.set_axis(levels)


def _is_fit_to_show(setup: Setup, name: str, level: str) -> bool:
    """Whether a level is a real answer that enough respondents gave."""
    return not words.is_unknown(level) and _level_sizes(setup, name)[level] >= SMALLEST_GROUP


def _within_what_is_possible(effects: Quantity) -> pd.DataFrame:
    """The table of effects. A tiny group's normal interval is cut at 100 points either way."""
    table = effects.frame(LEVEL)
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(-1, 1)
    return table


def clarity(effects: pd.DataFrame) -> pd.Series:
    """Each effect's distance from zero, in standard errors."""
    return (effects["estimate"] / effects["std_error"]).abs()


def effect_table(fitted: Estimates, outcome: str, steps: Mapping[str, float]) -> pd.DataFrame:
    """Every effect and its interval, by variable and contrast. Each number's is over its step."""
    is_dependent = any(each.code == "dependent_columns" for each in fitted.setup.account.problems)
    if is_dependent or not effect_variables(fitted, outcome):
        return pd.DataFrame()  # dependent columns may give the wrong sign
    return _within_what_is_possible(average_effects(fitted, outcome, steps=steps))


class EffectFindings:
    """The effects on "participation" or on "misreporting".

    Attributes
    ----------
    steps : mapping
        The step for each numeric variable.
    table : DataFrame
        The `effect_table`.
    shown : DataFrame
        Its rows that a chart may show.
    clearest : DataFrame
        For each variable, a difference whose interval leaves out zero; the clearest first.
    """

    def __init__(self, fitted: Estimates, outcome: str, steps: Mapping[str, float]) -> None:
        self._fitted = fitted
        self.outcome = outcome
        self.setup = fitted.setup
        self.steps = steps
        self.table = effect_table(fitted, outcome, steps)
        is_shown = [
            VERSUS not in contrast
            or (
                self.base(name, contrast) >= SMALLEST_GROUP
                and not words.is_unknown(self.sides(name, contrast).level)
            )
            for name, contrast in self.table.index
        ]
        self.shown = self.table.loc[is_shown]
        self.clearest = self._clearest()

    def sides(self, name: str, contrast: str) -> Sides:
        """The levels in a factor's contrast."""
        compared = sides(self.setup.variables[name], contrast)
        assert compared is not None
        return compared

    def base(self, name: str, contrast: str) -> int:
        """The respondents on the smaller side of a contrast. A number's step rests on them all."""
        if VERSUS not in contrast:
            return self.setup.account.nobs
        return int(_level_sizes(self.setup, name)[list(self.sides(name, contrast))].min())

    def _no_effects(self) -> pd.DataFrame:
        """A table with the usual columns and no rows."""
        return self.table.iloc[:0]

    def _margins(self, name: str) -> pd.Series:
        """How far each of a factor's levels lies above its base, for the levels fit to show."""
        estimates = self.table.loc[name, "estimate"]
        base = self.sides(name, estimates.index[0]).base
        above_base = estimates.rename(lambda contrast: self.sides(name, contrast).level)
        margins = pd.concat([pd.Series({base: 0.0}), above_base])
        is_shown = [_is_fit_to_show(self.setup, name, level) for level in margins.index]
        return margins[is_shown]

    def _against_the_top(self, name: str) -> pd.DataFrame:
        """A factor's largest clear effect against its highest level, so its base plays no part.

        To count as clear it must allow for the number of pairs (Bonferroni). Its interval is then
        given at the usual level.
        """
        margins = self._margins(name)
        if len(margins) < 2:
            return self._no_effects()
        sizes = _level_sizes(self.setup, name).reindex(margins.index)
        is_small = sizes < min(sizes.median() / 2, _LARGE_LEVEL)
        top_level = margins[~is_small].idxmax()  # a small level is often top by luck

        effects = average_effects(self._fitted, self.outcome, name, base=top_level)
        pair_count = math.comb(len(margins), 2)
        is_clearly_lower = effects.frame(1 - (1 - LEVEL) / pair_count)["upper"] < 0
        table = _within_what_is_possible(effects)
        is_shown = np.array([self.sides(*key).level in margins for key in table.index])
        return table[is_shown & is_clearly_lower].nsmallest(1, "estimate")

    def _both_sides_fit_to_show(self, name: str, contrast: str) -> bool:
        if VERSUS not in contrast:
            return True
        return all(_is_fit_to_show(self.setup, name, side) for side in self.sides(name, contrast))

    def _clearest(self) -> pd.DataFrame:
        if self.table.empty:
            return self.table
        clear_by_variable = [self._no_effects()]
        for name, effects in self.table.groupby(level=0, sort=False):
            _, contrast = effects.index[0]
            if len(effects) > 1:
                clear_by_variable.append(self._against_the_top(name))
            elif self._both_sides_fit_to_show(name, contrast):
                leaves_out_zero = (effects["lower"] > 0) | (effects["upper"] < 0)
                clear_by_variable.append(effects[leaves_out_zero])
        clear = pd.concat(clear_by_variable)
        clearest_first = np.argsort(-clarity(clear).to_numpy())
        return clear.iloc[clearest_first]
