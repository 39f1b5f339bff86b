"""Delimited text: CSV, TSV and their relatives."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.encoding import GUESSED, find_encoding, read_bytes
from bayes_ppo.files.names import header_score, locate
from bayes_ppo.files.numbers import decimal_shown
from bayes_ppo.files.raw import RawTable
from bayes_ppo.spec.options import Reading

HEADER_SEARCH = 50
_CHUNK = 20_000


def _records(content: bytes, encoding: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not empty, with the line on which it starts."""
    lines = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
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


def _find_header(content: bytes, encoding: str, wanted: Sequence[str]) -> tuple[str, int]:
    """The delimiter, and the number of records above the header."""
    scores = {}
    for delimiter in ",;\t|":
        try:
            for position, (_, cells) in enumerate(
                islice(_records(content, encoding, delimiter), HEADER_SEARCH)
            ):
                scores[delimiter, position] = header_score(cells, wanted)
        except DataError:
            continue  # if this is the right delimiter, the full read reports the line
    return max(scores, key=scores.__getitem__, default=(",", 0))


def read_text(path: Path, wanted: Sequence[str], options: Reading) -> RawTable:
    """Read the wanted columns as text. A record of the wrong width is an error."""
    content = read_bytes(path)
    encoding = find_encoding(content, path.name, options.encoding)
    delimiter, titles = _find_header(content, encoding, wanted)
    records = islice(_records(content, encoding, delimiter), titles, None)
    header_line, header = next(records, (0, []))
    if not header:
        raise DataError(f"{path.name} is empty. Check the path, or export the data again.")
    positions = locate(wanted, header, path.name)
    width = max(i for i, name in enumerate(header) if name.strip()) + 1

    chunks: list[pd.DataFrame] = []
    sample: list[str] = []
    extra = None
    while batch := list(islice(records, _CHUNK)):
        # Empty cells past the header's end are harmless only if every record has as many.
        extra = len(batch[0][1]) if extra is None else extra
        for line, cells in batch:
            if "\n" in "".join(cells) and any(
                "\n" in cell and cell.count(delimiter) >= width - 1 > 0 for cell in cells
            ):
                raise DataError(
                    f"A quotation mark on line {line} of {path.name} swallows the lines after it. "
                    "Close it or remove it."
                )
            padded = len(cells) == extra > width and not "".join(cells[width:]).strip()
            if len(cells) not in (width, len(header)) and not padded:
                raise DataError(
                    f"Line {line} of {path.name} has {len(cells)} cells, but the header has "
                    f"{width}: {delimiter.join(cells)[:60]!r}. Remove it if it is a note or a "
                    f"total; otherwise complete it, or quote the cells that hold {delimiter!r}."
                )
        sample = sample or [
            cells[i].strip() for _, cells in batch[:500] for i in positions.values()
        ]
        columns = {name: [cells[i] for _, cells in batch] for name, i in positions.items()}
        chunks.append(pd.DataFrame(columns, index=[line for line, _ in batch], dtype="str"))
    if not chunks:
        raise DataError(f"{path.name} has a header but no rows. Export the data again.")

    notes = []
    if titles:
        notes.append(f"The header is on line {header_line}; the text above it was skipped.")
    if encoding in GUESSED and not options.encoding:
        notes.append(
            "The file is not UTF-8 and was read as Western European (Windows-1252). If labels "
            'look wrong, state it: read={"encoding": "cp1250"}.'
        )
    decimal = decimal_shown(pd.Series(sample, dtype="str")) or ("." if delimiter == "," else None)
    return RawTable(pd.concat(chunks), "line", decimal, notes=tuple(notes))
