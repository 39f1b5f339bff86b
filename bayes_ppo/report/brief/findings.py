"""Who is more or less likely to take part, as sentences, charts and tables."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.estimands.contrasts import VERSUS, Sides, sides
from bayes_ppo.estimands.effects import average_effects, effect_variables
from bayes_ppo.files import words
from bayes_ppo.files.column import plain_number
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Grid, Part, Picture, Text
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.labels import points, variable_label
from bayes_ppo.report.plots import EffectLine
from bayes_ppo.survey.setup import Setup

SMALLEST_GROUP = 20  # a smaller subgroup's shares could reveal a respondent's answer
MANY_GROUPS = 9  # from this many, they are sorted by estimate and the appendix has a table
LEVEL = 0.95
CHECK_DRAWS = 400  # enough for a verdict and a plot
_MOST_CHART_LINES = 30
_LARGE_LEVEL = 150  # respondents


@dataclass(frozen=True)
class Voice:
    """Who the brief is about, and what they do: 'children' who 'have a birth certificate'."""

    people: str
    subject: str

    @property
    def to_do(self) -> str:
        """Such as 'to have a birth certificate'."""
        return phrases.infinitive(self.subject)


class Quoted(NamedTuple):
    """An estimate and its interval as text, such as '41%' and '38% to 44%'."""

    estimate: str
    span: str

    @property
    def in_brackets(self) -> str:
        """Such as '41% (38% to 44%)'."""
        return f"{self.estimate} ({self.span})"


def percent(share: float, decimal: bool) -> str:
    """A share in whole points, unless a `decimal` is wanted or it would round to 0 or 100."""
    if decimal or not 0.0095 < share < 0.99:
        return f"{share:.1%}"
    return f"{share:.0%}"


def is_narrow(row: pd.Series) -> bool:
    """Whether whole points would hide the width of a share's interval."""
    return bool(row["upper"] - row["lower"] < 0.03)


def quote_share(row: pd.Series, decimal: bool | None = None) -> Quoted:
    """A share and its interval, in per cent. By default only a narrow one has a `decimal`."""
    if decimal is None:
        decimal = is_narrow(row)
    estimate = percent(row["estimate"], decimal)
    lower = percent(row["lower"], decimal)
    upper = percent(row["upper"], decimal)
    return Quoted(estimate, f"{lower} to {upper}")


def _quote_effect(row: pd.Series) -> Quoted:
    """An effect and its interval, in percentage points with their signs."""
    error = row["std_error"]
    estimate = points(row["estimate"], error, signed=True)
    lower = points(row["lower"], error, signed=True)
    upper = points(row["upper"], error, signed=True)
    return Quoted(estimate, f"{lower} to {upper}")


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


def _clarity(effects: pd.DataFrame) -> pd.Series:
    """Each effect's distance from zero, in standard errors."""
    return (effects["estimate"] / effects["std_error"]).abs()


def _size_in_words(effect: pd.Series) -> Quoted:
    """Such as '12 points' and '5 to 19', for an effect whose interval leaves out zero.

    However precise the effect is, it gets only one or two digits.
    """
    magnitude = abs(effect["estimate"])
    rounding = max(effect["std_error"], magnitude / 2.5)
    size = points(magnitude, rounding)
    unit = "point" if size == "1" else "points"
    least, most = sorted([abs(effect["lower"]), abs(effect["upper"])])
    least_rounding = min(rounding, least / 2.5)  # or it might print as 0
    span = f"{points(least, least_rounding)} to {points(most, rounding)}"
    return Quoted(f"{size} {unit}", span)


