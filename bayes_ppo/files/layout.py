"""Which rows of a text file or a sheet are respondents: not titles, extra headers or totals."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError, listing
from bayes_ppo.files.names import fold, tidy
from bayes_ppo.files.words import is_unknown

HEADER_SEARCH = 50
Record = tuple[int, Sequence[Any]]  # a line's or row's number, and its cells
_TOTAL = re.compile(
    r"(?:(?:grand |sub-?|sous-)?totals?|total (?:général|general|geral)|totales?|totaal|totaux"
    r"|summe|gesamt(?:ergebnis)?|insgesamt|toplam|razem|итого|всего|合计|合計|总计"
    r"|المجموع)\W*(?:\(.*\))?"
)
# These could as well be a name or an answer.
_MAYBE_TOTAL = re.compile(
    r"(?:.+ (?:sub-?)?total|sum|somme|suma|soma|jumlah|mean|average|moyenne|promedio|mittelwert)\W*"
)
_LAST_ROWS = 5


def is_total(cell: Any) -> bool:
    """Whether a cell reads like the label of a row of totals."""
    text = fold(cell) if isinstance(cell, str) and len(cell) < 60 else ""
    return bool(_TOTAL.fullmatch(text) or _MAYBE_TOTAL.fullmatch(text))


def stands_out(label: Any, column: Sequence[Any]) -> bool:
    """Whether a label that `is_total` is no ordinary value of its column."""
    words = [
        fold(cell)
        for cell in column
        if isinstance(cell, str) and tidy(cell) and not _is_number(cell)
    ]
    alone = words.count(fold(label)) == 1
    return alone and (bool(_TOTAL.fullmatch(fold(label))) or len(words) < len(column) / 10)


def _is_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d", tidy(cell)))


@dataclass
class Body:
    """The records under a header. Iterating gives the respondents, and fills `notes` and `labels`.

    `records` must give a new iterator each time, since a suspected total needs a second look.
    """

    header: Record
    records: Any
    source: str
    row_word: str
    skip: Sequence[int] = ()
    notes: list[str] = field(default_factory=list)
    labels: Sequence[Any] = ()

    def _unskipped(self) -> Iterator[Record]:
        records: Iterable[Record] = (r for r in self.records() if r[0] > self.header[0])
        numbers = {number for number in self.skip if number > 0}
        if ends := [number for number in self.skip if number < 0]:
            last = [number for number, _ in deque(records, -min(ends))]
            numbers |= {last[end] for end in ends if -end <= len(last)}
            records = (r for r in self.records() if r[0] > self.header[0])
        if self.skip:
            self.notes[:] = [f"Skipped as asked: {self.row_word} {listing(sorted(numbers))}."]
        return (record for record in records if record[0] not in numbers)

    def _refuse(self, numbers: Sequence[int], what: str) -> DataError:
        return DataError(
            f"{self.row_word.capitalize()} {listing(numbers)} of {self.source} {what}. Remove it, "
            f'or skip it: read={{"skip": {sorted([*self.skip, *numbers])}}}.'
        )

    def _extra_headers(self, first: Sequence[Record]) -> int:
        """How many of the first records are the further header rows that Qualtrics writes."""
        names = {fold(cell) for cell in self.header[1]}
        coded = [
            i
            for i, (_, c) in enumerate(first[:2])
            if any(str(x).startswith('{"ImportId"') for x in c)
        ]
        worded = first and any(
            name in names and words in map(fold, first[0][1])
            for name, words in (("responseid", "response id"), ("startdate", "start date"))
        )
        count = coded[0] + 1 if coded else int(bool(worded))
        if count:
            self.labels = first[0][1] if coded != [0] else ()
            self.notes.append("Qualtrics' further header rows were skipped.")
        return count

    def _refuse_second_header(self, first: Sequence[Record]) -> None:
        """A first row of words, over several columns of numbers, is no respondent."""
        if len(first) < 6:
            return
        columns = zip(*(cells for _, cells in first), strict=False)
        numeric = [top for top, *rest in columns if sum(map(_is_number, rest)) > 0.7 * len(rest)]
        words = [top for top in numeric if re.search(r"[^\W\d]", str(top)) and not _is_number(top)]
        words = [
            word for word in words if not is_unknown(word) and fold(word) not in ("nan", "none")
        ]
        if len(words) > max(2, 0.7 * len(numeric)):
            raise self._refuse([first[0][0]], f"looks like a second header ({words[0]!r})")

    def _sums_those_above(self, number: int) -> bool:
        rows = [cells for _, cells in takewhile(lambda r: r[0] <= number, self._unskipped())]
        *above, own = (
            pd.DataFrame(rows).apply(pd.to_numeric, errors="coerce").astype(float).to_numpy()
        )
        if len(above) < 5:
            return False
        several = np.count_nonzero(np.array(above) > 0, axis=0) >= 5
        return bool(
            (
                several
                & np.isclose(np.nansum(above, axis=0), own)
                & (own > 3 * np.nan_to_num(above).max(axis=0))
            ).any()
        )

    def _refuse_totals(self, last: Iterable[Record]) -> None:
        """A label such as 'Total' near the end, unless it is an ordinary answer in its column."""
        labelled = {j: cell for _, cells in last for j, cell in enumerate(cells) if is_total(cell)}
        for j, label in labelled.items():
            column = [(number, cells[j]) for number, cells in self._unskipped() if j < len(cells)]
            found = [(number, cell) for number, cell in column if is_total(cell)]
            if stands_out(label, [cell for _, cell in column]) or self._sums_those_above(
                found[0][0]
            ):
                raise self._refuse(
                    [n for n, _ in found], f"is a total ({label!r}), not a respondent"
                )

    def __iter__(self) -> Iterator[Record]:
        records = self._unskipped()
        first = list(islice(records, 20))
        first = first[self._extra_headers(first) :]
        self._refuse_second_header(first)
        last: deque[Record] = deque(maxlen=_LAST_ROWS)
        for record in chain(first, records):
            if record[1] == self.header[1]:
                raise self._refuse([record[0]], "repeats the header")
            last.append(record)
            yield record
        self._refuse_totals(last)
