"""A chapter's workbook, laid out as the tables of a DHS or MICS report are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from bayes_ppo.estimands.indicator_tables import KEYS
from bayes_ppo.findings.standards import SMALLEST_UNBRACKETED, withheld
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.phrases import capital
from bayes_ppo.report.chapter_layout import RECALL_ADJUSTED, ChapterLayout, by_key
from bayes_ppo.report.workbook import Formats, add_sheet, add_table
from bayes_ppo.survey.subgroups import SMALLEST_GROUP
from bayes_ppo.writing import printable, replacing

if TYPE_CHECKING:
    from xlsxwriter import Workbook

_OF_CARDS = {"validated": "Card", "unproved": "Recall", "reported": "Either"}
_OF_RECORDS = {"validated": "Proved", "unproved": "Not proved", "reported": "Reported"}
_ESTIMATES = {"estimate": "Estimate", "lower": "Lower", "upper": "Upper"}
_BASES = {"weighted_base": "Weighted", "base": "Unweighted"}
_SMALL_BASES = (
    f"A figure in brackets rests on under {SMALLEST_UNBRACKETED} respondents, unweighted. One on "
    f"under {SMALLEST_GROUP} is withheld, and shown as *."
)
_FIRST_ROW = 4  # below the title, the subtitle and two rows of headings


class _Line(NamedTuple):
    """A row of a table: a heading, or else a subgroup with its round, grouping and level."""

    text: str
    key: tuple[str, str, str] | None
    is_bold: bool


class _Column(NamedTuple):
    """A column under two headings. Its cells are the `field` of the rows of one indicator."""

    over: str
    heading: str
    indicator: str
    share: str
    field: str


def _lines(layout: ChapterLayout) -> Iterator[_Line]:
    for round, characteristics in layout.characteristics.items():
        if round:
            yield _Line(f"Round {round}", None, True)
        for by, heading, names in characteristics:
            yield _Line(heading, None, True)
            for level, name in names.items():
                yield _Line(name, (round, by, level), False)
        yield _Line("Total", (round, "", ""), True)


def _columns(
    layout: ChapterLayout,
    table: pd.DataFrame,
    of_indicator: Callable[[str], list[_Column]],
    bases: Mapping[str, str],
) -> list[_Column]:
    """Each indicator's columns. The bases follow each run of indicators that have the same."""

    def its_bases(name: str) -> list[list[object]]:
        rows = table[(table["indicator"] == name) & (table["share"] == "reported")]
        return rows[["round", "by", "group", *bases]].round(6).to_numpy().tolist()

    columns = []
    for _, run in groupby(layout.labels, its_bases):
        names = list(run)
        columns += [column for name in names for column in of_indicator(name)]
        columns += [
            _Column("Number", text, names[0], "reported", key) for key, text in bases.items()
        ]
    return columns


class _Sheet:
    """A sheet with the characteristics down the side, and the indicators across."""

    def __init__(self, book: "Workbook", formats: Formats, name: str) -> None:
        self._sheet = add_sheet(book, name)
        self._formats = formats

    def _text(self, row: int, column: int, text: str, **properties: object) -> None:
        self._sheet.write_string(row, column, printable(text), self._formats.of(**properties))

    def _headings(self, columns: list[_Column]) -> None:
        over_style = {"bold": True, "align": "center", "top": 1, "left": 1, "text_wrap": True}
        first = 1
        for (over, _), run in groupby(columns, lambda column: (column.over, column.indicator)):
            last = first + len(list(run)) - 1
            if last > first:
                self._sheet.merge_range(2, first, 2, last, "", self._formats.of(**over_style))
            else:
                self._sheet.set_column(first, first, 14)
            self._text(2, first, over, **over_style)
            first = last + 1
        self._text(2, 0, "", top=1)
        self._text(3, 0, "Background characteristic", bold=True, bottom=1)
        for position, column in enumerate(columns, 1):
            self._text(3, position, column.heading, align="right", bottom=1)
            if column.field in _BASES:
                self._sheet.set_column(position, position, 11.5)
        self._sheet.set_row(2, 45)

    def _cell(self, row: int, position: int, field: str, found: pd.Series) -> None:
        if field in _BASES:
            self._sheet.write_number(
                row, position, found[field], self._formats.of(num_format="#,##0")
            )
        elif found["base"] < SMALLEST_GROUP or pd.isna(found[field]):
            self._text(row, position, "*", align="right")
        else:
            style = self._formats.figure("0.0", found["base"])
            self._sheet.write_number(row, position, 100 * found[field], style)

    def write(
        self,
        titles: tuple[str, str],
        lines: list[_Line],
        columns: list[_Column],
        table: pd.DataFrame,
        notes: Sequence[str],
    ) -> None:
        """Fill it from a `table` that has the `KEYS` and a "share"."""
        sheet = self._sheet
        sheet.set_column(0, 0, 32)
        title, subtitle = titles
        self._text(0, 0, title, bold=True, font_size=13)
        self._text(1, 0, subtitle)
        self._headings(columns)
        rows = by_key(table, [*KEYS, "share"])
        for row, line in enumerate(lines, _FIRST_ROW):
            self._text(row, 0, line.text, bold=line.is_bold, indent=int(not line.is_bold))
            if line.key is None:
                continue
            round, by, level = line.key
            for position, column in enumerate(columns, 1):
                found = rows.get((round, column.indicator, by, level, column.share))
                if found is not None:
                    self._cell(row, position, column.field, found)
        for row, note in enumerate([_SMALL_BASES, *notes], _FIRST_ROW + len(lines) + 1):
            self._text(row, 0, note, italic=True)
        sheet.freeze_panes(_FIRST_ROW, 1)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.repeat_columns(0)