class Effects:
    """The effects on one outcome, each number's over a step that means something.

    Parameters
    ----------
    fitted : Estimates
        The fit whose effects these are.
    outcome : {"participation", "misreporting"}
        The chance that they change.
    options : Options
        The brief's options, which may set the steps.

    Attributes
    ----------
    steps : dict
        The step for each numeric variable.
    table : DataFrame
        Every effect and its interval, by variable and contrast.
    shown : DataFrame
        The rows of `table` that a chart may show.
    """

    def __init__(self, fitted: Estimates, outcome: str, options: Options) -> None:
        setup = fitted.setup
        self.fitted = fitted
        self.outcome = outcome
        self.setup = setup

        names = effect_variables(fitted, outcome)
        if any(problem.code == "dependent_columns" for problem in setup.account.problems):
            names = []  # they may have the wrong sign, and the first page says why there are none
        self.steps: dict[str, float] = {}
        for name in names:
            if setup.variables[name].levels is None:
                self.steps[name] = options.steps.get(name) or phrases.natural_step(setup, name)

        if names:
            effects = average_effects(fitted, outcome, steps=self.steps, quick=True)
            self.table = _within_what_is_possible(effects)
        else:
            self.table = pd.DataFrame()
        is_shown = [
            VERSUS not in contrast
            or _is_fit_to_show(setup, name, self._sides(name, contrast).level)
            for name, contrast in self.table.index
        ]
        self.shown = self.table.loc[is_shown]

    def _sides(self, name: str, contrast: str) -> Sides:
        """The levels in a factor's contrast."""
        compared = sides(self.setup.variables[name], contrast)
        assert compared is not None
        return compared

    def _no_effects(self) -> pd.DataFrame:
        """A table with the usual columns and no rows."""
        return self.table.iloc[:0]

    def _pair(self, name: str, contrast: str, people: str) -> phrases.Pair:
        if VERSUS not in contrast:
            return phrases.step_pair(self.setup, name, self.steps[name], people)
        level, base = self._sides(name, contrast)
        return phrases.level_pair(self.setup, name, level, base, people)

    def _margins(self, name: str) -> pd.Series:
        """How far each of a factor's levels lies above its base, for the levels fit to show."""
        estimates = self.table.loc[name, "estimate"]
        base = self._sides(name, estimates.index[0]).base
        above_base = estimates.rename(lambda contrast: self._sides(name, contrast).level)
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

        effects = average_effects(self.fitted, self.outcome, name, base=top_level, quick=True)
        pair_count = math.comb(len(margins), 2)
        is_clearly_lower = effects.frame(1 - (1 - LEVEL) / pair_count)["upper"] < 0
        table = _within_what_is_possible(effects)
        is_shown = np.array([self._sides(*key).level in margins for key in table.index])
        return table[is_shown & is_clearly_lower].nsmallest(1, "estimate")

    def _both_sides_fit_to_show(self, name: str, contrast: str) -> bool:
        if VERSUS not in contrast:
            return True
        return all(_is_fit_to_show(self.setup, name, side) for side in self._sides(name, contrast))

    def _clearest(self) -> pd.DataFrame:
        """For each variable, a difference whose interval leaves out zero; the clearest first."""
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
        clearest_first = np.argsort(-_clarity(clear).to_numpy())
        return clear.iloc[clearest_first]

    def sentences(self, people: str, to_do: str, more: bool = False) -> list[str]:
        """Put the clearest differences, up to three, into words.

        Parameters
        ----------
        people : str
            Whom the brief is about, such as 'children'.
        to_do : str
            The outcome, such as 'to have a birth certificate'.
        more : bool
            Whether each sentence starts with the group that is more likely to do it, rather than
            with the one that is less likely.
        """
        direction = "more" if more else "less"
        sentences = []
        for (name, contrast), effect in self._clearest().head(3).iterrows():
            pair = self._pair(name, contrast, people)
            higher_is_more_likely = effect["estimate"] > 0
            if higher_is_more_likely == more:
                first = pair.higher
                second = pair.lower
            else:
                first = pair.lower
                second = pair.higher
            subject = phrases.capital(first.as_subject)
            than = f" than {second.after_than}" if second.after_than else ""
            size = _size_in_words(effect)
            sentences.append(
                f"{subject} are {size.estimate} {direction} likely {to_do}{than} "
                f"(95% range {size.span})."
            )
        return sentences

    def _variable_lines(self, name: str, contrasts: list[str]) -> list[EffectLine]:
        """One line for a single contrast; or a heading that names the base, and a line a level."""
        label = phrases.capital(variable_label(self.setup, name))
        first = contrasts[0]
        if VERSUS not in first:
            step = phrases.amount(self.setup, name, self.steps[name])
            return [EffectLine(f"{label}, up by {step}", (name, first))]

        base = phrases.level_name(self._sides(name, first).base)
        if len(contrasts) == 1:
            level = phrases.level_name(self._sides(name, first).level)
            is_dummy = level == "1" and base == "0"
            text = label if is_dummy else f"{label}: {level}, against {base}"
            return [EffectLine(text, (name, first))]

        lines = [EffectLine(f"{label}, against {base}", key=None)]
        for contrast in contrasts:
            level = phrases.level_name(self._sides(name, contrast).level)
            lines.append(EffectLine(f"    {level}", (name, contrast)))
        return lines

    def _lines(self, table: pd.DataFrame) -> list[EffectLine]:
        lines = []
        for name in table.index.unique(0):
            lines += self._variable_lines(name, contrasts=list(table.loc[name].index))
        return lines

    def _effects_to_chart(self) -> pd.DataFrame:
        """As many effects as fit a page. Where some must go, the least clear go first."""
        contrast_counts = self.table.groupby(level=0).size()
        level_counts = self.shown.index.get_level_values(0).map(contrast_counts) + 1
        has_few_levels = level_counts < MANY_GROUPS  # districts have a chart of their own
        table = self.shown[has_few_levels] if has_few_levels.any() else self.shown
        for key in _clarity(table).sort_values().index:
            if len(self._lines(table)) <= _MOST_CHART_LINES:
                break
            table = table.drop(key)
        return table

    def chart(self, to_do: str, naive: "Effects | None" = None) -> list[Part]:
        """Chart the effects, with a note if some are left out.

        Parameters
        ----------
        to_do : str
            The outcome, such as 'to have a birth certificate'.
        naive : Effects or None
            The effects that take the answers at face value, to show beside these.
        """
        table = self._effects_to_chart()
        series = {"Allowing for false answers": table}
        if naive:
            series["Taking the answers at face value"] = naive.table
        axis_label = f"Less or more likely {to_do}, in percentage points"
        canvas = plots.effects(series, self._lines(table), axis_label)
        alt = f"Dot plot, with 95% ranges. {axis_label}. The appendix has the figures as a table."
        parts: list[Part] = [Picture.of(f"effects_{self.outcome}", canvas, alt)]

        left_out = len(self.table) - len(table)
        if left_out:
            note = (
                f"The chart leaves out {left_out} of the {len(self.table)} comparisons, for lack "
                "of room or of respondents. The appendix has them all."
            )
            parts.append(Text(note, "note"))
        return parts

    def grid(self, naive: "Effects | None" = None) -> Grid:
        """Every effect in percentage points, beside any that take the answers at face value."""
        tables = {"Estimate (95% range)": self.table}
        if naive:
            tables["At face value"] = naive.table
        rows = []
        for line in self._lines(self.table):
            row = [line.text.strip()]
            if line.key is not None:
                row += [_quote_effect(table.loc[line.key]).in_brackets for table in tables.values()]
            rows.append(row)
        return Grid(["Percentage points", *tables], rows)
