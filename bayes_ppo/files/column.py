"""One column, in the same form whatever the file: each cell is a number, a word or blank."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import DataError, listing
from bayes_ppo.files.names import fold, tidy
from bayes_ppo.files.numbers import (
    as_typed,
    decimal_shown,
    groups_answers,
    lists_answers,
    parse_numbers,
)
from bayes_ppo.files.raw import CODE_STYLE, UNCOMPUTED, RawTable
from bayes_ppo.files.times import as_text
from bayes_ppo.files.words import is_same_label
from bayes_ppo.spec.options import Code, Reading

# "None" is not here: it is an ordinary answer to a question about schooling or religion.
BLANKS = {"", ".", "na", "n/a", "nan", "null", "#n/a", "#null!", "<na>", "##n/a##"}
# Only programs write these.
_NEVER_WORDS = {"", ".", "nan", "NaN", "<NA>", "NaT", "#N/A", "#NULL!", "##N/A##"}
_ERROR = re.compile(r"#[^\W\d][\w/ .]*[!?]|#[¡¿].+|#N(/D|V|\.A\.|/B)|#GETTING_DATA|Err:\d{3}|#{3,}")
_MOST_NAMES = 200_000  # a column with more distinct cells is not searched for lookalikes
_LEAST_INEXACT = 2**53  # from here on, a double cannot hold every whole number
_NO_WORD = -1
_SPECIAL_MISSING = {f".{letter}" for letter in ascii_lowercase + "_"}


def plain_number(value: float) -> int | float:
    """A whole number as an int, so that 2.0 from one format and 2 from another print alike."""
    return int(value) if float(value).is_integer() else float(value)


@lru_cache(maxsize=256)
def _as_numbers(codes: frozenset[str]) -> tuple[float, ...]:
    """The numbers that some codes stand for. Every item of a survey asks about the same few."""
    return tuple(parse_numbers(pd.Series(list(codes), dtype="str"), "."))


@dataclass(frozen=True)
class Column:
    """A column's cells.

    Attributes
    ----------
    numbers : array
        NaN where the cell is not a number.
    codes, words
        The cell's position in `words`, or -1 where it is not a word.
    absent : array
        Blank, or declared missing by the file.
    rows, row_word
        What messages call each row, and what that counts: rows or lines.
    label, value_labels
        The file's own descriptions of the column and of its codes.
    lookalikes : tuple
        Two cells, if there are any, that differ as text but are the same number: 1.1 and 1.10.
    ordered_levels : tuple or None
        For a frame's categorical column, its categories in order.
    padded : str or None
        A cell, if there is one, that is a whole number with a leading zero.
    blanked : dict
        The words that were taken as missing, and how often each occurs.
    """

    name: str
    numbers: Floats
    codes: Ints
    words: tuple[str, ...]
    absent: Bools
    rows: pd.Index
    row_word: str
    label: str
    value_labels: dict[Any, str]
    ordered_levels: tuple[Any, ...] | None = None
    lookalikes: tuple[str, ...] = ()
    blanked: dict[str, int] = field(default_factory=dict)
    padded: str | None = None

    def require_distinct_names(self) -> None:
        """Refuse to use the cells as names if reading them as numbers has merged two."""
        if self.lookalikes:
            raise DataError(
                f"Column {self.name!r} has both {self.lookalikes[0]!r} and "
                f"{self.lookalikes[1]!r}. If they are different, put a letter before each value; "
                "if not, write them the same way."
            )

    def refuse_errors(self, among: Bools) -> None:
        """Refuse a spreadsheet's error values, which are neither answers nor plain blanks."""
        errors = [word for word in self.words if word[0] in "#E" and _ERROR.fullmatch(word)]
        wrong = among & self.where(errors)
        if wrong.any():
            first = self.distinct(wrong)[0]
            remedy = (
                "That is a formula saved without its value: open the file, and save it again."
                if first == UNCOMPUTED
                else f"Mend those cells, or declare them: missing={{{self.name!r}: [{first!r}]}}."
            )
            raise DataError(
                f"Column {self.name!r} has the spreadsheet error {self.show(wrong)} in "
                f"{self.locate(wrong)}. {remedy}"
            )

    def where(self, values: Sequence[Code]) -> Bools:
        """Where the cell is one of `values`, which are as `distinct` gives them."""
        chosen = {value for value in values if isinstance(value, str)}
        positions = [i for i, word in enumerate(self.words) if word in chosen]
        numbers = [value for value in values if not isinstance(value, str)]
        return np.isin(self.numbers, numbers) | np.isin(self.codes, positions)

    @property
    def has_value(self) -> Bools:
        """Where a cell holds a number or a word, even one that the file declares missing."""
        return ~np.isnan(self.numbers) | (self.codes >= 0)

    def take(self, keep: Any) -> "Column":
        """The same column on fewer rows."""
        return replace(
            self,
            numbers=self.numbers[keep],
            codes=self.codes[keep],
            absent=self.absent[keep],
            rows=self.rows[keep],
        )

    def _codes_named(self, text: str) -> list[Code]:
        """The codes whose label is a text: exactly or, if only one is left, loosely."""
        labels = self.value_labels
        exact = [code for code, label in labels.items() if fold(label) == fold(text)]
        if exact or fold(text) in map(fold, self.words):
            return exact
        loose = [code for code, label in labels.items() if is_same_label(label, text)]
        if len(loose) > 1:
            raise DataError(
                f"In column {self.name!r}, {text!r} could mean "
                f"{listing(f'{code} ({labels[code]})' for code in loose)}. Give the codes."
            )
        return loose

    def matches(self, values: Iterable[Code]) -> Bools:
        """Where the cell is one of `values`.

        A text is a value label before it is a word or a code.
        """
        keys: set[str] = set()
        for value in values:
            named = self._codes_named(value) if isinstance(value, str) else []
            keys.update(map(fold, named or [value]))
        numbers = _as_numbers(frozenset(keys))
        positions = [i for i, word in enumerate(self.words) if fold(word) in keys]
        return np.isin(self.numbers, numbers) | np.isin(self.codes, positions)

    def distinct(self, where: Bools) -> list[Any]:
        """The different values among some rows: numbers first, then words."""
        numbers = np.unique(self.numbers[where & ~np.isnan(self.numbers)])
        codes = np.unique(self.codes[where & (self.codes >= 0)])
        return [*map(plain_number, numbers), *(self.words[code] for code in codes)]

    def show(self, where: Bools) -> str:
        """The different values among some rows, with their labels, for a message."""
        return listing(
            f"{value!r} ({self.value_labels[value]})" if value in self.value_labels else repr(value)
            for value in self.distinct(where)
        )

    def locate(self, where: Bools) -> str:
        """Some rows, for a message."""
        return name_rows(self.rows[where], self.row_word)


