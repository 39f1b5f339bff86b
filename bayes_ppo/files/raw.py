"""What a reader is asked for, and what it hands on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_ppo.spec.options import Reading

CODE_STYLE = "code"
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a formula that was saved without its value
_PREVIEW_CELLS = 1_500_000


@dataclass(frozen=True)
class Request:
    """The columns to read or, with None, a first look at some rows of them all."""

    wanted: Sequence[str] | None
    options: Reading

    def rows(self, columns: int) -> int | None:
        """The most rows to read, or None for all."""
        return None if self.wanted else max(_PREVIEW_CELLS // max(columns, 1), 200)


@dataclass(frozen=True)
class RawTable:
    """The wanted columns as stored, under the names by which they were asked for.

    The frame's index is what messages call each row, and `row_word` says what it counts.
    `decimal` is the decimal mark of numbers held as text, or None if the file does not show it.
    `CODE_STYLE` is for frames and the like: a point is a decimal mark, and a comma is in doubt.
    Only plain text lacks `own_blanks`, and needs a word such as NA for a missing value.
    """

    frame: pd.DataFrame
    row_word: str = "row"
    decimal: str | None = CODE_STYLE
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    missing_ranges: dict[str, list[tuple[Any, Any]]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    own_blanks: bool = True
