"""Excel and OpenDocument sheets."""

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bayes_ppo.errors import DataError, listing, suggestion
from bayes_ppo.files.layout import HEADER_SEARCH, Body, Record, no_header_error
from bayes_ppo.files.names import first_header, header_score, locate, refuse_split_header, tidy
from bayes_ppo.files.raw import UNCOMPUTED, RawTable, Request

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_Rows = list[list[Any]]
# A cell with an error, or with a formula and no value.
_FAULTY = re.compile(
    rb'<(?:\w+:)?c (?P<error_attributes>[^>]*\bt="e"[^>]*(?<!/))>'
    rb".*?(?:<(?:\w+:)?v>(?P<error>[^<]*)<|</(?:\w+:)?c>)"
    rb'|<c (?P<formula_attributes>(?:(?!t="str")[^>])*)><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>',
    re.DOTALL,
)
_ADDRESS = re.compile(rb'\br="(?P<column>[A-Z]+)(?P<row>\d+)"')


class _Error(NamedTuple):
    """An error value such as #DIV/0!. Here and below, rows and columns count from 0."""

    row: int
    column: int
    text: str


class _Merge(NamedTuple):
    """A range of merged cells, by its first column and its first and last rows."""

    column: int
    first_row: int
    last_row: int


class _Marks(NamedTuple):
    """What a sheet's plain values do not show. calamine reads an error as a blank."""

    errors: list[_Error]
    merges: list[_Merge]


class _HeaderPlace(NamedTuple):
    """The sheet and the row that hold the header."""

    sheet: str
    row: int


def _xlsx_sheet(path: Path, sheet: str) -> bytes:
    """A sheet's XML, which the workbook names through its table of relationships."""
    with zipfile.ZipFile(path) as book:
        sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        entry = next(item for item in sheets if item.get("name") == sheet)
        key = _attributes(entry, "id")[0]
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        part = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        return book.read(posixpath.normpath(posixpath.join("/xl", part)).lstrip("/"))


