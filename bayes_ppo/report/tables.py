"""Fits side by side, for a terminal, a notebook or a journal."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from bayes_ppo.design.intervals import two_sided
from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.estimands.contrasts import PER_UNIT, VERSUS
from bayes_ppo.estimands.effects import marginal_effects
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import table_formats
from bayes_ppo.report.labels import ERRORS, WORDS, number, term_label
from bayes_ppo.report.word import write_word
from bayes_ppo.writing import replacing, write_csv, write_text

_RATES = "Rates"  # the panel that follows the equations
_EFFECTS = "Average marginal effects on taking part"
_NEGLIGIBLE_RATE = 1e-4  # as at a boundary. It prints as zero, and not as a power of ten
_STAR_LEVELS = (0.1, 0.05, 0.01)
STARS_NOTE = "* p < 0.1, ** p < 0.05, *** p < 0.01."


@dataclass(frozen=True, repr=False)
class Table:
    """A formatted table of fits, from `table`.

    Parameters
    ----------
    header : list of str
        The columns' names.
    rows : list of list of str
        The cells. A row of one cell is the heading of a panel.
    note : str
        The text below the table.
    """

    header: list[str]
    rows: list[list[str]]
    note: str

    def __repr__(self) -> str:
        return table_formats.as_text(self.header, self.rows, self.note)

    def to_markdown(self) -> str:
        """Write the table as Markdown.

        Returns
        -------
        str
            The text.
        """
        return table_formats.as_markdown(self.header, self.rows, self.note)

    def to_html(self) -> str:
        """Write the table as HTML.

        Returns
        -------
        str
            The text.
        """
        return table_formats.as_html(self.header, self.rows, self.note)

    _repr_html_ = to_html

    def to_latex(self) -> str:
        """Write the table as LaTeX, which needs the booktabs package.

        Returns
        -------
        str
            The text.
        """
        return table_formats.as_latex(self.header, self.rows, self.note)

    def _to_html_page(self) -> str:
        return f'<!doctype html><meta charset="utf-8"><title>Estimates</title>\n{self.to_html()}\n'

    def _to_frame(self) -> pd.DataFrame:
        padded_rows = [row + [""] * (len(self.header) - len(row)) for row in self.rows]
        return pd.DataFrame(padded_rows, columns=self.header)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .tex, .docx, .html, .md, .xlsx, .csv or .txt.
        """
        suffix = Path(path).suffix.lower()
        text_formats = {
            ".tex": self.to_latex,
            ".md": self.to_markdown,
            ".txt": self.__repr__,
            ".html": self._to_html_page,
        }
        if suffix in text_formats:
            to_text = text_formats[suffix]
            write_text(path, to_text())
        elif suffix == ".csv":
            write_csv(path, self._to_frame(), index=False)
        elif suffix == ".docx":
            with replacing(path) as buffer:
                write_word(buffer, self.header, table_formats.typeset(self.rows), self.note)
        elif suffix == ".xlsx":
            with replacing(path) as buffer:
                table_formats.write_excel(buffer, self.header, self.rows, self.note)
        else:
            text_endings = ", ".join(text_formats)
            raise SpecError(
                f"Cannot write {suffix!r} tables. Use {text_endings}, .csv, .docx or .xlsx."
            )


def p_values(fitted: Estimates, table: pd.DataFrame) -> pd.Series:
    """Two-sided p-values of a frequentist fit; NaN for a Bayesian one."""
    degrees_of_freedom = fitted.df
    probabilities = two_sided(table["estimate"] / table["std_error"], degrees_of_freedom)
    if fitted.method in ("mle", "sml"):
        return probabilities
    return probabilities * float("nan")


def stars_for(p_value: float) -> str:
    """The stars of a p-value."""
    return "*" * sum(p_value < level for level in _STAR_LEVELS)


class _Entry(NamedTuple):
    """What one fit shows of one coefficient or rate. The uncertainty goes under the estimate."""

    label: str
    estimate: str
    uncertainty: str


_BLANK = _Entry("", "", "")

# One fit's entries, by panel and term. A panel is an equation, or the rates.
_Column: TypeAlias = dict[tuple[str, str], _Entry]


def rates_to_show(fitted: Estimates, ci_prob: float) -> pd.DataFrame:
    """The overall rates. A point fit has no error for one that is at its boundary."""
    rates = overall_rates(fitted).frame(ci_prob)
    rates = rates.mask(rates.abs() < _NEGLIGIBLE_RATE, 0.0)
    if fitted.draws is None:
        rates.loc[rates["estimate"] == 0, ["std_error", "lower", "upper"]] = float("nan")
    return rates


def _figures(fitted: Estimates, of: str, ci_prob: float) -> pd.DataFrame:
    """What a table `of` coefficients, effects or rates shows, by panel and term."""
    if of == "effects":
        effects = marginal_effects(fitted, "participation").frame(ci_prob)
        labels = [_effect_label(fitted, *key) for key in effects.index]
        terms = [repr(key) for key in effects.index]  # two variables may share a label
        return pd.concat({_EFFECTS: effects.set_axis(terms).assign(label=labels)})
    panels = []
    if of == "coefficients":
        table = coefficient_table(fitted, ci_prob)
        # HAS's two rates appear with the other rates.
        panels.append(table if fitted.setup.spec.uses_check else table.loc[["participation"]])
    if of == "rates" or fitted.method != "sml":
        panels.append(pd.concat({_RATES: rates_to_show(fitted, ci_prob)}))
    return pd.concat(panels)


def _effect_label(fitted: Estimates, variable: str, contrast: str) -> str:
    label = fitted.setup.variables[variable].label
    return label if contrast in (PER_UNIT, f"1{VERSUS}0") else f"{label}: {contrast}"


