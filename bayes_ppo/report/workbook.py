"""Several tables of numbers as the sheets of one Excel workbook."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.findings.standards import SMALLEST_UNBRACKETED
from bayes_ppo.writing import printable, replacing

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

_LONGEST_NAME = 31  # Excel's limit for a sheet
_COUNTS = ("n", "base", "weighted_base")


class Formats:
    """The formats of a workbook's cells."""

    def __init__(self, book: "Workbook") -> None:
        self._book = book
        self._made: dict[str, Format] = {}

    def of(self, **properties: object) -> "Format":
        """The format with these properties, in XlsxWriter's terms."""
        key = repr(properties)
        if key not in self._made:
            self._made[key] = self._book.add_format(properties)
        return self._made[key]

    def figure(self, pattern: str, base: float) -> "Format":
        """That of a number. On a small base it is shown in brackets, and is still a number."""
        if base < SMALLEST_UNBRACKETED:
            pattern = f'"("{pattern}")";"(-"{pattern}")"'
        return self.of(num_format=pattern)


def add_sheet(book: "Workbook", name: str) -> "Worksheet":
    """A new sheet, under as much of a name as Excel allows."""
    return book.add_worksheet(re.sub(r"[^\w ]", "_", name)[:_LONGEST_NAME])


def add_table(book: "Workbook", formats: Formats, name: str, table: pd.DataFrame) -> None:
    """A sheet with one row for each of the table's. Its column "base" counts the respondents."""
    sheet = add_sheet(book, name)
    bases = table["base"].to_numpy()
    for column, (heading, cells) in enumerate(table.items()):
        sheet.write_string(0, column, str(heading), formats.of(bold=True))
        for row, (cell, base) in enumerate(zip(cells, bases, strict=True), 1):
            if isinstance(cell, str):
                sheet.write_string(row, column, printable(cell))
            elif pd.isna(cell) or not math.isfinite(cell):
                continue
            elif heading in _COUNTS:
                sheet.write_number(row, column, cell, formats.of(num_format="#,##0"))
            else:
                sheet.write_number(row, column, cell, formats.figure("0.000", base))
        is_text = not pd.api.types.is_numeric_dtype(cells)
        sheet.set_column(column, column, 24 if is_text else 14)
    sheet.freeze_panes(1, 0)


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """One sheet for each table. Text is always stored as text, and never as a formula."""
    from xlsxwriter import Workbook

    with replacing(path) as buffer, Workbook(buffer, {"in_memory": True}) as book:
        formats = Formats(book)
        for position, (name, table) in enumerate(tables.items(), 1):
            add_table(book, formats, f"{position} {name}", table.reset_index())