def _column_position(letters: bytes) -> int:
    """0 for A, 25 for Z and 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _xlsx_errors(path: Path, sheet: str) -> Iterator[_Error]:
    content = _xlsx_sheet(path, sheet)
    if b't="e"' not in content and b"<f" not in content:  # far quicker than the search
        return
    for cell in _FAULTY.finditer(content):
        address = _ADDRESS.search(cell["error_attributes"] or cell["formula_attributes"])
        if address:
            text = html.unescape((cell["error"] or b"").decode()) or UNCOMPUTED
            yield _Error(int(address["row"]) - 1, _column_position(address["column"]), text)


def _xls_errors(path: Path, sheet: str) -> Iterator[_Error]:
    import xlrd

    with xlrd.open_workbook(path, on_demand=True) as book:
        for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield _Error(row, column, xlrd.error_text_from_code[cell.value])


def _attributes(element: ElementTree.Element, name: str) -> list[str]:
    """The values of an attribute, in every XML namespace that has it."""
    return [value for key, value in element.items() if key.endswith(f"}}{name}")]


def _count(element: ElementTree.Element, name: str) -> int:
    """An OpenDocument count of repeats or of spanned cells, which is 1 unless it is stated."""
    stated = _attributes(element, name)
    return int(stated[0]) if stated else 1


def _ods_marks(path: Path, sheet: str) -> _Marks:
    """calamine reads no merged ranges from these files either."""
    with zipfile.ZipFile(path) as book:
        tables = ElementTree.fromstring(book.read("content.xml")).iterfind(".//{*}table")
    table = next(table for table in tables if sheet in _attributes(table, "name"))
    marks = _Marks([], [])
    row = 0
    for cells in table.iterfind(".//{*}table-row"):
        column = 0
        for cell in cells:
            if "error" in _attributes(cell, "value-type"):
                marks.errors.append(_Error(row, column, "".join(cell.itertext())))
            span = _count(cell, "number-rows-spanned")
            if span > 1:
                marks.merges.append(_Merge(column, row, row + span - 1))
            column += _count(cell, "number-columns-repeated")
        row += _count(cells, "number-rows-repeated")
    return marks


def _marks(path: Path, sheet: "CalamineSheet") -> _Marks:
    suffix = path.suffix.lower()
    if suffix == ".ods":
        return _ods_marks(path, sheet.name)
    find_errors = _xls_errors if suffix == ".xls" else _xlsx_errors
    errors = list(find_errors(path, sheet.name))
    merges = [
        _Merge(column, first_row, last_row)
        for (first_row, column), (last_row, _) in sheet.merged_cell_ranges or []
    ]
    return _Marks(errors, merges)


def _find_header(path: Path, sheets: dict[str, _Rows], request: Request) -> _HeaderPlace:
    """The row that looks most like the header. A first look takes the largest sheet."""
    stated = request.options.header
    wanted = request.wanted or ()
    scores = {
        _HeaderPlace(name, row): header_score(cells, wanted)
        for name, rows in sheets.items()
        for row, cells in enumerate(rows[: stated or HEADER_SEARCH])
        if stated in (None, row + 1)
    }
    if not scores:
        raise no_header_error(path.name, "row", stated)
    with_all_names = [place for place, score in scores.items() if score.wanted_names == len(wanted)]
    complete_sheets = list(dict.fromkeys(place.sheet for place in with_all_names))
    if not wanted:
        largest = max(complete_sheets, key=lambda name: sum(map(len, sheets[name])))
        row = stated - 1 if stated else first_header(sheets[largest][:HEADER_SEARCH])
        return _HeaderPlace(largest, row)
    if len(complete_sheets) > 1:
        raise DataError(
            f"Several sheets of {path.name} have the model's columns ({listing(complete_sheets)}). "
            f'Choose one: read={{"sheet": "{complete_sheets[0]}"}}.'
        )
    return max(scores, key=lambda place: scores[place])


def _fill_merged(rows: _Rows, merges: list[_Merge], header_row: int) -> set[int]:
    """Copy each merged cell under the header down the rows that it covers. Return their columns."""
    columns = set()
    for column, first_row, last_row in merges:
        if header_row < first_row < min(last_row, len(rows)) and column < len(rows[first_row]):
            columns.add(column)
            for cells in rows[first_row + 1 : last_row + 1]:
                cells[column] = rows[first_row][column]
    return columns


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
        sheet_name, header_row = _find_header(path, sheets, request)
        marks = _marks(path, opened[sheet_name])
    rows = sheets[sheet_name]
    source = f"sheet {sheet_name!r} of {path.name}"
    around_header = rows[max(header_row - 1, 0) : header_row + 2]
    refuse_split_header(around_header, request.wanted or (), source)
    positions = locate(request.wanted, rows[header_row], source)

    for row, column, text in marks.errors:
        if header_row < row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    # A row that has nothing of its own is no respondent, even if a merged cell covers it.
    filled = [row for row, cells in enumerate(rows) if any(tidy(cell) for cell in cells)]
    merged_columns = _fill_merged(rows, marks.merges, header_row)

    def records() -> Iterator[Record]:
        return (Record(row + 1, rows[row]) for row in filled)

    body = Body(Record(header_row + 1, rows[header_row]), records, source, "row", options.skip)
    kept = {
        number: [cells[column] for column in positions.values()]
        for number, cells in islice(body, request.rows(len(positions)))
    }
    if len(sheets) > 1:
        body.notes.append(f"The data are from the sheet {sheet_name!r}.")
    merged = [name for name, column in positions.items() if column in merged_columns]
    if merged:
        body.notes.append(f"Merged cells in {listing(merged)} count for every row that they cover.")
    return RawTable(
        pd.DataFrame(list(kept.values()), list(kept), list(positions), dtype=object),
        decimal=None,
        labels={name: str(body.labels[i]) for name, i in positions.items() if body.labels},
        notes=tuple(body.notes),
    )
