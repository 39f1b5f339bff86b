"""Covariates: whether a column is a number or a factor, and the same reading of new data."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, SpecError, listing
from bayes_ppo.files.column import Column, plain_number
from bayes_ppo.files.names import fold
from bayes_ppo.files.times import FEW_LEVELS, dates_among, days_of, looks_like_a_date, minutes_of
from bayes_ppo.files.words import is_same_label
from bayes_ppo.survey.quoting import in_formula

_BAND = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?(\+|or more|and over)|\d+ ?[-–] ?\d+")
_WITH_UNIT = re.compile(r"-?[$€£¥₹] ?-?[\d.,' ]+|-?[\d.,' ]+[%$€£¥₹]")
_MEASURED = re.compile(r"-?[\d.,]+ ?([^\W\d]+\.?)")
_SEVERAL = re.compile(r"\d+([,;] ?\d+)+|\d+( \d+)+")
_TRUTH = {"true": 1.0, "false": 0.0}


def as_number(text: str) -> float | None:
    """The number that a text such as '01' was read as, if it is one."""
    return float(text) if re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", text) else None


def is_plain_word(value: object) -> bool:
    """Whether a cell is a word, and not one such as "3+" or "2A" that belongs among numbers."""
    return isinstance(value, str) and not (_BAND.fullmatch(value) or re.fullmatch(r"\d+\w", value))


@dataclass(frozen=True)
class Variable:
    """A covariate, without its rows. `levels` is None for a number.

    `codes` pairs each value label with the number or word that the file stored for it. Only what
    an expression reads can be a date, whose values are then days from 1970.
    """

    name: str
    label: str
    levels: list[Any] | None = None
    codes: list[tuple[Any, Any]] = field(default_factory=list)
    is_date: bool = False

    def find_label(self, text: str) -> Any:
        """The level that a word or label names, whatever its case and any code before it."""
        names = self.levels or [label for label, _ in self.codes]
        found = [name for name in names if fold(name) == fold(text)]
        found = found or [name for name in names if is_same_label(name, text)]
        return found[0] if len(found) == 1 else None

    def find_level(self, value: Any) -> Any:
        """What a label, word or code stands for: a level, or else a number. None if nothing.

        Text is a label before it is a code. A number is a code before it is a label.
        """
        if isinstance(value, str):
            found = self.find_label(value)
            if found is not None:
                return found if self.levels else dict(self.codes)[found]
            number = _TRUTH.get(fold(value), as_number(value))  # '01' may have been read as 1
            if number is not None:
                value = number
        if not isinstance(value, str):
            value = plain_number(value)
        if self.levels is None:
            return None if isinstance(value, str) else value
        pairs = [*self.codes, *((level, level) for level in self.levels)]
        return next((level for level, other in pairs if fold(other) == fold(value)), None)

    def codes_of(self, values: pd.Categorical) -> Floats:
        """A factor's stored numbers, for arithmetic."""
        stored = dict(self.codes)
        numbers = [stored.get(level, level) for level in values.categories]
        if any(isinstance(number, str) for number in numbers):
            raise SpecError(
                f"Column {self.name!r} holds text, so it cannot be used as a number. Compare it "
                "with == or in, or enter it as it is."
            )
        return np.append(np.array(numbers, dtype=float), np.nan)[values.codes]