def name_rows(rows: pd.Index, word: str = "row") -> str:
    """'rows 3, 8 and 12 more'."""
    first = ", ".join(map(str, rows[:5]))
    rest = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    noun = f"{word}s" if len(rows) > 1 else word
    return f"{noun} {first}{rest}"


def _numbers_from_text(
    cells: pd.Series, name: str, raw: RawTable, stated: str | None, may_list: bool
) -> Floats:
    """Read the cells by the stated decimal mark, else by the one they show, else the file's.

    If a cell `may_list` several answers, one that seems to is no number.
    """
    if stated:
        return parse_numbers(cells, stated)
    grouped = cells[cells.str.fullmatch(r"[\d, ]+")]
    if may_list and raw.decimal != "," and groups_answers(grouped):
        cells = cells.mask(cells.isin(grouped) & cells.str.contains("[, ]"), "")
    has_comma = cells.str.contains(",", regex=False)
    if raw.decimal in (".", CODE_STYLE) and not has_comma.any():
        return parse_numbers(cells, ".")
    if may_list and lists_answers(cells, raw.decimal):
        return parse_numbers(cells.mask(has_comma, ""), ".")
    return _by_shown_mark(cells, name, raw.decimal)


def _by_shown_mark(cells: pd.Series, name: str, file_mark: str | None) -> Floats:
    """Read the cells by the mark that they show, else the file's. Refuse any real doubt."""
    shown = decimal_shown(cells)
    by_point = parse_numbers(cells, ".")
    by_comma = parse_numbers(cells, ",")
    two_readings = np.abs(by_point - by_comma) > 0
    need_comma = np.isnan(by_point) & ~np.isnan(by_comma)
    # One odd cell is too little to overrule the file, or to make thousands of many decimals.
    has_thin_evidence = shown == "," and need_comma.sum() < two_readings.sum() / 5
    has_no_evidence = shown is None and file_mark in (None, CODE_STYLE)
    if (has_thin_evidence or has_no_evidence) and two_readings.any():
        raise DataError(
            f"In column {name!r}, {cells[two_readings].iloc[0]!r} could have a decimal mark or a "
            'thousands separator. State the decimal mark: read={"decimal": "."} or ",".'
        )
    return by_comma if (shown or file_mark) == "," else by_point