def _survey_columns(layout: ChapterLayout, table: pd.DataFrame) -> list[_Column]:
    words = _OF_CARDS if layout.has_cards else _OF_RECORDS

    def of_indicator(name: str) -> list[_Column]:
        shares = table.loc[table["indicator"] == name, "share"].unique()
        return [
            _Column(layout.labels[name], words[each], name, each, "estimate") for each in shares
        ]

    return _columns(layout, table, of_indicator, _BASES)


def _estimate_columns(layout: ChapterLayout, table: pd.DataFrame) -> list[_Column]:
    def of_indicator(name: str) -> list[_Column]:
        fields = {"reported": "Reported", **_ESTIMATES}
        if table.loc[table["indicator"] == name, "recall_adjusted"].notna().any():
            fields["recall_adjusted"] = "Adjusted"
        label = layout.labels[name]
        return [_Column(label, text, name, "reported", key) for key, text in fields.items()]

    return _columns(layout, table, of_indicator, {"base": "Unweighted"})


def subtitle(scope: str, options: Options) -> str:
    """Whom the tables cover and where they come from, in the user's words if there are any."""
    covered = capital(options.covers or (f"those for whom {scope}" if scope else ""))
    source = f"Source: {options.source}" if options.source else ""
    return " ".join(f"{text.rstrip('.')}." for text in (covered, source) if text)


def write_chapter_workbook(
    path: Path,
    layout: ChapterLayout,
    subtitle: str,
    notes: Sequence[str],
    tabulation: pd.DataFrame,
    findings: Mapping[str, pd.DataFrame],
) -> None:
    """Write the survey's own tables, and any estimates.

    Parameters
    ----------
    path : Path
        The workbook.
    layout : ChapterLayout
        The rows and the columns.
    subtitle : str
        Whom the tables cover, and their source.
    notes : sequence of str
        What the reader should know of the survey's figures.
    tabulation : DataFrame
        Those figures.
    findings : mapping of DataFrame
        After a fit: the "Estimates", and any further tables by the names of their sheets.
    """
    from xlsxwriter import Workbook

    lines = list(_lines(layout))
    with replacing(path) as buffer, Workbook(buffer, {"in_memory": True}) as book:
        formats = Formats(book)
        titles = ("The survey’s own figures, in per cent", subtitle)
        columns = _survey_columns(layout, tabulation)
        _Sheet(book, formats, "Survey").write(titles, lines, columns, tabulation, notes)
        add_table(book, formats, "Sampling errors", _readable(layout, tabulation))
        for name, table in findings.items():
            if name != "Estimates":
                add_table(book, formats, name, _readable(layout, table))
                continue
            table = table.assign(share="reported")
            titles = ("Allowing for false answers, in per cent, with 95% intervals", subtitle)
            columns = _estimate_columns(layout, table)
            adjusted = [RECALL_ADJUSTED] if table["recall_adjusted"].notna().any() else []
            _Sheet(book, formats, name).write(titles, lines, columns, table, adjusted)


def _readable(layout: ChapterLayout, table: pd.DataFrame) -> pd.DataFrame:
    """A long table with the names of the other sheets, and without its small groups' figures."""
    every = [each for of_round in layout.characteristics.values() for each in of_round]
    headings = {each.by: each.heading for each in every}
    names = {(each.by, level): name for each in every for level, name in each.names.items()}
    shown = withheld(table)
    for column in shown.columns.intersection(["group", "reference"]):
        shown[column] = [
            names.get(key, "Total") for key in zip(table["by"], table[column], strict=True)
        ]
    shown["by"] = [headings.get(by, "") for by in table["by"]]
    shown["indicator"] = table["indicator"].map(layout.labels)
    if "share" in table:
        shown["share"] = table["share"].map(_OF_CARDS if layout.has_cards else _OF_RECORDS)
    has_rounds = "" not in layout.characteristics
    return shown if has_rounds else shown.drop(columns="round")