def _refuse_stray_words(column: Column, present: Bools) -> None:
    """A few words among numbers are mistakes or codes, not the levels of a factor."""
    worded = present & (column.codes >= 0)
    words = column.distinct(worded)
    numbers = len(np.unique(column.numbers[present & ~worded]))
    dates = dates_among(words)
    if len(dates) > len(words) / 2:
        raise DataError(
            f"Column {column.name!r} holds dates, such as {dates[0]!r}. For a number of days, add "
            f'derive={{"days": "{in_formula(column.name)} - \'2020-01-01\'"}} and use that. For a '
            f"factor, write C({column.name})."
        )
    times = list(compress(words, ~np.isnan(minutes_of(words))))
    if len(times) > max(min(len(words) / 2, 10), FEW_LEVELS):
        others = present & ~column.where(times)
        raise DataError(
            f"Column {column.name!r} holds times, but also {column.show(others)} in "
            f"{column.locate(others)}. Write every time as hours:minutes:seconds, and declare "
            f"the rest missing with missing={{{column.name!r}: {column.distinct(others)[:10]}}}."
        )
    several = [word for word in words if _SEVERAL.fullmatch(word)]
    if several:
        raise DataError(
            f"Column {column.name!r} has cells such as {several[0]!r}, which may list several "
            f"answers, in {column.locate(present & column.where(several))}. Make a 0/1 column for "
            f"each answer, or write C({column.name}) for a factor. If the commas are decimal "
            'marks, state that: read={"decimal": ","}.'
        )
    measurements = list(filter(None, map(_MEASURED.fullmatch, words)))
    units = {found[1] for found in measurements}
    measured = len(measurements) == len(words) > 12 and len(units) <= 3
    bands = all(_BAND.fullmatch(word) for word in words) and numbers < 10
    if not bands and (numbers > 10 or (numbers and worded.sum() < present.sum() / 2)):
        raise DataError(
            f"Column {column.name!r} holds numbers, but also {column.show(worded)} in "
            f"{column.locate(worded)}. Correct those cells, declare them missing with "
            f"missing={{{column.name!r}: [{words[0]!r}]}}, or write C({column.name}) for a factor."
        )
    if measured or all(_WITH_UNIT.fullmatch(word) for word in words):
        raise DataError(
            f"Column {column.name!r} has numbers with a unit, such as {words[0]!r}, in "
            f"{column.locate(worded)}. Save it as plain numbers."
        )


def _with_words_as(column: Column, present: Bools, values: Floats | list[float]) -> Floats | None:
    """The column with a number for each of its words, unless that leaves some cell without one."""
    numbers = np.where(column.codes >= 0, np.append(values, np.nan)[column.codes], column.numbers)
    return None if np.isnan(numbers[present]).any() else np.where(present, numbers, np.nan)


def _as_truth(column: Column, present: Bools) -> Floats | None:
    """The column as numbers, if its only words are true and false."""
    return _with_words_as(
        column, present, [_TRUTH.get(fold(word), np.nan) for word in column.words]
    )


def as_minutes(column: Column, present: Bools) -> Floats | None:
    """The column in minutes, if it holds nothing but times or durations."""
    if not column.words or (column.codes[present] < 0).any():
        return None
    return _with_words_as(column, present, minutes_of(column.words))


def _as_days(column: Column, present: Bools) -> Floats:
    """A column of dates, as days from 1970."""
    is_date = present & column.where(list(filter(looks_like_a_date, column.distinct(present))))
    others = present & ~is_date
    if others.any():
        raise DataError(
            f"Column {column.name!r} holds dates, but also {column.show(others)} in "
            f"{column.locate(others)}. Correct those cells, or declare them: "
            f"missing={{{column.name!r}: {column.distinct(others)[:10]}}}."
        )
    codes = np.unique(column.codes[present])
    days = days_of([column.words[code] for code in codes]) if len(codes) else np.zeros(0)
    if days is None:
        raise DataError(
            f"The dates in column {column.name!r}, such as {column.show(present)}, cannot all be "
            "read in one certain way. Write them with the year first, as in 2020-12-31."
        )
    by_word = np.full(len(column.words) + 1, np.nan)
    by_word[codes] = days
    return np.where(present, by_word[column.codes], np.nan)


def telling_labels(column: Column, values: list[Any]) -> list[Any]:
    """The values whose label says more than their own number, with or without a common unit."""
    suffixes = {}  # what follows the number in each label that starts with it, such as ' year'
    labelled = [value for value in values if value in column.value_labels]
    for value in labelled:
        label = column.value_labels[value]
        found = re.fullmatch(rf"0*{re.escape(str(value))}(?![\d.,])(.*)", label)
        if found:
            suffixes[value] = found[1].rstrip("s")
    units = [""]
    for suffix, count in Counter(suffixes.values()).most_common(1):
        if count > 2:
            units.append(suffix)
    return [value for value in labelled if suffixes.get(value) not in units]


