"""Which rows of a text file or a sheet are respondents: not titles, extra headers or totals."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError, listing
from bayes_ppo.files.names import fold, tidy
from bayes_ppo.files.words import is_unknown

HEADER_SEARCH = 50  # the header is looked for among this many records
_TOTAL = re.compile(
    r"(?:(?:grand |sub-?|sous-)?totals?|total (?:général|general|geral)|totales?|totaal|totaux"
    r"|summe|gesamt(?:ergebnis)?|insgesamt|toplam|razem|итого|всего|合计|合計|总计"
    r"|المجموع)\W*(?:\(.*\))?"
)
# These could as well be a name or an answer.
_MAYBE_TOTAL = re.compile(
    r"(?:.+ (?:sub-?)?total|sum|somme|suma|soma|jumlah|mean|average|moyenne|promedio|mittelwert)\W*"
)
_FIRST_ROWS = 20  # further headers are judged by this many
_LAST_ROWS = 5  # totals are looked for among this many
_FEWEST_TO_JUDGE = 5  # rows under a second header, or above a total
# Columns of a Qualtrics export, and what its second header row calls them.
_QUALTRICS_LABELS = {"responseid": "response id", "startdate": "start date"}


class Record(NamedTuple):
    """A line's or row's number, counted from 1, and its cells."""

    number: int
    cells: Sequence[Any]


def is_total(cell: object) -> bool:
    """Whether a cell reads like the label of a row of totals."""
    text = fold(cell) if isinstance(cell, str) and len(cell) < 60 else ""
    return bool(_TOTAL.fullmatch(text) or _MAYBE_TOTAL.fullmatch(text))


def stands_out(label: object, column: Sequence[object]) -> bool:
    """Whether a label that `is_total` is no ordinary value of its column."""
    words = [
        fold(cell)
        for cell in column
        if isinstance(cell, str) and tidy(cell) and not _is_number(cell)
    ]
    if words.count(fold(label)) != 1:
        return False
    words_are_rare = len(words) < len(column) / 10
    return bool(_TOTAL.fullmatch(fold(label))) or words_are_rare


def _is_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d", tidy(cell)))


def _could_name_a_column(cell: object) -> bool:
    """Whether a cell is a word, other than one for a missing value."""
    has_letter = re.search(r"[^\W\d]", str(cell))
    if not has_letter or _is_number(cell):
        return False
    return not is_unknown(cell) and fold(cell) not in ("nan", "none")


def no_header_error(source: str, row_word: str, stated: int | None) -> DataError:
    """The error for a file that is empty, or that lacks the `stated` line or row of its header."""
    if stated:
        fault = f"has no {row_word} {stated}. Correct the header option"
    else:
        fault = "is empty. Check the path"
    return DataError(f"{source} {fault}, or export the data again.")


@dataclass
class Body:
    """The records under a header. Iterating gives the respondents, and fills `notes` and `labels`.

    `records` must give a new iterator each time, since a suspected total needs a second look.
    """

    header: Record
    records: Callable[[], Iterator[Record]]
    source: str
    row_word: str
    skip: Sequence[int] = ()
    notes: list[str] = field(default_factory=list)
    labels: Sequence[str] = ()

    def _under_header(self) -> Iterator[Record]:
        return (record for record in self.records() if record.number > self.header.number)

    def _unskipped(self) -> Iterator[Record]:
        """The records under the header, less those that the user asked to skip."""
        skipped = {number for number in self.skip if number > 0}
        from_end = [number for number in self.skip if number < 0]
        if from_end:
            last = deque(self._under_header(), maxlen=-min(from_end))
            skipped |= {last[position].number for position in from_end if -position <= len(last)}
        if self.skip:
            self.notes[:] = [f"Skipped as asked: {self.row_word} {listing(sorted(skipped))}."]
        return (record for record in self._under_header() if record.number not in skipped)

    def _refuse(self, numbers: Sequence[int], what: str) -> DataError:
        return DataError(
            f"{self.row_word.capitalize()} {listing(numbers)} of {self.source} {what}. Remove it, "
            f'or skip it: read={{"skip": {sorted([*self.skip, *numbers])}}}.'
        )

    def _has_qualtrics_labels(self, record: Record) -> bool:
        names = {fold(cell) for cell in self.header.cells}
        cells = {fold(cell) for cell in record.cells}
        return any(name in names and label in cells for name, label in _QUALTRICS_LABELS.items())

    def _without_qualtrics_headers(self, first: list[Record]) -> list[Record]:
        """Qualtrics may write a row of labels under the header, and then one of import IDs."""
        id_rows = [
            position
            for position, record in enumerate(first[:2])
            if any(str(cell).startswith('{"ImportId"') for cell in record.cells)
        ]
        if id_rows:
            header_count = id_rows[0] + 1
        elif first and self._has_qualtrics_labels(first[0]):
            header_count = 1
        else:
            return first
        self.labels = () if id_rows == [0] else first[0].cells
        self.notes.append("Qualtrics' further header rows were skipped.")
        return first[header_count:]

    def _refuse_second_header(self, first: Sequence[Record]) -> None:
        """A first row of words, over several columns of numbers, is no respondent."""
        if len(first) <= _FEWEST_TO_JUDGE:
            return
        columns = zip(*(record.cells for record in first), strict=False)
        above_numbers = [
            top for top, *rest in columns if sum(map(_is_number, rest)) > 0.7 * len(rest)
        ]
        words = [cell for cell in above_numbers if _could_name_a_column(cell)]
        if len(words) > max(2, 0.7 * len(above_numbers)):
            raise self._refuse([first[0].number], f"looks like a second header ({words[0]!r})")

    def _sums_those_above(self, number: int) -> bool:
        """Whether, in some column, a record holds the sum of several others above it."""
        records = takewhile(lambda record: record.number <= number, self._unskipped())
        cells = pd.DataFrame([record.cells for record in records])
        values = cells.apply(pd.to_numeric, errors="coerce").astype(float).to_numpy()
        above = values[:-1]
        total = values[-1]
        if len(above) < _FEWEST_TO_JUDGE:
            return False
        has_several = np.count_nonzero(above > 0, axis=0) >= _FEWEST_TO_JUDGE
        is_sum = np.isclose(np.nansum(above, axis=0), total)
        dwarfs_each = total > 3 * np.nan_to_num(above).max(axis=0)
        return bool((has_several & is_sum & dwarfs_each).any())

    def _refuse_totals(self, last: Iterable[Record]) -> None:
        """A label such as 'Total' near the end, unless it is an ordinary answer in its column."""
        labels = {
            position: cell
            for record in last
            for position, cell in enumerate(record.cells)
            if is_total(cell)
        }
        for position, label in labels.items():
            column = {
                record.number: record.cells[position]
                for record in self._unskipped()
                if position < len(record.cells)
            }
            numbers = [number for number, cell in column.items() if is_total(cell)]
            if stands_out(label, list(column.values())) or self._sums_those_above(numbers[0]):
                raise self._refuse(numbers, f"is a total ({label!r}), not a respondent")

    def __iter__(self) -> Iterator[Record]:
        records = self._unskipped()
        first = self._without_qualtrics_headers(list(islice(records, _FIRST_ROWS)))
        self._refuse_second_header(first)
        last: deque[Record] = deque(maxlen=_LAST_ROWS)
        for record in chain(first, records):
            if record.cells == self.header.cells:
                raise self._refuse([record.number], "repeats the header")
            last.append(record)
            yield record
        self._refuse_totals(last)
