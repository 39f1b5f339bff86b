"""Delimited text: CSV, TSV and their relatives."""

import csv
import io
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.encoding import GUESSED, find_encoding, read_bytes
from bayes_ppo.files.layout import HEADER_SEARCH, Body, Record, no_header_error
from bayes_ppo.files.names import first_header, header_score, locate, refuse_split_header
from bayes_ppo.files.numbers import decimal_shown, lists_answers
from bayes_ppo.files.raw import RawTable, Request

_CHUNK = 20_000  # records


class _Header(NamedTuple):
    """A record that may be the header, and the delimiter that splits the file so."""

    record: Record
    delimiter: str


class _Likeness(NamedTuple):
    """How much a record looks like the header. These compare field by field."""

    wanted_names: int
    splits_at_a_mark: bool
    breadth: int


class _Widths(NamedTuple):
    """The number of cells in the header up to its last name, in all of it, and in the first row."""

    named: int
    header: int
    first_record: int


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding, "replace", newline=None)


def _records(content: bytes, encoding: str, delimiter: str) -> Iterator[Record]:
    """Each record that is not empty, with the line on which it starts."""
    lines = _lines(content, encoding)
    if delimiter == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip(" \t\x1a\u00a0"):
                yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be read ({error}). Close its quotation mark."
        ) from None


def _possible_headers(
    first: list[Record], delimiter: str, request: Request
) -> Iterator[tuple[_Likeness, Record]]:
    """Those of the first records that could be the header, under one delimiter."""
    stated = request.options.header
    widths = [len(record.cells) for record in first]
    likeliest = None
    if not request.wanted and not stated:
        likeliest = first_header([record.cells for record in first])

    for position, record in enumerate(first):
        if stated not in (None, record.number):
            continue
        width = widths[position]
        # Any prose splits at its spaces, so there the rows below must be as wide.
        is_regular = len(set(widths[position + 1 :])) == 1 and widths[-1] - width in (0, 1)
        if delimiter == " " and not is_regular:
            continue
        score = header_score(record.cells, request.wanted or ())
        if likeliest is None:
            breadth = score.distinct_words
        else:
            breadth = width if position == likeliest else 0
        yield _Likeness(score.wanted_names, delimiter != " " and width > 1, breadth), record


def _find_header(content: bytes, encoding: str, request: Request) -> _Header | None:
    """The first record that looks most like the header, under any delimiter."""
    record_count = (request.options.header or 0) + HEADER_SEARCH
    headers: dict[_Likeness, _Header] = {}
    for delimiter in ",;\t| ":
        try:
            first = list(islice(_records(content, encoding, delimiter), record_count))
        except DataError:
            continue  # if this is the right delimiter, the full read reports the line
        for likeness, record in _possible_headers(first, delimiter, request):
            headers.setdefault(likeness, _Header(record, delimiter))
    return headers[max(headers)] if headers else None


def _refuse_headless(
    path: Path, lines: list[str], header: Sequence[str], wanted: Sequence[str]
) -> None:
    """Name the cause when none of the wanted names is anywhere near the top."""
    score = header_score(header, wanted)
    if score.wanted_names:
        return
    starts_with_numbers = sum(map(str.isdigit, lines[0])) > sum(map(str.isalpha, lines[0]))
    has_delimiter = any(mark in lines[-1] for mark in ",;\t|")
    are_equally_long = len(set(map(len, lines))) == 1
    if not has_delimiter and (starts_with_numbers or are_equally_long):
        raise DataError(
            f"{path.name} looks like fixed-width text: it has no header and no delimiter, so its "
            "columns are defined in a separate dictionary. Download the Stata, SPSS or CSV "
            "version, or read it with pandas.read_fwf and pass the frame."
        )
    if starts_with_numbers and score.distinct_words < len(header) / 2:
        raise DataError(f"{path.name} has no header. Add a first line with the columns' names.")


def _has_row_names(first: list[Record], width: int, delimiter: str, quoted: bool) -> bool:
    """Whether every record starts with a name that the header leaves out, as R writes them.

    Between commas the names must be quoted too, or a decimal comma could pass for them.
    """
    return (
        all(len(cells) == width + 1 for _, cells in first)
        and any(cells[-1].strip() for _, cells in first)
        and len({cells[0] for _, cells in first}) == len(first)
        and (quoted or delimiter != ",")
    )