def describe(column: Column, present: Bools, as_factor: bool = False) -> Variable:
    """Decide what a column is: a factor if it holds words, or if most of its values have labels."""
    label = column.label or column.name
    column.refuse_errors(present)
    numeric = _as_truth(column, present) is not None
    may_be_times = len(column.words) > FEW_LEVELS and not (numeric or column.ordered_levels)
    if may_be_times and not as_factor and as_minutes(column, present) is not None:
        return Variable(column.name, label)
    if numeric and not column.value_labels and column.ordered_levels is None:
        return Variable(column.name, label)
    values = column.distinct(present)
    labelled = len(telling_labels(column, values)) > len(values) / 2
    if numeric and not labelled and column.ordered_levels is None:
        codes = [
            (text, code) for code, text in column.value_labels.items() if not isinstance(code, str)
        ]
        return Variable(column.name, label, None, codes)
    if not (numeric or labelled or as_factor):
        _refuse_stray_words(column, present)
    if column.ordered_levels is not None:
        found = set(values)
        values = [level for level in dict.fromkeys(column.ordered_levels) if level in found]
    else:
        values.sort(key=lambda value: (1, fold(value)) if isinstance(value, str) else (0, value))
    if not labelled:
        return Variable(column.name, label, values)
    names = [column.value_labels.get(value, value) for value in values]
    # Two codes that share a label stay two levels.
    names = [
        f"{name} ({value})" if names.count(name) > 1 else name
        for name, value in zip(names, values, strict=True)
    ]
    return Variable(column.name, label, list(names), list(zip(names, values, strict=True)))


def values_of(column: Column, present: Bools, variable: Variable) -> Any:
    """The column as `variable` reads it: floats or a categorical, missing where not `present`."""
    if variable.is_date:
        return _as_days(column, present)
    if variable.levels is None:
        numbers = _as_truth(column, present)
        numbers = as_minutes(column, present) if numbers is None else numbers
        wrong = present & (column.codes >= 0 if numbers is None else ~(np.abs(numbers) < 1e100))
        if wrong.any():
            raise DataError(
                f"Column {column.name!r} must hold finite numbers, but has {column.show(wrong)} in "
                f"{column.locate(wrong)}. Correct those cells or, if that is a code for a missing "
                "value, declare it with missing=."
            )
        return numbers

    position = {level: i for i, level in enumerate(variable.levels)}
    labelled = any(isinstance(level, str) for level in position)
    spelled = {fold(level): level for level in position}
    spelled |= {fold(code): level for level, code in variable.codes}

    def find(value: Any) -> int:
        label = column.value_labels.get(value)
        if label is not None and labelled:  # another file may code the same labels otherwise
            found = variable.find_label(f"{label} ({value})")
            if found is None:
                found = variable.find_label(label)
            # Only a value that had no label in the fit may go by its code.
            return position.get(value if found is None else found, -1)
        found = spelled.get(fold(value))
        return position.get(variable.find_level(value) if found is None else found, -1)

    codes = np.full(len(present), -1)
    is_word = present & (column.codes >= 0)
    is_number = present & ~is_word & np.isfinite(column.numbers)
    numbers, which = np.unique(column.numbers[is_number], return_inverse=True)
    codes[is_number] = np.array([find(plain_number(each)) for each in numbers], dtype=int)[which]
    words, which = np.unique(column.codes[is_word], return_inverse=True)
    codes[is_word] = np.array([find(column.words[each]) for each in words], dtype=int)[which]
    unseen = present & (codes < 0)
    if unseen.any():
        raise DataError(
            f"Column {column.name!r} has {column.show(unseen)} in {column.locate(unseen)}, which "
            f"the fit never saw. Recode to a level that it did see: {listing(variable.levels, 12)}."
        )
    levels = pd.Index(variable.levels, dtype=object)
    return pd.Categorical.from_codes(codes, levels)