def _uncertainty(fitted: Estimates, row: pd.Series, digits: int) -> str:
    """A point fit's standard error or a posterior's interval, if there is a standard error."""
    error = number(row["std_error"], digits)
    if not error:
        return ""
    if fitted.draws is None:
        return f"({error})"
    return f"[{number(row['lower'], digits)}, {number(row['upper'], digits)}]"


def _column(fitted: Estimates, table: pd.DataFrame, digits: int, stars: bool) -> _Column:
    """Format each row of one fit's table of coefficients and rates."""
    column = {}
    for (key, row), p_value in zip(table.iterrows(), p_values(fitted, table), strict=True):
        panel, term = key
        estimate = number(row["estimate"], digits)
        if panel == _RATES:
            label = WORDS[term]
        else:
            label = row["label"] if panel == _EFFECTS else term_label(fitted.setup, term)
            if stars:
                estimate += stars_for(p_value)
        column[key] = _Entry(label, estimate, _uncertainty(fitted, row, digits))
    return column


def _equations_to_show(columns: list[_Column], requested: list[str] | None) -> list[str]:
    """Those requested, if each is in some fit; or else all that any fit has."""
    panels = {panel for column in columns for panel, _ in column}
    available = [name for name in WORDS if name in panels]
    if not requested:
        return available
    unknown = set(requested) - set(available)
    if unknown:
        name = next(iter(unknown))
        raise SpecError(f"No fit has an equation {name!r}. Choose from {', '.join(available)}.")
    return requested


def _panel_rows(columns: list[_Column], panel: str) -> list[list[str]]:
    """A heading, then two rows for each term; nothing if no fit has the panel."""
    terms = dict.fromkeys(term for column in columns for name, term in column if name == panel)
    if not terms:
        return []
    rows = [[WORDS.get(panel, panel)]]
    for term in terms:
        entries = [column.get((panel, term), _BLANK) for column in columns]
        label = next(entry.label for entry in entries if entry.label)
        rows.append([label, *(entry.estimate for entry in entries)])
        rows.append(["", *(entry.uncertainty for entry in entries)])
    return rows


def _fit_rows(fits: Mapping[str, Estimates]) -> list[list[str]]:
    """The last panel: the samples' sizes and any log likelihoods."""
    sizes = [f"{fitted.setup.account.nobs:,}" for fitted in fits.values()]
    rows = [["Fit"], ["Observations", *sizes]]
    if any(fitted.optimum for fitted in fits.values()):
        row = ["Log likelihood"]
        for fitted in fits.values():
            row.append(number(fitted.loglik, 2))
        rows.append(row)
    return rows


def _standard_error_note(point_fits: Mapping[str, Estimates]) -> str:
    kind_by_fit = {}
    for name, fitted in point_fits.items():
        assert fitted.optimum is not None
        kind_by_fit[name] = ERRORS[fitted.optimum.vcov].in_note
    kinds = set(kind_by_fit.values())
    if len(kinds) == 1:
        return f"Standard errors ({kinds.pop()}) in parentheses."
    listed = "; ".join(f"{name}, {kind}" for name, kind in kind_by_fit.items())
    return f"Standard errors in parentheses: {listed}."


def _posterior_note(sampled_fits: list[Estimates], ci_prob: float) -> str:
    estimate_names = {fitted.layout.estimate_name for fitted in sampled_fits}
    if len(estimate_names) == 1:
        centre = estimate_names.pop()
    else:
        centre = "means (medians for the agnostic model)"
    return f"Posterior {centre}, with {100 * ci_prob:g}% intervals in brackets."


def _notes(fits: Mapping[str, Estimates], stars: bool, ci_prob: float) -> list[str]:
    """The sentences that explain the brackets and the stars, and list each fit's problems."""
    notes = []
    point_fits = {name: fitted for name, fitted in fits.items() if fitted.draws is None}
    if point_fits:
        notes.append(_standard_error_note(point_fits))
    sampled_fits = [fitted for fitted in fits.values() if fitted.draws is not None]
    if sampled_fits:
        notes.append(_posterior_note(sampled_fits, ci_prob))
    if stars:
        notes.append(f"For maximum likelihood fits only: {STARS_NOTE}")
    for name, fitted in fits.items():
        codes = dict.fromkeys(problem.code for problem in fitted.problems)
        if codes:
            notes.append(f"Problems in {name}: {', '.join(codes)}.")
    return notes


def side_by_side(
    fits: Mapping[str, Estimates],
    equations: list[str] | None,
    digits: int,
    stars: bool,
    ci_prob: float,
    note: str = "",
    of: str = "coefficients",
) -> Table:
    """Tabulate coefficients, rates and sample sizes, with one column for each fit.

    Parameters
    ----------
    fits : mapping of str to Estimates
        The fits, by their columns' names.
    equations : list of str or None
        The equations to show, in order. None shows all.
    digits : int
        Decimal places.
    stars : bool
        Whether to mark the significance of frequentist fits' coefficients.
    ci_prob : float
        The probability of the posterior intervals.
    note : str
        Text to add to the end of the table's note.
    of : {"coefficients", "effects", "rates"}
        What to show. The coefficients come with the rates.
    """
    whole_number("digits", digits, 0)
    columns = []
    for fitted in fits.values():
        table = _figures(fitted, of, ci_prob)
        columns.append(_column(fitted, table, digits, stars))

    rows = []
    for panel in [*_equations_to_show(columns, equations), _EFFECTS, _RATES]:
        rows += _panel_rows(columns, panel)
    rows += _fit_rows(fits)

    notes = [*_notes(fits, stars, ci_prob), note]
    return Table(header=["", *fits], rows=rows, note=" ".join(notes).strip())
