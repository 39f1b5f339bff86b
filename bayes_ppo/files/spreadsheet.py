"""Excel and OpenDocument sheets."""

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bayes_ppo.errors import DataError, listing, suggestion
from bayes_ppo.files.layout import HEADER_SEARCH, Body, Record
from bayes_ppo.files.names import first_header, header_score, locate, refuse_split_header, tidy
from bayes_ppo.files.raw import UNCOMPUTED, RawTable, Request

_Cell = tuple[int, int, str]  # a row and a column, from 0, and the text to put there
# A cell with an error, or with a formula and no value.
_FAULTY = re.compile(
    rb'<(?:\w+:)?c ([^>]*\bt="e"[^>]*(?<!/))>.*?(?:<(?:\w+:)?v>([^<]*)<|</(?:\w+:)?c>)'
    rb'|<c ((?:(?!t="str")[^>])*)><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>',
    re.DOTALL,
)


def _xlsx_errors(path: Path, sheet: str) -> Iterator[_Cell]:
    with zipfile.ZipFile(path) as book:
        sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        entry = next(item for item in sheets if item.get("name") == sheet)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        part = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        content = book.read(posixpath.normpath(posixpath.join("/xl", part)).lstrip("/"))
    for found in _FAULTY.finditer(content) if b't="e"' in content or b"<f" in content else ():
        if place := re.search(rb'\br="([A-Z]+)(\d+)"', found[1] or found[3]):
            column = sum(26**i * (letter - 64) for i, letter in enumerate(reversed(place[1])))
            yield (
                int(place[2]) - 1,
                column - 1,
                html.unescape((found[2] or b"").decode()) or UNCOMPUTED,
            )


def _xls_errors(path: Path, sheet: str) -> Iterator[_Cell]:
    import xlrd

    with xlrd.open_workbook(path, on_demand=True) as book:
        for i, row in enumerate(book.sheet_by_name(sheet).get_rows()):
            for j, cell in enumerate(row):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield i, j, xlrd.error_text_from_code[cell.value]


def _ods_marks(path: Path, sheet: str) -> tuple[list[_Cell], list[Any]]:
    """The errors and the merged ranges, neither of which calamine reads from these files."""

    def attribute(element: ElementTree.Element, name: str, default: Any = 1) -> Any:
        return next((v for k, v in element.items() if k.endswith(f"}}{name}")), default)

    with zipfile.ZipFile(path) as book:
        tables = ElementTree.fromstring(book.read("content.xml")).iterfind(".//{*}table")
    errors, merged, i = [], [], 0
    for row in next(t for t in tables if attribute(t, "name") == sheet).iterfind(".//{*}table-row"):
        j = 0
        for cell in row:
            if any(k.endswith("}value-type") and v == "error" for k, v in cell.items()):
                errors.append((i, j, "".join(cell.itertext())))
            if (span := int(attribute(cell, "number-rows-spanned"))) > 1:
                merged.append(((i, j), (i + span - 1, j)))
            j += int(attribute(cell, "number-columns-repeated"))
        i += int(attribute(row, "number-rows-repeated"))
    return errors, merged


def _marks(path: Path, sheet: Any) -> tuple[list[_Cell], list[Any]]:
    """A sheet's error values, which calamine reads as blanks, and its merged ranges."""
    if path.suffix.lower() == ".ods":
        return _ods_marks(path, sheet.name)
    errors = _xls_errors if path.suffix.lower() == ".xls" else _xlsx_errors
    return list(errors(path, sheet.name)), sheet.merged_cell_ranges or []


def _choose(path: Path, sheets: dict[str, list[list[Any]]], request: Request) -> tuple[str, int]:
    """The sheet, and the position of its header."""
    stated, wanted = request.options.header, request.wanted or ()
    scores = {
        (name, position): header_score(cells, wanted)
        for name, rows in sheets.items()
        for position, cells in enumerate(rows[: stated or HEADER_SEARCH])
        if stated in (None, position + 1)
    }
    if not scores:
        empty = (
            f"has no row {stated}. Correct the header option"
            if stated
            else "is empty. Check the path"
        )
        raise DataError(f"{path.name} {empty}, or export the data again.")
    complete = list(
        dict.fromkeys(key[0] for key, score in scores.items() if score[0] == len(wanted))
    )
    if not wanted:
        largest = max(complete, key=lambda name: sum(map(len, sheets[name])))
        return largest, stated - 1 if stated else first_header(sheets[largest][:HEADER_SEARCH])
    if len(complete) > 1:
        raise DataError(
            f"Several sheets of {path.name} have the model's columns ({listing(complete)}). "
            f'Choose one: read={{"sheet": "{complete[0]}"}}.'
        )
    return max(scores, key=scores.__getitem__)


def read_spreadsheet(path: Path, request: Request) -> RawTable:
    """Read the stated sheet, or the only one that has the wanted columns."""
    from python_calamine import CalamineWorkbook

    options = request.options
    with CalamineWorkbook.from_path(str(path)) as book:
        if options.sheet is not None and options.sheet not in book.sheet_names:
            hint = suggestion(options.sheet, book.sheet_names)
            raise DataError(f"{path.name} has no sheet {options.sheet!r}. {hint}")
        names = [options.sheet] if options.sheet else book.sheet_names
        opened = {name: book.get_sheet_by_name(name) for name in names}
        sheets = {name: sheet.to_python(skip_empty_area=False) for name, sheet in opened.items()}
        name, top = _choose(path, sheets, request)
        errors, merged = _marks(path, opened[name])
    rows, source = sheets[name], f"sheet {name!r} of {path.name}"
    refuse_split_header(rows[max(top - 1, 0) : top + 2], request.wanted or (), source)
    positions = locate(request.wanted, rows[top], source)
    for i, j, text in errors:
        if top < i < len(rows) and j < len(rows[i]):
            rows[i][j] = text
    # A row that has nothing of its own is no respondent, even if a merged cell covers it.
    filled = [i for i, cells in enumerate(rows) if any(tidy(cell) for cell in cells)]
    spread = set()
    for (first, j), (last, _) in merged:
        if top < first < min(last, len(rows)) and j < len(rows[first]):
            spread.add(j)
            for cells in rows[first + 1 : last + 1]:
                cells[j] = rows[first][j]

    def records() -> Iterator[Record]:
        return ((i + 1, rows[i]) for i in filled)

    body = Body((top + 1, rows[top]), records, source, "row", options.skip)
    kept = {
        number: [row[j] for j in positions.values()]
        for number, row in islice(body, request.rows(len(positions)))
    }
    if len(sheets) > 1:
        body.notes.append(f"The data are from the sheet {name!r}.")
    if names := [name for name, j in positions.items() if j in spread]:
        body.notes.append(f"Merged cells in {listing(names)} count for every row that they cover.")
    return RawTable(
        pd.DataFrame(list(kept.values()), list(kept), list(positions), dtype=object),
        decimal=None,
        labels={name: str(body.labels[j]) for name, j in positions.items() if body.labels},
        notes=tuple(body.notes),
    )
