"""The one shape that every check returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class CheckData:
    """A table, a plain reading of it, and whether it is a cause for concern.

    `kind` selects the plot, and `context` holds what the plot needs beyond the table.
    """

    kind: str
    table: pd.DataFrame
    reading: str
    flagged: bool
    context: dict[str, Any] = field(default_factory=dict)
