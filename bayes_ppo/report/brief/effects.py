"""Who is more or less likely to take part, as sentences, charts and tables."""

import pandas as pd

from bayes_ppo.estimands.contrasts import VERSUS, Sides
from bayes_ppo.findings.effects import EffectFindings, clarity
from bayes_ppo.findings.standards import MANY_GROUPS, SMALLEST_UNBRACKETED
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Grid, Part, Picture, Text
from bayes_ppo.report.brief.quoting import SMALL_BASES, Quoted, Voice, on_base
from bayes_ppo.report.labels import points, variable_label
from bayes_ppo.report.plots import EffectLine

_MOST_CHART_LINES = 30


def _quote_effect(row: pd.Series) -> Quoted:
    """An effect and its interval, in percentage points with their signs."""
    error = row["std_error"]
    estimate = points(row["estimate"], error, signed=True)
    lower = points(row["lower"], error, signed=True)
    upper = points(row["upper"], error, signed=True)
    return Quoted(estimate, f"{lower} to {upper}")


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
    """The findings on one outcome's effects, as they are told."""

    def __init__(self, found: EffectFindings, voice: Voice) -> None:
        self.voice = voice
        self.found = found
        self.setup = found.setup
        self.steps = found.steps
        self.table = found.table

    def _sides(self, name: str, contrast: str) -> Sides:
        level, base = self.found.sides(name, contrast)
        return Sides(self.voice.level(name, level), self.voice.level(name, base))

    def _pair(self, name: str, contrast: str) -> phrases.Pair:
        people = self.voice.people
        if VERSUS not in contrast:
            return phrases.step_pair(self.setup, name, self.steps[name], people)
        level, base = self._sides(name, contrast)
        return phrases.level_pair(self.setup, name, level, base, people)

    def sentences(
        self, to_do: str, more: bool = False, variables: list[str] | None = None
    ) -> list[str]:
        """Put the clearest differences into words.

        Parameters
        ----------
        to_do : str
            The outcome, such as 'to have a birth certificate'.
        more : bool
            Whether each sentence starts with the group that is more likely to do it, rather than
            with the one that is less likely.
        variables : list of str, optional
            Those to speak of. By default they are the three clearest.
        """
        direction = "more" if more else "less"
        sentences = []
        clearest = self.found.clearest
        if variables is None:
            clearest = clearest.head(3)
        else:
            clearest = clearest[clearest.index.get_level_values(0).isin(variables)]
        for (name, contrast), effect in clearest.iterrows():
            pair = self._pair(name, contrast)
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

    def unclear_sentences(self, variables: list[str]) -> list[str]:
        """A sentence for each of some variables that makes no clear difference."""
        sentences = []
        for name in variables:
            if name in self.found.clearest.index.get_level_values(0):
                continue
            sentence = f"There is no clear difference by {phrases.in_sentence(self.setup, name)}"
            effects = self.found.shown[self.found.shown.index.get_level_values(0) == name]
            if len(effects) == 1:
                quoted = _quote_effect(effects.iloc[0])
                sentence += f": {quoted.estimate} points (95% range {quoted.span})"
            sentences.append(f"{sentence}.")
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
        level_counts = self.found.shown.index.get_level_values(0).map(contrast_counts) + 1
        has_few_levels = level_counts < MANY_GROUPS  # districts have a chart of their own
        table = self.found.shown[has_few_levels] if has_few_levels.any() else self.found.shown
        for key in clarity(table).sort_values().index:
            if len(self._lines(table)) <= _MOST_CHART_LINES:
                break
            table = table.drop(key)
        return table

    def chart(self, to_do: str, naive: pd.DataFrame | None = None) -> list[Part]:
        """Chart the effects, with a note if some are left out.

        Parameters
        ----------
        to_do : str
            The outcome, such as 'to have a birth certificate'.
        naive : DataFrame or None
            The effects that take the answers at face value, to show beside these.
        """
        table = self._effects_to_chart()
        if table.empty:
            return []
        series = {"Allowing for false answers": table}
        if naive is not None:
            series["Taking the answers at face value"] = naive
        axis_label = f"Less or more likely {to_do}, in percentage points"
        canvas = plots.effects(series, self._lines(table), axis_label)
        alt = f"Dot plot, with 95% ranges. {axis_label}."
        parts: list[Part] = [Picture.of(f"effects_{self.found.outcome}", canvas, alt)]

        left_out = len(self.table) - len(table)
        if left_out:
            note = (
                f"The chart leaves out {left_out} of the {len(self.table)} comparisons, for lack "
                "of room or of respondents."
            )
            parts.append(Text(note, "note"))
        return parts

    def grid(self, naive: pd.DataFrame | None = None) -> list[Part]:
        """Every effect in percentage points, beside any that take the answers at face value."""
        tables = {"Estimate (95% range)": self.table}
        if naive is not None:
            tables["At face value"] = naive
        rows = []
        for line in self._lines(self.table):
            row = [line.text.strip()]
            if line.key is not None:
                quoted = [_quote_effect(table.loc[line.key]) for table in tables.values()]
                row += [on_base(each.in_brackets, self.found.base(*line.key)) for each in quoted]
            rows.append(row)
        parts: list[Part] = [Grid(["Percentage points", *tables], rows)]
        if min(self.found.base(*key) for key in self.table.index) < SMALLEST_UNBRACKETED:
            parts.append(Text(SMALL_BASES, "note"))
        return parts
