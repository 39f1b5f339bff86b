"""A table as plain text, Markdown, HTML, LaTeX or an Excel workbook.

Each format takes the same three things: the `header`, which names the columns; the `rows` of
cells, in which a row of one cell is the heading of a panel; and the `note` that goes below.
"""

import html
import re
from typing import BinaryIO

from bayes_ppo.report.labels import with_minus_signs

_LATEX_ESCAPES = {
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
_MARKDOWN_SPECIAL = re.compile(r"([\\|*_`\[\]$~])")
_PLAIN_NUMBER = re.compile(r"-?[\d,]+(\.\d+)?")


def _is_heading(row: list[str]) -> bool:
    return len(row) == 1


def typeset(rows: list[list[str]]) -> list[list[str]]:
    """The figures with a true minus sign, and with no space at which an interval could break."""

    def figure(cell: str) -> str:
        return with_minus_signs(cell).replace(" ", "\u00a0")

    return [[label, *map(figure, cells)] for label, *cells in rows]


def _text_line(row: list[str], widths: list[int]) -> str:
    cells = [row[0].ljust(widths[0])]
    for cell, width in zip(row[1:], widths[1:], strict=False):
        cells.append(cell.rjust(width))
    return "  ".join(cells).rstrip()


def as_text(header: list[str], rows: list[list[str]], note: str) -> str:
    """Aligned columns, with each panel's rows indented under its heading."""
    body = []
    for row in rows:
        if _is_heading(row):
            body.append(row)
        else:
            body.append([f"  {row[0]}", *row[1:]])
    full_rows = [row for row in [header, *body] if not _is_heading(row)]
    widths = [max(len(row[column]) for row in full_rows) for column in range(len(header))]
    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    body_lines = [_text_line(row, widths) for row in body]
    return "\n".join([_text_line(header, widths), rule, *body_lines, rule, note])


def _escape_markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\1", html.escape(text, quote=False))


def _markdown_line(row: list[str], column_count: int) -> str:
    cells = [_escape_markdown(cell) for cell in row]
    if _is_heading(row):
        blanks = [""] * (column_count - 1)
        cells = [f"**{cells[0]}**", *blanks]
    return f"| {' | '.join(cells)} |"


def as_markdown(header: list[str], rows: list[list[str]], note: str) -> str:
    """A pipe table, with headings in bold."""
    column_count = len(header)
    lines = [
        _markdown_line(header, column_count),
        "|:--|" + "--:|" * (column_count - 1),
        *(_markdown_line(row, column_count) for row in typeset(rows)),
        "",
        _escape_markdown(note).strip("| "),
        "",
    ]
    return "\n".join(lines)


def _html_row(row: list[str], column_count: int, tag: str) -> str:
    if _is_heading(row):
        heading = html.escape(row[0])
        return f'<tr><th colspan="{column_count}" style="text-align:left">{heading}</th></tr>'
    cells = []
    for column, cell in enumerate(row):
        side = "left" if column == 0 else "right"
        cells.append(f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


def as_html(header: list[str], rows: list[list[str]], note: str) -> str:
    """A table element, with all text escaped."""
    column_count = len(header)
    head = _html_row(header, column_count, "th")
    body = "\n".join(_html_row(row, column_count, "td") for row in typeset(rows))
    foot = (
        f'<tr><td colspan="{column_count}" style="text-align:left;white-space:normal">'
        f"{html.escape(note)}</td></tr>"
    )
    # The classes stop Jupyter from typesetting what lies between two dollar signs.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead>{head}</thead>\n<tbody>{body}</tbody>\n<tfoot>{foot}</tfoot></table>"
    )


def _escape_latex(text: str) -> str:
    escaped = "".join(_LATEX_ESCAPES.get(character, character) for character in text)
    return with_minus_signs(escaped, "$-$")


def _latex_line(row: list[str], column_count: int) -> str:
    cells = [_escape_latex(cell) for cell in row]
    if _is_heading(row):
        span = rf"\multicolumn{{{column_count}}}{{l}}"
        return rf"\addlinespace{span}{{\emph{{{cells[0]}}}}} \\"
    return " & ".join(cells) + r" \\"


def as_latex(header: list[str], rows: list[list[str]], note: str) -> str:
    """A tabular with the rules of the booktabs package."""
    column_count = len(header)
    alignment = "l" + "c" * (column_count - 1)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _latex_line(header, column_count),
        r"\midrule",
        *(_latex_line(row, column_count) for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        "",
        rf"{{\footnotesize {_escape_latex(note)}\par}}",
        "",
    ]
    return "\n".join(lines)


def _excel_number_format(text: str) -> str:
    """The format that shows as many decimals as the text has, such as '0.000'."""
    _, _, decimals = text.partition(".")
    if not decimals:
        return "0"
    return "0." + "0" * len(decimals)


def write_excel(target: BinaryIO, header: list[str], rows: list[list[str]], note: str) -> None:
    """A workbook of one sheet, in which a cell that holds only a number is stored as a number."""
    from xlsxwriter import Workbook

    with Workbook(target, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Estimates")
        bold = book.add_format({"bold": True})
        for row_number, row in enumerate([header, *rows, [], [note]]):
            is_header = row_number == 0
            for column, text in enumerate(row):
                if not is_header and column > 0 and _PLAIN_NUMBER.fullmatch(text):
                    style = book.add_format({"num_format": _excel_number_format(text)})
                    sheet.write_number(row_number, column, float(text.replace(",", "")), style)
                    continue
                if is_header or (_is_heading(row) and text != note):
                    style = bold
                elif column > 0:
                    style = book.add_format({"align": "right"})
                else:
                    style = book.add_format({})
                sheet.write_string(row_number, column, text, style)  # this never makes a formula
        sheet.set_column(0, 0, 40)
        sheet.set_column(1, len(header), 20)
