"""Delimited text: CSV, TSV and their relatives."""

import csv
import io
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.encoding import GUESSED, find_encoding, read_bytes
from bayes_ppo.files.layout import HEADER_SEARCH, Body, Record
from bayes_ppo.files.names import first_header, header_score, locate, refuse_split_header
from bayes_ppo.files.numbers import decimal_shown, lists_answers
from bayes_ppo.files.raw import RawTable, Request

_CHUNK = 20_000


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding, "replace", newline=None)


def _records(content: bytes, encoding: str, delimiter: str) -> Iterator[Record]:
    """Each record that is not empty, with the line on which it starts."""
    lines = _lines(content, encoding)
    lines = (line.strip(" \n") + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip(" \t\x1a\u00a0"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be read ({error}). Close its quotation mark."
        ) from None


def _find_header(content: bytes, encoding: str, request: Request) -> tuple[str, Record | None]:
    """The delimiter and the header."""
    found, stated = [], request.options.header
    for delimiter in ",;\t| ":
        try:
            first = list(
                islice(_records(content, encoding, delimiter), (stated or 0) + HEADER_SEARCH)
            )
        except DataError:
            continue  # if this is the right delimiter, the full read reports the line
        widths = [len(cells) for _, cells in first]
        likely = first_header([cells for _, cells in first]) if not request.wanted else 0
        for i, record in enumerate(first):
            names, distinct = header_score(record[1], request.wanted or ())
            # Any prose splits at its spaces, so there the rows below must be as wide.
            regular = len(set(widths[i + 1 :])) == 1 and widths[-1] - widths[i] in (0, 1)
            if not request.wanted and not stated:
                distinct = widths[i] * (i == likely)
            if stated in (None, record[0]) and (delimiter != " " or regular):
                found.append(
                    ((names, delimiter != " " and widths[i] > 1, distinct), delimiter, record)
                )
    return max(found, key=lambda item: item[0], default=(0, ",", None))[1:]


def _refuse_headless(
    path: Path, lines: list[str], header: Sequence[str], wanted: Sequence[str]
) -> None:
    """Name the cause when none of the wanted names is anywhere near the top."""
    if header_score(header, wanted)[0]:
        return
    numeric = sum(map(str.isdigit, lines[0])) > sum(map(str.isalpha, lines[0]))
    if not any(mark in lines[-1] for mark in ",;\t|") and (
        numeric or len(set(map(len, lines))) == 1
    ):
        raise DataError(
            f"{path.name} looks like fixed-width text: it has no header and no delimiter, so its "
            "columns are defined in a separate dictionary. Download the Stata, SPSS or CSV "
            "version, or read it with pandas.read_fwf and pass the frame."
        )
    if numeric and header_score(header, ())[1] < len(header) / 2:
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


def _check_record(record: Record, widths: tuple[int, ...], delimiter: str, name: str) -> None:
    """`widths` has that of the header's names, that of the whole header, and the first record's."""
    (line, cells), (width, whole, first) = record, widths
    if "\n" in "".join(cells) and any(
        "\n" in cell and cell.count(delimiter) >= width - 1 > 0 for cell in cells
    ):
        raise DataError(
            f"A quotation mark on line {line} of {name} swallows the lines after it. Close it or "
            "remove it."
        )
    # Empty cells past the header's end are harmless only if every record has as many.
    padded = len(cells) == first > width and not "".join(cells[width:]).strip()
    if len(cells) not in (width, whole) and not padded:
        hint = " If each line starts with R's row names, add a name for them to the header."
        raise DataError(
            f"Line {line} of {name} has {len(cells)} cells, but the header has {width}: "
            f"{delimiter.join(cells)[:60]!r}. If it is a note or a total, remove it or use "
            f'read={{"skip": [{line}]}}; otherwise complete it, or quote the cells that hold '
            f"{delimiter!r}.{hint * (len(cells) == first == width + 1)}"
        )


def read_text(path: Path, request: Request) -> RawTable:
    """Read the wanted columns as text. A record of the wrong width is an error."""
    content, options = read_bytes(path), request.options
    encoding = find_encoding(content, path.name, options.encoding)
    delimiter, found = _find_header(content, encoding, request)
    if found is None:
        empty = (
            f"has no line {options.header}. Correct the header option"
            if options.header
            else "is empty. Check the path"
        )
        raise DataError(f"{path.name} {empty}, or export the data again.")
    top, header = found
    lines = [
        line.rstrip("\n") for line in islice(_lines(content, encoding), top + 20) if line.strip()
    ]
    if len(lines) > 1:
        _refuse_headless(path, lines, header, request.wanted or ())
    near = islice(_records(content, encoding, delimiter), top + 1)
    refuse_split_header(
        [cells for line, cells in near if abs(line - top) < 2], request.wanted or (), path.name
    )
    positions = locate(request.wanted, header, path.name)
    width = max(i for i, name in enumerate(header) if name.strip()) + 1
    body = Body(
        found, partial(_records, content, encoding, delimiter), path.name, "line", options.skip
    )
    records = islice(body, request.rows(width))

    chunks: list[pd.DataFrame] = []
    named, widths = False, (width, len(header), 0)
    while batch := list(islice(records, _CHUNK)):
        if not chunks:
            named = _has_row_names(batch, len(header), delimiter, lines[-1].startswith('"'))
            widths = (width, len(header), len(batch[0][1]) - named)
        batch = [(line, cells[1:]) for line, cells in batch] if named else batch
        for record in batch:
            _check_record(record, widths, delimiter, path.name)
        columns = {name: [cells[i] for _, cells in batch] for name, i in positions.items()}
        chunks.append(pd.DataFrame(columns, index=[line for line, _ in batch], dtype="str"))
    if not chunks:
        raise DataError(f"{path.name} has a header but no rows. Export the data again.")

    notes = body.notes + ["Each line starts with a row name, which was left out."] * named
    if next(_records(content, encoding, delimiter))[0] < top:
        notes.append(f"The header is on line {top}; the text above it was skipped.")
    if encoding.startswith("utf-8") and len(content.decode("utf-8", "ignore").encode()) < len(
        content
    ):
        notes.append("Some letters are damaged, and have \ufffd in their place.")
    if encoding in GUESSED and not options.encoding:
        notes.append(
            "The file is not UTF-8 and was read as Western European (Windows-1252). If labels "
            'look wrong, state it: read={"encoding": "cp1250"}.'
        )
    return RawTable(
        pd.concat(chunks),
        "line",
        _decimal_mark(chunks[0], delimiter) if request.wanted else None,
        labels={name: body.labels[i] for name, i in positions.items() if body.labels},
        notes=tuple(notes),
        own_blanks=False,
    )


def _decimal_mark(frame: pd.DataFrame, delimiter: str) -> str | None:
    """The mark that the columns show, leaving aside any that may list several answers.

    Between commas, one odd column is too little to make thousands of another's 3.600.
    """
    columns = [cells.str.strip().drop_duplicates() for _, cells in frame.items()]
    numbers = [
        cells.head(500)
        for cells in columns
        if not lists_answers(cells, "." if delimiter == "," else None)
    ]
    shown = decimal_shown(pd.concat(numbers)) if numbers else None
    if delimiter != "," or sum(decimal_shown(cells) == "," for cells in numbers) > 1:
        return shown
    return None if shown == "," else "."
