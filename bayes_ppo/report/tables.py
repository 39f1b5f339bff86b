"""Fits side by side, for a terminal, a notebook or a journal."""

import html
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import two_sided
from bayes_ppo.report.labels import ERRORS, WORDS, number, term_label
from bayes_ppo.report.word import write_word
from bayes_ppo.writing import replacing, write_csv, write_text

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "×": r"$\times$",
    "*": "{*}",
}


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

    def _full_rows(self) -> list[list[str]]:
        return [row + [""] * (len(self.header) - len(row)) for row in self.rows]

    def __repr__(self) -> str:
        rows = [
            self.header,
            *([f"  {row[0]}", *row[1:]] if len(row) > 1 else row for row in self.rows),
        ]
        widths = [max(len(row[j]) for row in rows if len(row) > 1) for j in range(len(self.header))]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([lines[0], rule, *lines[1:], rule, self.note])

    def to_markdown(self) -> str:
        """Write the table as Markdown.

        Returns
        -------
        str
            The text.
        """

        def line(row: list[str]) -> str:
            cells = [
                re.sub(r"([\\|*_`\[\]$~])", r"\\\1", html.escape(cell, quote=False)) for cell in row
            ]
            cells = cells if len(row) > 1 else [f"**{cells[0]}**", *[""] * (len(self.header) - 1)]
            return f"| {' | '.join(cells)} |"

        rule = "|:--|" + "--:|" * (len(self.header) - 1)
        note = line([self.note, ""]).strip("| ")
        return "\n".join([line(self.header), rule, *map(line, self.rows), "", note, ""])

    def to_html(self) -> str:
        """Write the table as HTML.

        Returns
        -------
        str
            The text.
        """

        def line(row: list[str], tag: str = "td") -> str:
            if len(row) == 1:
                return (
                    f'<tr><th colspan="{len(self.header)}" '
                    f'style="text-align:left">{html.escape(row[0])}</th></tr>'
                )
            sides = ["left", *["right"] * len(row)]
            cells = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=False)
            )
            return f"<tr>{''.join(cells)}</tr>"

        return (
            '<table class="tex2jax_ignore '
            f'mathjax_ignore"><thead>{line(self.header, "th")}</thead>\n<tbody>'
            + "\n".join(map(line, self.rows))
            + (
                f'</tbody>\n<tfoot><tr><td colspan="{len(self.header)}" '
                'style="text-align:left;white-space:normal">'
            )
            + f"{html.escape(self.note)}</td></tr></tfoot></table>"
        )

    _repr_html_ = to_html

    def to_latex(self) -> str:
        """Write the table as LaTeX, which needs the booktabs package.

        Returns
        -------
        str
            The text.
        """

        def escape(cell: str) -> str:
            return re.sub(r"(?<![\w])-(?=\d)", "$-$", "".join(_LATEX.get(c, c) for c in cell))

        def line(row: list[str]) -> str:
            if len(row) == 1:
                span = rf"\multicolumn{{{len(self.header)}}}{{l}}"
                return rf"\addlinespace{span}{{\emph{{{escape(row[0])}}}}} \\"
            return " & ".join(map(escape, row)) + r" \\"

        return "\n".join(
            [
                rf"\begin{{tabular}}{{l{'c' * (len(self.header) - 1)}}}",
                r"\toprule",
                line(self.header),
                r"\midrule",
                *map(line, self.rows),
                r"\bottomrule",
                r"\end{tabular}",
                "",
                rf"{{\footnotesize {escape(self.note)}\par}}",
                "",
            ]
        )

    def _write_excel(self, path: Path) -> None:
        from xlsxwriter import Workbook

        with Workbook(path) as book:
            sheet = book.add_worksheet("Estimates")
            bold, right = book.add_format({"bold": True}), {"align": "right"}
            for i, row in enumerate([self.header, *self.rows, [], [self.note]]):
                for j, text in enumerate(row):
                    if i and j and re.fullmatch(r"-?[\d,]+(\.\d+)?", text):
                        places = len(text.partition(".")[2])
                        style = book.add_format({"num_format": f"0.{'0' * places}".rstrip(".")})
                        sheet.write_number(i, j, float(text.replace(",", "")), style)
                    else:  # write_string never makes a formula
                        heading = i == 0 or (len(row) == 1 and text != self.note)
                        sheet.write_string(
                            i, j, text, bold if heading else book.add_format(right if j else {})
                        )
            sheet.set_column(0, 0, 40)
            sheet.set_column(1, len(self.header), 20)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .tex, .docx, .html, .md, .xlsx, .csv or .txt.
        """
        suffix = Path(path).suffix.lower()
        texts = {".tex": self.to_latex, ".md": self.to_markdown, ".txt": self.__repr__}
        texts[".html"] = lambda: (
            f'<!doctype html><meta charset="utf-8"><title>Estimates</title>\n{self.to_html()}\n'
        )
        if suffix in texts:
            write_text(path, texts[suffix]())
        elif suffix == ".csv":
            write_csv(path, pd.DataFrame(self._full_rows(), columns=self.header), index=False)
        elif suffix == ".docx":
            with replacing(path) as temporary:
                write_word(temporary, self.header, self.rows, self.note)
        elif suffix == ".xlsx":
            with replacing(path) as temporary:
                self._write_excel(temporary)
        else:
            raise SpecError(
                f"Cannot write {suffix!r} tables. Use {', '.join(texts)}, .csv, .docx or .xlsx."
            )


def p_values(fitted: Estimates, table: pd.DataFrame) -> pd.Series:
    """Two-sided p-values of a frequentist fit; NaN for a Bayesian one."""
    p = two_sided(table["estimate"] / table["std_error"], fitted.facts.get("df"))
    return p * (1 if fitted.method in ("mle", "sml") else float("nan"))


def _cells(
    fitted: Estimates, table: pd.DataFrame, digits: int, stars: bool
) -> dict[tuple[str, str], tuple[str, str, str]]:
    cells = {}
    for (key, row), p in zip(table.iterrows(), p_values(fitted, table), strict=True):
        estimate, error, lower, upper = (number(value, digits) for value in row.iloc[:4])
        below = f"({error})" if fitted.draws is None else f"[{lower}, {upper}]"
        marks = (
            "*" * sum(p < level for level in (0.1, 0.05, 0.01))
            if stars and key[0] != "Rates"
            else ""
        )
        label = WORDS[key[1]] if key[0] == "Rates" else term_label(fitted.setup, key[1])
        cells[key] = (estimate + marks, below if error else "", label)
    return cells


def side_by_side(
    fits: Mapping[str, Estimates],
    equations: list[str] | None,
    digits: int,
    stars: bool,
    ci_prob: float,
    note: str = "",
) -> Table:
    """Coefficients, rates and sample sizes, with one column for each fit."""
    whole_number("digits", digits, 0)
    columns = []
    for fitted in fits.values():
        table = coefficient_table(fitted, ci_prob)
        if fitted.setup.spec.likelihood == "has":  # HAS's two rates appear with the other rates
            table = table.loc[["participation"]]
        if fitted.method != "sml":
            table = pd.concat([table, pd.concat({"Rates": overall_rates(fitted).frame(ci_prob)})])
        columns.append(_cells(fitted, table, digits, stars))
    keys = list(dict.fromkeys(key for column in columns for key in column))
    present = [name for name in WORDS if any(key[0] == name for key in keys)]
    for name in set(equations or ()) - set(present):
        raise SpecError(f"No fit has an equation {name!r}. Choose from {', '.join(present)}.")
    rows = []
    for panel in [*(equations or present), "Rates"]:
        members = [key for key in keys if key[0] == panel]
        rows += [[WORDS.get(panel, panel)]] if members else []
        for key in members:
            pairs = [column.get(key, ("", "", "")) for column in columns]
            label = next(pair[2] for pair in pairs if pair[2])
            rows += [[label, *(pair[0] for pair in pairs)], ["", *(pair[1] for pair in pairs)]]
    rows += [
        ["Fit"],
        ["Observations", *(f"{fitted.setup.account.nobs:,}" for fitted in fits.values())],
    ]
    if any("loglik" in fitted.facts for fitted in fits.values()):
        rows.append(
            [
                "Log likelihood",
                *(number(f.facts.get("loglik", float("nan")), 2) for f in fits.values()),
            ]
        )

    notes = []
    points = {name: ERRORS[f.facts["vcov"]][0] for name, f in fits.items() if f.draws is None}
    if len(kinds := set(points.values())) == 1:
        notes.append(f"Standard errors ({kinds.pop()}) in parentheses.")
    elif points:
        each = "; ".join(f"{name}, {kind}" for name, kind in points.items())
        notes.append(f"Standard errors in parentheses: {each}.")
    if len(points) < len(fits):
        sampled = (f for f in fits.values() if f.draws is not None)
        kinds = {f.layout.estimate_name for f in sampled}
        centre = kinds.pop() if len(kinds) == 1 else "means (medians for the agnostic model)"
        notes.append(f"Posterior {centre}, with {100 * ci_prob:g}% intervals in brackets.")
    if stars:
        notes.append("For maximum likelihood fits only: * p < 0.1, ** p < 0.05, *** p < 0.01.")
    for name, fitted in fits.items():
        if codes := ", ".join(dict.fromkeys(problem.code for problem in fitted.problems)):
            notes.append(f"Problems in {name}: {codes}.")
    return Table(["", *fits], rows, " ".join([*notes, note]).strip())
