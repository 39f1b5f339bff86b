"""Who takes part and who is left out, as sentences, charts and tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.predictive import predictive_check
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.effects import VERSUS, effect_variables, stepped_effects
from bayes_ppo.estimands.rates import subgroup_rates
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.files import words
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Grid, Part, Picture, Text
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.labels import points, variable_label
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_modelled, subgroups

SMALLEST_GROUP = 20  # a smaller subgroup's shares could reveal a respondent's answer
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


def _level_is_fit_to_show(setup: Setup, name: str, contrast: str) -> bool:
    if VERSUS not in contrast or setup.variables[name].levels is None:
        return True
    level = contrast.partition(VERSUS)[0]
    return (
        not words.is_unknown(level)
        and int(np.sum(setup.rows.frame[name].astype(str) == level)) >= SMALLEST_GROUP
    )


class Effects:
    """The effects on one outcome, each number's over a step that means something."""

    def __init__(self, fitted: Estimates, outcome: str, options: Options) -> None:
        self.setup, self.outcome = setup, _ = fitted.setup, outcome
        names = effect_variables(fitted, outcome)
        numbers = [name for name in names if setup.variables[name].levels is None]
        self.steps = {
            name: options.steps.get(name) or phrases.natural_step(setup, name) for name in numbers
        }
        self.table = (
            stepped_effects(fitted, outcome, self.steps).frame(LEVEL) if names else pd.DataFrame()
        )
        self.shown = self.table.loc[
            [_level_is_fit_to_show(setup, *key) for key in self.table.index]
        ]

    def _pair(self, name: str, contrast: str, people: str) -> phrases.Pair:
        if VERSUS not in contrast:
            return phrases.step_pair(self.setup, name, self.steps[name], people)
        level, _, base = contrast.partition(VERSUS)
        return phrases.level_pair(self.setup, name, level, base, people)

    def _clearest(self) -> pd.DataFrame:
        """Each variable's clearest effect whose interval leaves out zero, the clearest first."""
        if self.shown.empty:
            return self.shown
        clear = self.shown[(self.shown["lower"] > 0) | (self.shown["upper"] < 0)]
        clear = clear.loc[[not words.is_unknown(c.partition(VERSUS)[2]) for _, c in clear.index]]
        order = np.argsort(-(clear["estimate"] / clear["std_error"]).abs().to_numpy())
        return clear.iloc[order].groupby(level=0, sort=False).head(1) if len(clear) else clear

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
        table, strength = self.shown, (self.shown["estimate"] / self.shown["std_error"]).abs()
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
                    f"The chart leaves out {hidden} comparisons that are weak, rest on few "
                    "respondents, or concern a missing answer. The appendix has them all.",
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


def default_groupings(setup: Setup) -> list[str]:
    """Up to two of the participation formula's variables, factors first."""
    names = sorted(
        setup.variables_in("participation"), key=lambda n: setup.variables[n].levels is None
    )
    sizes = {name: np.bincount(subgroups(setup, name)[0]) for name in names}
    return [
        name for name in names if 2 <= len(sizes[name]) <= 8 and sizes[name].min() >= SMALLEST_GROUP
    ][:2]


@dataclass(frozen=True)
class Subgroups:
    """One grouping's section, its number of lines, and its check if every group is large enough."""

    parts: list[Part]
    lines: int
    check: CheckData | None


def subgroup_section(fitted: Estimates, by: str, number: int, voice: Voice) -> Subgroups:
    """The estimated share in each subgroup, beside the answers and the proofs."""
    setup, rows = fitted.setup, fitted.setup.rows
    codes, levels, label = subgroups(setup, by)
    label = phrases.level_name(label if label[1:2].isupper() else label[:1].lower() + label[1:])
    large = np.bincount(codes) >= SMALLEST_GROUP
    if not large.any():
        raise SpecError(
            f"Every subgroup of {by!r} has under {SMALLEST_GROUP} respondents. Choose a coarser "
            "by=."
        )
    names = (
        ["no", "yes"] if levels == ["0", "1"] else [phrases.level_name(level) for level in levels]
    )
    rates = subgroup_rates(fitted, by, None).frame(LEVEL)
    table = rates.xs("prevalence", level="rate").set_axis(names)[large]
    events = {"Say so": rows.said_yes} if setup.spec.reported else {}
    weights = rows.sampling.weights
    raw = {
        name: (np.bincount(codes, weights * event) / np.bincount(codes, weights))[large]
        for name, event in (events | {"Proved it": rows.seen == seen.PROVED}).items()
    }
    low, high = (
        f"{with_interval(table.iloc[j])[0]} for “{table.index[j]}”"
        for j in np.argsort(table["estimate"].to_numpy())[[0, -1]]
    )
    text = f"By {label}, the estimated share who {voice.subject} runs from {low} to {high}."
    if not large.all():
        text += (
            f" Groups with under {SMALLEST_GROUP} respondents "
            f"are not shown ({int((~large).sum())})."
        )
    if not (setup.spec.agnostic or is_modelled(setup, by)):
        text += (
            f" The model has no term for {label}, so this reflects "
            "only each group’s mix of other characteristics."
        )
    check = predictive_check(fitted, by, None, LEVEL, 0, CHECK_DRAWS)
    if check.flagged and not setup.spec.agnostic:  # agnostic rates start from the answers
        text = (
            f"The model does not match the answers by {label}, "
            f"so do not rely on these figures. {text}"
        )
    canvas = plots.shares(
        table, list(table.index), raw, f"Share of {voice.people} who {voice.subject}"
    )
    picture = Picture.of(f"subgroups_{number}", canvas, f"Dot plot of shares by {label}. {text}")
    return Subgroups([Text(text), picture], len(table), check if large.all() else None)
