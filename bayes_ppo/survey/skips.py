"""Finding the question that decides who is asked another: a survey's skip pattern."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from bayes_ppo.arrays import Bools
from bayes_ppo.errors import DataError
from bayes_ppo.files import words
from bayes_ppo.files.column import Column, make_column
from bayes_ppo.files.raw import RawTable
from bayes_ppo.spec.options import Code, Reading

_MOST_VALUES = 40
_FEWEST_SKIPPED = 10
_NEARLY_ALL = 0.8
_NOT_EVER = re.compile(r"(never|none)\b")


def few_valued_columns(raw: RawTable, options: Reading) -> list[Column]:
    """The columns that may be questions with a few answers."""
    columns = []
    for name, cells in raw.frame.items():
        with suppress(DataError, TypeError):  # unclear numbers, or cells that hold lists
            if 1 < cells.nunique() <= _MOST_VALUES:
                columns.append(make_column(raw, name, options))
    return columns


class Filter(NamedTuple):
    """Some answers to one question after which another is not asked.

    Attributes
    ----------
    bears_on_it
        Whether they may say something of the answer, as a yes, a no or a bare code may. A result
        such as "not at home" does not.
    """

    bears_on_it: bool
    skipped: int
    column: str
    values: str


def _may_bear_on_it(text: Code) -> bool:
    if not isinstance(text, str) or _NOT_EVER.match(words.without_code(text)):
        return True
    return words.opens_with(text) is not None or words.proof_shown(text) is not None


def _as_filter(column: Column, blank: Bools, answered: Bools) -> Filter | None:
    """The column's values that nearly always go with a blank, if they account for most blanks."""
    texts = {}
    for value in column.distinct(blank & ~column.absent):
        text = column.value_labels.get(value, value)
        gave_it = column.where([value]) & (blank | answered)
        if blank[gave_it].mean() >= _NEARLY_ALL and not words.is_unknown(text):
            texts[value] = text
    skipped = blank & column.where(list(texts))
    if skipped.sum() < max(_FEWEST_SKIPPED, blank.sum() / 2):
        return None
    name = f"{column.name} ({column.label})" if column.label else column.name
    bears_on_it = any(map(_may_bear_on_it, texts.values()))
    return Filter(bears_on_it, int(skipped.sum()), name, column.show(skipped))


def find_filter(columns: Iterable[Column], blank: Bools, answered: Bools) -> Filter | None:
    """The question that best explains who has a `blank`. The columns may stop short."""
    found = [
        _as_filter(column, blank[: len(column.absent)], answered[: len(column.absent)])
        for column in columns
    ]
    return max(filter(None, found), default=None)
