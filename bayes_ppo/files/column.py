"""One column, in the same form whatever the file: each cell is a number, a word or blank."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_lowercase
from typing import Any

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
from bayes_ppo.spec.options import Reading

# "None" is not here: it is an ordinary answer to a question about schooling or religion.
BLANKS = {"", ".", "na", "n/a", "nan", "null", "#n/a", "#null!", "<na>", "##n/a##"}
# Only programs write these.
_NEVER_WORDS = {"", ".", "nan", "NaN", "<NA>", "NaT", "#N/A", "#NULL!", "##N/A##"}
_ERROR = re.compile(r"#[^\W\d][\w/ .]*[!?]|#[¡¿].+|#N(/D|V|\.A\.|/B)|#GETTING_DATA|Err:\d{3}|#{3,}")
_MOST_NAMES = 200_000
_SPECIAL_MISSING = {f".{letter}" for letter in ascii_lowercase + "_"}


def plain_number(value: float) -> int | float:
    """A whole number as an int, so that 2.0 from one format and 2 from another print alike."""
    return int(value) if float(value).is_integer() else float(value)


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
        if (wrong := among & self.where(errors)).any():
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

    def where(self, values: Sequence[Any]) -> Bools:
        """Where the cell is one of `values`, which are as `distinct` gives them."""
        chosen = {value for value in values if isinstance(value, str)}
        positions = [i for i, word in enumerate(self.words) if word in chosen]
        numbers = [value for value in values if not isinstance(value, str)]
        return np.isin(self.numbers, numbers) | np.isin(self.codes, positions)

    def take(self, keep: Any) -> "Column":
        """The same column on fewer rows."""
        parts = ("numbers", "codes", "absent", "rows")
        return replace(self, **{part: getattr(self, part)[keep] for part in parts})

    def _codes_named(self, text: str) -> list[int | float | str]:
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

    def matches(self, values: Iterable[Any]) -> Bools:
        """Where the cell is one of `values`.

        A text is a value label before it is a word or a code.
        """
        keys: set[str] = set()
        for value in values:
            named = self._codes_named(value) if isinstance(value, str) else []
            keys.update(map(fold, named or [value]))
        numbers = parse_numbers(pd.Series(list(keys), dtype="str"), ".")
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
    return f"{word}{'s' if len(rows) > 1 else ''} {first}{rest}"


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
    shown = decimal_shown(cells)
    point, comma = parse_numbers(cells, "."), parse_numbers(cells, ",")
    two_readings = np.abs(point - comma) > 0
    # One odd cell is too little to overrule the file, or to make thousands of many decimals.
    odd = shown == "," and 5 * np.sum(np.isnan(point) & ~np.isnan(comma)) < two_readings.sum()
    if (odd or (not shown and raw.decimal in (None, CODE_STYLE))) and two_readings.any():
        raise DataError(
            f"In column {name!r}, {cells[two_readings].iloc[0]!r} could have a decimal mark or a "
            'thousands separator. State the decimal mark: read={"decimal": "."} or ",".'
        )
    return comma if (shown or raw.decimal) == "," else point


def _split_cells(
    cells: pd.Index, name: str, raw: RawTable, decimal: str | None, may_list: bool
) -> tuple[Floats, pd.Series]:
    """Each distinct cell's number (or NaN), and its text."""
    numbers = np.full(len(cells), np.nan)
    if pd.api.types.is_string_dtype(cells):
        text = pd.Series(cells, dtype="str")
    else:
        kinds: Any = (int, float, np.number, np.bool_)
        numeric = np.array(
            [
                isinstance(c, kinds) and not isinstance(c, np.timedelta64) and abs(c) < 2**53
                for c in cells
            ],
            np.bool_,
        )
        numbers[numeric] = np.asarray(cells[numeric], dtype=float)
        text = pd.Series(
            ["" if n else c for n, c in zip(numeric, cells, strict=True)], dtype=object
        )
        text = text.map(as_text).astype("str")
    text = text.str.strip(" \t\n\r\u00a0\ufeff\u200b")
    from_text = _numbers_from_text(text, name, raw, decimal, may_list)
    return np.where(np.isnan(numbers), from_text, numbers), text


