"""Whom a brief is about, and how it quotes a share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from bayes_ppo.files.names import fold
from bayes_ppo.findings.standards import SMALLEST_UNBRACKETED, WIDEST_INTERVAL
from bayes_ppo.report.brief import phrases
from bayes_ppo.survey.subgroups import SMALLEST_GROUP

TOO_IMPRECISE = f"too imprecise to use: its range is over {100 * WIDEST_INTERVAL:.0f} points wide"
SMALL_BASES = (
    f"A figure in square brackets rests on under {SMALLEST_UNBRACKETED} respondents. One on under "
    f"{SMALLEST_GROUP} is withheld, and shown as *."
)


@dataclass(frozen=True)
class Voice:
    """Who the brief is about, and what they do: 'children' who 'have a birth certificate'."""

    people: str
    subject: str
    level_labels: Mapping[tuple[str, str], str] = field(default_factory=dict)

    def level(self, column: str, level: str) -> str:
        """A level of a column, by any label that the user has given it."""
        return self.level_labels.get((fold(column), level), level)

    @property
    def to_do(self) -> str:
        """Such as 'to have a birth certificate'."""
        return phrases.infinitive(self.subject)


class Quoted(NamedTuple):
    """An estimate and its interval as text, such as '41%' and '38% to 44%'."""

    estimate: str
    span: str

    @property
    def in_brackets(self) -> str:
        """Such as '41% (38% to 44%)'."""
        return f"{self.estimate} ({self.span})"


def percent(share: float, decimal: bool) -> str:
    """A share in whole points, unless a `decimal` is wanted or it would round to 0 or 100."""
    if decimal or not 0.0095 < share < 0.99:
        return f"{share:.1%}"
    return f"{share:.0%}"


def is_narrow(row: pd.Series) -> bool:
    """Whether whole points would hide the width of a share's interval."""
    return bool(row["upper"] - row["lower"] < 0.03)


def quote_share(row: pd.Series, decimal: bool | None = None) -> Quoted:
    """A share and its interval, in per cent. By default only a narrow one has a `decimal`."""
    if decimal is None:
        decimal = is_narrow(row)
    estimate = percent(row["estimate"], decimal)
    lower = percent(row["lower"], decimal)
    upper = percent(row["upper"], decimal)
    return Quoted(estimate, f"{lower} to {upper}")


def on_base(figure: str, base: float) -> str:
    """A figure in a table, as `SMALL_BASES` says. Round brackets are taken by its interval."""
    if base < SMALLEST_GROUP:
        return "*"
    return f"[{figure}]" if base < SMALLEST_UNBRACKETED else figure
