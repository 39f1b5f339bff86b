"""Who is more or less likely to take part, as sentences, charts and tables."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo.estimands.effects import VERSUS, average_effects, effect_variables
from bayes_ppo.files import words
from bayes_ppo.files.column import plain_number
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Grid, Part, Picture, Text
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.labels import points, variable_label
from bayes_ppo.survey.setup import Setup

SMALLEST_GROUP = 20  # a smaller subgroup's shares could reveal a respondent's answer
MANY_GROUPS = 9  # from this many, they are sorted by estimate and the appendix has a table
LEVEL = 0.95
CHECK_DRAWS = 400  # enough for a verdict and a plot
_MOST_CHART_LINES = 30


@dataclass(frozen=True)
class Voice:
    """Who the brief is about, and what they do: 'children' who 'have a birth certificate'."""

    people: str
    subject: str

    @property
    def to_do(self) -> str:
        """Such as 'to have a birth certificate'."""
        return phrases.infinitive(self.subject)


def with_interval(row: pd.Series, signed: bool = False) -> tuple[str, str]:
    """'41%' and '38% to 44%'."""
    values = [row[name] for name in ("estimate", "lower", "upper")]
    if signed:
        estimate, lower, upper = (points(value, row["std_error"], True) for value in values)
    else:  # whole points, unless they would hide the range's width or round a share to 0 or 100
        narrow = values[2] - values[1] < 0.03
        estimate, lower, upper = (f"{v:.{int(narrow or not 0.0095 < v < 0.99)}%}" for v in values)
    return estimate, f"{lower} to {upper}"


def _level_sizes(setup: Setup, name: str) -> pd.Series:
    counts = setup.rows.frame[name].value_counts()
    numeric = setup.variables[name].levels is None
    return counts.set_axis([str(plain_number(x) if numeric else x) for x in counts.index])


def _is_fit_to_show(setup: Setup, name: str, level: str) -> bool:
    return not words.is_unknown(level) and _level_sizes(setup, name)[level] >= SMALLEST_GROUP


class Effects:
    """The effects on one outcome, each number's over a step that means something."""

    def __init__(self, fitted: Estimates, outcome: str, options: Options) -> None:
        self.fitted, self.outcome = fitted, outcome
        self.setup = setup = fitted.setup
        names = effect_variables(fitted, outcome)
        numbers = [name for name in names if setup.variables[name].levels is None]
        self.steps = {
            name: options.steps.get(name) or phrases.natural_step(setup, name) for name in numbers
        }
        self.table = (
            average_effects(fitted, outcome, steps=self.steps, quick=True).frame(LEVEL)
            if names
            else pd.DataFrame()
        )
        self.shown = self.table.loc[
            [
                VERSUS not in c or _is_fit_to_show(setup, n, c.partition(VERSUS)[0])
                for n, c in self.table.index
            ]
        ]

    def _pair(self, name: str, contrast: str, people: str) -> phrases.Pair:
        if VERSUS not in contrast:
            return phrases.step_pair(self.setup, name, self.steps[name], people)
        level, _, base = contrast.partition(VERSUS)
        return phrases.level_pair(self.setup, name, level, base, people)

    def _against_the_top(self, name: str) -> pd.DataFrame:
        """A factor's clear effects against its highest level, so that its base plays no part.

        The intervals allow for the number of pairs from which these were picked.
        """
        own = self.table.loc[name, "estimate"]
        base = own.index[0].partition(VERSUS)[2]
        margins = pd.concat([pd.Series({base: 0.0}), own.rename(lambda c: c.partition(VERSUS)[0])])
        margins = margins[[_is_fit_to_show(self.setup, name, level) for level in margins.index]]
        if len(margins) < 2:
            return self.table.iloc[:0]
        sizes = _level_sizes(self.setup, name).reindex(margins.index)
        top = margins[~(sizes < sizes.median() / 2)].idxmax()  # a small level is often top by luck
        effects = average_effects(self.fitted, self.outcome, name, base=top, quick=True)
        table = effects.frame(1 - (1 - LEVEL) / math.comb(len(margins), 2))
        shown = np.array([c.partition(VERSUS)[0] in margins for _, c in table.index])
        return table[shown & (table["upper"] < 0)].nsmallest(1, "estimate")

    def _clearest(self) -> pd.DataFrame:
        """For each variable, a difference whose interval leaves out zero; the clearest first."""
        if self.table.empty:
            return self.table
        parts = []
        for name, own in self.table.groupby(level=0, sort=False):
            level, _, base = own.index[0][1].partition(VERSUS)
            if len(own) > 1:
                parts.append(self._against_the_top(name))
            elif not base or all(_is_fit_to_show(self.setup, name, x) for x in (level, base)):
                parts.append(own[(own["lower"] > 0) | (own["upper"] < 0)])
        clear = pd.concat([self.table.iloc[:0], *parts])
        return clear.iloc[np.argsort(-(clear["estimate"] / clear["std_error"]).abs().to_numpy())]

    def sentences(self, people: str, to_do: str, more: bool = False) -> list[str]:
        """Up to three. Each starts with the group that is less likely or, if `more`, more so."""
        found = []
        for (name, contrast), row in self._clearest().head(3).iterrows():
            pair = self._pair(name, contrast, people)
            first, second = (
                (pair.higher, pair.lower)
                if (row["estimate"] > 0) == more
                else (pair.lower, pair.higher)
            )
            size = points(abs(row["estimate"]), max(row["std_error"], abs(row["estimate"]) / 2.5))
            than = f" than {second[1]}" if second[1] else ""
            found.append(
                f"{phrases.capital(first[0])} are {size} point{'s' * (size != '1')} "
                f"{'more' if more else 'less'} likely {to_do}{than}."
            )
        return found

    def _lines(self, table: pd.DataFrame) -> list[tuple[str, tuple[str, str] | None]]:
        """Each line's text and its key in the table. A factor's heading names its base."""
        lines: list[tuple[str, tuple[str, str] | None]] = []
        for name in table.index.unique(0):
            label, contrasts = (
                phrases.capital(variable_label(self.setup, name)),
                list(table.loc[name].index),
            )
            level, versus, base = map(phrases.level_name, contrasts[0].partition(VERSUS))
            if not versus:
                lines.append(
                    (
                        f"{label}, up by {phrases.amount(self.setup, name, self.steps[name])}",
                        (name, contrasts[0]),
                    )
                )
            elif len(contrasts) == 1:
                plain = (level, base) == ("1", "0")
                lines.append(
                    (label if plain else f"{label}: {level}, against {base}", (name, contrasts[0]))
                )
            else:
                lines.append((f"{label}, against {base}", None))
                lines += [
                    (f"    {phrases.level_name(c.partition(VERSUS)[0])}", (name, c))
                    for c in contrasts
                ]
        return lines

    def chart(self, to_do: str, naive: "Effects | None" = None) -> list[Part]:
        """As many variables as fit a page, the clearest first where some must go."""
        sizes = self.table.groupby(level=0).size()  # districts have a chart of their own
        few = self.shown.index.get_level_values(0).map(sizes) + 1 < MANY_GROUPS
        table = self.shown[few] if few.any() else self.shown
        strength = (table["estimate"] / table["std_error"]).abs()
        for key in strength.sort_values().index:
            table = table.drop(key) if len(self._lines(table)) > _MOST_CHART_LINES else table
        lines, series = self._lines(table), {"Allowing for false answers": table}
        series |= {"Taking the answers at face value": naive.table} if naive else {}
        axis = f"Less or more likely {to_do}, in percentage points"
        alt = f"Dot plot, with 95% ranges. {axis}. The appendix has the figures as a table."
        parts: list[Part] = [
            Picture.of(f"effects_{self.outcome}", plots.effects(series, lines, axis), alt)
        ]
        if hidden := len(self.table) - len(table):
            parts.append(
                Text(
                    f"The chart leaves out {hidden} of the {len(self.table)} comparisons, for lack "
                    "of room or of respondents. The appendix has them all.",
                    "note",
                )
            )
        return parts

    def grid(self, naive: "Effects | None" = None) -> Grid:
        """Every effect, in percentage points."""
        tables = {"Estimate (95% range)": self.table} | (
            {"At face value": naive.table} if naive else {}
        )
        rows = [
            [
                text.strip(),
                *(
                    "{} ({})".format(*with_interval(t.loc[key], True))
                    for t in tables.values()
                    if key
                ),
            ]
            for text, key in self._lines(self.table)
        ]
        return Grid(["Percentage points", *tables], rows)