def _is_blank(
    texts: list[str], raw: RawTable, stated: Sequence[Any] | None, numeric: bool
) -> list[bool]:
    """Which words mean missing. Among other words, NA is one too if the format has blanks."""
    blanks = BLANKS if stated is None else {"", *map(fold, stated)}
    found = [fold(text) in blanks for text in texts]
    if stated is None and raw.own_blanks and not (all(found) or numeric):
        return [text in _NEVER_WORDS for text in texts]
    return found


def make_column(raw: RawTable, name: str, options: Reading, only_numbers: bool = False) -> Column:
    """Sort a stored column's cells into numbers, words and blanks."""
    series = raw.frame[name]
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    words: dict[str, str] = {}
    blanked: dict[str, int] = {}
    levels, lookalikes, padded = None, (), None
    whole = pd.api.types.is_integer_dtype(series)
    if pd.api.types.is_numeric_dtype(series) and not (whole and (series.abs() >= 2**53).any()):
        numbers = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if series.dtype.itemsize == 4 and not whole:
            numbers = as_typed(numbers)
        codes = np.full(len(series), -1, dtype=np.int32)
    else:
        which, cells = (
            (series.cat.codes.to_numpy(), series.cat.categories)
            if categorical
            else series.factorize()
        )
        cell_numbers, text = _split_cells(cells, name, raw, options.decimal, not only_numbers)
        cell_codes = np.full(len(cells) + 1, -1, dtype=np.int32)
        counts = np.bincount(which + 1, minlength=len(cells) + 1)[1:]
        positions: dict[str, int] = {}
        unparsed = np.flatnonzero(np.isnan(cell_numbers))
        # Of a word's spellings, the commonest is the one shown.
        unparsed = unparsed[np.argsort(-counts[unparsed], kind="stable")]
        texts = text.iloc[unparsed].tolist()
        for i, cell, blank in zip(
            unparsed,
            texts,
            _is_blank(texts, raw, options.blanks, len(unparsed) < len(cells) / 2),
            strict=True,
        ):
            if not blank:
                words.setdefault(key := fold(cell), tidy(cell))
                cell_codes[i] = positions.setdefault(key, len(positions))
            elif cell and counts[i] and options.blanks is None:
                blanked[cell] = blanked.get(cell, 0) + int(counts[i])
        numbers, codes = np.append(cell_numbers, np.nan)[which], cell_codes[which]
        if len(cells) <= _MOST_NAMES:
            padded = next(iter(text[text.str.fullmatch(r"0\d+")]), None)
            spellings = text[text != ""].groupby(cell_numbers[text != ""]).nunique()
            for number in spellings.index[spellings > 1][:1]:
                lookalikes = tuple(text[(cell_numbers == number) & (text != "")].unique())
        if categorical:
            spelled = list(words.values())
            levels = tuple(
                spelled[code] if code >= 0 else plain_number(number)
                for code, number in zip(cell_codes, cell_numbers, strict=False)
                if code >= 0 or not np.isnan(number)
            )

    special = [i for i, key in enumerate(words) if key in _SPECIAL_MISSING]
    absent = (np.isnan(numbers) & (codes < 0)) | np.isin(codes, special)
    for low, high in raw.missing_ranges.get(name, []):
        if isinstance(low, str):
            absent |= series.eq(low).to_numpy()
        else:
            absent |= (low <= numbers) & (numbers <= high)
    value_labels = {
        tidy(code) if isinstance(code, str) else plain_number(code): tidy(label)
        for code, label in raw.value_labels.get(name, {}).items()
    }
    return Column(
        name,
        numbers,
        codes,
        tuple(words.values()),
        absent,
        series.index,
        raw.row_word,
        tidy(raw.labels.get(name, "")),
        value_labels,
        levels,
        lookalikes,
        blanked,
        padded,
    )
