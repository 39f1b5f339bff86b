"""What a reader hands on."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

CODE_STYLE = "code"


@dataclass(frozen=True)
class RawTable:
    """The wanted columns as stored, under the names by which they were asked for.

    The frame's index is what messages call each row, and `row_word` says what it counts.
    `decimal` is the decimal mark of numbers held as text, or None if the file does not show it.
    `CODE_STYLE` is for frames and the like: a point is a decimal mark, and a comma is in doubt.
    """

    frame: pd.DataFrame
    row_word: str = "row"
    decimal: str | None = CODE_STYLE
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    missing_ranges: dict[str, list[tuple[Any, Any]]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