def _holds_lines(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell has a line break, and the delimiters of a whole record."""
    return width > 1 and "\n" in cell and cell.count(delimiter) >= width - 1


def _check_record(record: Record, widths: _Widths, delimiter: str, name: str) -> None:
    """Refuse a record of the wrong width, or one with a cell that holds whole lines."""
    line, cells = record
    width = widths.named
    # The test on the joined cells only saves time.
    if "\n" in "".join(cells) and any(_holds_lines(cell, delimiter, width) for cell in cells):
        raise DataError(
            f"A quotation mark on line {line} of {name} swallows the lines after it. Close it or "
            "remove it."
        )
    if len(cells) in (width, widths.header):
        return
    # Empty cells past the header's end are harmless only if every record has as many.
    is_like_first = len(cells) == widths.first_record
    if is_like_first and len(cells) > width and not "".join(cells[width:]).strip():
        return
    hint = ""
    if is_like_first and len(cells) == width + 1:
        hint = " If each line starts with R's row names, add a name for them to the header."
    raise DataError(
        f"Line {line} of {name} has {len(cells)} cells, but the header has {width}: "
        f"{delimiter.join(cells)[:60]!r}. If it is a note or a total, remove it or use "
        f'read={{"skip": [{line}]}}; otherwise complete it, or quote the cells that hold '
        f"{delimiter!r}.{hint}"
    )


def _encoding_notes(content: bytes, encoding: str, stated: str | None) -> list[str]:
    """What the user should know if the text may not have been decoded rightly."""
    if encoding.startswith("utf-8"):
        valid_bytes = content.decode("utf-8", "ignore").encode()
        if len(valid_bytes) < len(content):
            return ["Some letters are damaged, and have \ufffd in their place."]
    if encoding in GUESSED and not stated:
        return [
            "The file is not UTF-8 and was read as Western European (Windows-1252). If labels "
            'look wrong, state it: read={"encoding": "cp1250"}.'
        ]
    return []


def read_text(path: Path, request: Request) -> RawTable:
    """Read the wanted columns as text. A record of the wrong width is an error."""
    options = request.options
    wanted = request.wanted or ()
    content = read_bytes(path)
    encoding = find_encoding(content, path.name, options.encoding)
    found = _find_header(content, encoding, request)
    if found is None:
        raise no_header_error(path.name, "line", options.header)
    header, delimiter = found
    all_records = partial(_records, content, encoding, delimiter)

    first_lines = islice(_lines(content, encoding), header.number + 20)
    lines = [line.rstrip("\n") for line in first_lines if line.strip()]
    if len(lines) > 1:
        _refuse_headless(path, lines, header.cells, wanted)
    first_records = islice(all_records(), header.number + 1)
    around_header = [cells for line, cells in first_records if abs(line - header.number) <= 1]
    refuse_split_header(around_header, wanted, path.name)

    positions = locate(request.wanted, header.cells, path.name)
    width = max(i for i, name in enumerate(header.cells) if name.strip()) + 1
    body = Body(header, all_records, path.name, "line", options.skip)
    records = islice(body, request.rows(width))
    batch = list(islice(records, _CHUNK))
    if not batch:
        raise DataError(f"{path.name} has a header but no rows. Export the data again.")
    is_quoted = lines[-1].startswith('"')
    has_row_names = _has_row_names(batch, len(header.cells), delimiter, is_quoted)
    first_width = len(header.cells) if has_row_names else len(batch[0].cells)
    widths = _Widths(width, len(header.cells), first_width)

    chunks = []
    while batch:
        if has_row_names:
            batch = [Record(line, cells[1:]) for line, cells in batch]
        for record in batch:
            _check_record(record, widths, delimiter, path.name)
        columns = {name: [record.cells[i] for record in batch] for name, i in positions.items()}
        chunks.append(pd.DataFrame(columns, [record.number for record in batch], dtype="str"))
        batch = list(islice(records, _CHUNK))

    notes = list(body.notes)
    if has_row_names:
        notes.append("Each line starts with a row name, which was left out.")
    if next(all_records()).number < header.number:
        notes.append(f"The header is on line {header.number}; the text above it was skipped.")
    notes += _encoding_notes(content, encoding, options.encoding)
    return RawTable(
        pd.concat(chunks),
        row_word="line",
        decimal=_decimal_mark(chunks[0], delimiter) if request.wanted else None,
        labels={name: body.labels[i] for name, i in positions.items() if body.labels},
        notes=tuple(notes),
        own_blanks=False,
    )


def _decimal_mark(frame: pd.DataFrame, delimiter: str) -> str | None:
    """The mark that the columns show, leaving aside any that may list several answers.

    Between commas, one odd column is too little to make thousands of another's 3.600.
    """
    columns = [cells.str.strip().drop_duplicates() for _, cells in frame.items()]
    likely_mark = "." if delimiter == "," else None
    numbers = [cells.head(500) for cells in columns if not lists_answers(cells, likely_mark)]
    shown = decimal_shown(pd.concat(numbers)) if numbers else None
    if delimiter != "," or sum(decimal_shown(cells) == "," for cells in numbers) > 1:
        return shown
    return None if shown == "," else "."
