"""What a reader is asked for, and what it hands on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayes_ppo.spec.options import Reading

CODE_STYLE = "code"
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a formula that was saved without its value
_PREVIEW_CELLS = 1_500_000
_FEWEST_PREVIEW_ROWS = 200


class MissingRange(NamedTuple):
    """The values that a file declares missing: numbers from `low` to `high`, or one text twice."""

    low: float | str
    high: float | str


@dataclass(frozen=True)
class Request:
    """The columns to read or, with None, a first look at some rows of them all."""

    wanted: Sequence[str] | None
    options: Reading

    def rows(self, columns: int) -> int | None:
        """The most rows to read, or None for all."""
        if self.wanted:
            return None
        return max(_PREVIEW_CELLS // max(columns, 1), _FEWEST_PREVIEW_ROWS)


@dataclass(frozen=True)
class RawTable:
    """The wanted columns as stored, under the names by which they were asked for.

    Attributes
    ----------
    frame, row_word
        The cells. The index is what messages call each row, and `row_word` says what it counts.
    decimal
        The decimal mark of numbers held as text, or None if the file does not show it.
        `CODE_STYLE` is for frames and the like: a point is a decimal mark, and a comma is in doubt.
    labels, value_labels, missing_ranges
        What the file says of each column.
    notes
        Sentences for the user, on how the file was read.
    own_blanks
        Whether the format can mark a value as missing. Plain text needs a word such as NA.
    """

    frame: pd.DataFrame
    row_word: str = "row"
    decimal: str | None = CODE_STYLE
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    missing_ranges: dict[str, list[MissingRange]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    own_blanks: bool = True
