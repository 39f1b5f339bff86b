"""Several tables of numbers as the sheets of one Excel workbook."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayes_ppo.writing import printable, replacing

_LONGEST_NAME = 31  # Excel's limit for a sheet


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """One sheet for each table. Text is always stored as text, and never as a formula."""
    from xlsxwriter import Workbook

    with replacing(path) as buffer, Workbook(buffer, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        decimals = book.add_format({"num_format": "0.000"})
        for position, (name, table) in enumerate(tables.items(), 1):
            title = re.sub(r"[^\w ]", "_", f"{position} {name}")[:_LONGEST_NAME]
            sheet = book.add_worksheet(title)
            flat = table.reset_index()
            for column, (heading, cells) in enumerate(flat.items()):
                sheet.write_string(0, column, str(heading), bold)
                for row, cell in enumerate(cells, 1):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, printable(cell))
                    elif math.isfinite(cell):
                        sheet.write_number(row, column, cell, None if heading == "n" else decimals)
            sheet.set_column(0, table.index.nlevels - 1, 24)
            sheet.set_column(table.index.nlevels, flat.shape[1], 13)
            sheet.freeze_panes(1, 0)