def _is_exact_number(cell: object) -> bool:
    """Whether a cell is a number that a double holds. A larger one is an identifier."""
    if isinstance(cell, np.timedelta64):  # NumPy counts it as an integer
        return False
    if not isinstance(cell, int | float | np.number | np.bool_):
        return False
    return bool(-_LEAST_INEXACT < cell < _LEAST_INEXACT)


def _split_cells(
    cells: pd.Index, name: str, raw: RawTable, decimal: str | None, may_list: bool
) -> tuple[Floats, pd.Series]:
    """Each distinct cell's number (or NaN), and its text. A stored number has no text."""
    numbers = np.full(len(cells), np.nan)
    if pd.api.types.is_string_dtype(cells):
        text = pd.Series(cells, dtype="str")
    else:
        is_number = np.array([_is_exact_number(cell) for cell in cells], dtype=bool)
        numbers[is_number] = np.asarray(cells[is_number], dtype=float)
        others = ["" if number else cell for number, cell in zip(is_number, cells, strict=True)]
        text = pd.Series(others, dtype=object).map(as_text).astype("str")
    text = text.str.strip(" \t\n\r\u00a0\ufeff\u200b")
    from_text = _numbers_from_text(text, name, raw, decimal, may_list)
    return np.where(np.isnan(numbers), from_text, numbers), text


def _is_blank(
    texts: list[str], raw: RawTable, stated: Sequence[Code] | None, mostly_numbers: bool
) -> list[bool]:
    """Which words mean missing. Among other words, NA is a word if the format has blanks."""
    blanks = BLANKS if stated is None else {"", *map(fold, stated)}
    found = [fold(text) in blanks for text in texts]
    if stated is None and raw.own_blanks and not (all(found) or mostly_numbers):
        return [text in _NEVER_WORDS for text in texts]
    return found


class _Vocabulary(NamedTuple):
    """A column's words, each distinct cell's position among them, and the words taken as blank."""

    words: tuple[str, ...]
    codes: Ints
    blanked: dict[str, int]


def _vocabulary(
    numbers: Floats, text: pd.Series, counts: Ints, raw: RawTable, blanks: Sequence[Code] | None
) -> _Vocabulary:
    """Sort the distinct cells that are not numbers into words and blanks.

    Parameters
    ----------
    numbers, text, counts
        Each distinct cell's number or NaN, its text, and how often it occurs.
    blanks
        The words that the user says mean missing, if any were stated.
    """
    unparsed = np.flatnonzero(np.isnan(numbers))
    # Of a word's spellings, the commonest is the one shown.
    unparsed = unparsed[np.argsort(-counts[unparsed], kind="stable")]
    texts = text.iloc[unparsed].tolist()
    are_blank = _is_blank(texts, raw, blanks, mostly_numbers=len(unparsed) < len(numbers) / 2)

    words: list[str] = []
    word_positions: dict[str, int] = {}
    codes = np.full(len(numbers), _NO_WORD, dtype=np.int32)
    blanked: dict[str, int] = {}
    for position, cell, is_blank in zip(unparsed, texts, are_blank, strict=True):
        if not is_blank:
            key = fold(cell)
            if key not in word_positions:
                word_positions[key] = len(words)
                words.append(tidy(cell))
            codes[position] = word_positions[key]
        elif cell and counts[position] and blanks is None:
            blanked[cell] = blanked.get(cell, 0) + int(counts[position])
    return _Vocabulary(tuple(words), codes, blanked)


def _lookalikes(numbers: Floats, text: pd.Series) -> tuple[str, ...]:
    """The spellings of the smallest number that has several, if any has."""
    is_written = text != ""
    spelling_counts = text[is_written].groupby(numbers[is_written]).nunique()
    with_several = spelling_counts.index[spelling_counts > 1]
    if with_several.empty:
        return ()
    return tuple(text[(numbers == with_several[0]) & is_written].unique())


def _ordered_levels(numbers: Floats, vocabulary: _Vocabulary) -> tuple[Code, ...]:
    """A categorical column's categories as words and numbers, less any that are blank."""
    levels: list[Code] = []
    for code, number in zip(vocabulary.codes, numbers, strict=True):
        if code != _NO_WORD:
            levels.append(vocabulary.words[code])
        elif not np.isnan(number):
            levels.append(plain_number(number))
    return tuple(levels)


@dataclass(frozen=True)
class _Cells:
    """The fields of a `Column` that follow from its cells alone."""

    numbers: Floats
    codes: Ints
    words: tuple[str, ...] = ()
    ordered_levels: tuple[Code, ...] | None = None
    lookalikes: tuple[str, ...] = ()
    blanked: dict[str, int] = field(default_factory=dict)
    padded: str | None = None


def _holds_exact_numbers(series: pd.Series) -> bool:
    if pd.api.types.is_integer_dtype(series):
        return not (series.abs() >= _LEAST_INEXACT).any()
    return bool(pd.api.types.is_numeric_dtype(series))


def _numeric_cells(series: pd.Series) -> _Cells:
    numbers = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if series.dtype.itemsize == 4 and not pd.api.types.is_integer_dtype(series):
        numbers = as_typed(numbers)
    return _Cells(numbers, np.full(len(series), _NO_WORD, dtype=np.int32))


def _mixed_cells(raw: RawTable, name: str, options: Reading, may_list: bool) -> _Cells:
    """Read a column that may hold text. Each distinct cell is read only once."""
    series = raw.frame[name]
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    # `positions` has each row's position in `distinct`, or -1 for a blank.
    if is_categorical:
        positions = series.cat.codes.to_numpy()
        distinct = series.cat.categories
    else:
        positions, distinct = series.factorize()
    counts = np.bincount(positions[positions >= 0], minlength=len(distinct))
    numbers, text = _split_cells(distinct, name, raw, options.decimal, may_list)
    vocabulary = _vocabulary(numbers, text, counts, raw, options.blanks)

    lookalikes: tuple[str, ...] = ()
    padded = None
    if len(distinct) <= _MOST_NAMES:
        lookalikes = _lookalikes(numbers, text)
        padded = next(iter(text[text.str.fullmatch(r"0\d+")]), None)
    return _Cells(
        # A blank's position of -1 picks the value that is appended.
        numbers=np.append(numbers, np.nan)[positions],
        codes=np.append(vocabulary.codes, np.int32(_NO_WORD))[positions],
        words=vocabulary.words,
        ordered_levels=_ordered_levels(numbers, vocabulary) if is_categorical else None,
        lookalikes=lookalikes,
        blanked=vocabulary.blanked,
        padded=padded,
    )


def _absent(raw: RawTable, name: str, cells: _Cells) -> Bools:
    """Where a cell is blank, is one of Stata's .a to .z, or is declared missing by the file."""
    special = [code for code, word in enumerate(cells.words) if fold(word) in _SPECIAL_MISSING]
    is_blank = np.isnan(cells.numbers) & (cells.codes == _NO_WORD)
    absent = is_blank | np.isin(cells.codes, special)
    for low, high in raw.missing_ranges.get(name, []):
        if isinstance(low, str):
            absent |= raw.frame[name].eq(low).to_numpy()
        else:
            absent |= (low <= cells.numbers) & (cells.numbers <= float(high))
    return absent


def make_column(raw: RawTable, name: str, options: Reading, only_numbers: bool = False) -> Column:
    """Sort a stored column's cells into numbers, words and blanks.

    With `only_numbers`, as for weights, a cell such as 1,5 cannot be a list of answers.
    """
    series = raw.frame[name]
    if _holds_exact_numbers(series):
        cells = _numeric_cells(series)
    else:
        cells = _mixed_cells(raw, name, options, may_list=not only_numbers)
    value_labels = {
        tidy(code) if isinstance(code, str) else plain_number(code): tidy(label)
        for code, label in raw.value_labels.get(name, {}).items()
    }
    return Column(
        name=name,
        absent=_absent(raw, name, cells),
        rows=series.index,
        row_word=raw.row_word,
        label=tidy(raw.labels.get(name, "")),
        value_labels=value_labels,
        **vars(cells),
    )
