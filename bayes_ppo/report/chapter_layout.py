"""The rows and columns of a chapter's tables for reading, and what each is called."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files.names import fold
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.phrases import capital
from bayes_ppo.survey.indicators import Indicators

RECALL_ADJUSTED = (
    "“Adjusted” is WHO and UNICEF’s recall-adjusted last dose. It assumes that those without a "
    "card drop out of a series as often as those with one."
)


class Characteristic(NamedTuple):
    """A grouping's column and heading, and the name to show for each of its levels."""

    by: str
    heading: str
    names: dict[str, str]


class ChapterLayout:
    """What some rounds' tables have down the side and across.

    Attributes
    ----------
    labels : dict of str
        Each indicator's, in the user's order.
    characteristics : dict of list of Characteristic
        By round.
    has_cards : bool
        Whether every check is a card.
    """

    def __init__(self, rounds: list[Indicators], options: Options) -> None:
        self.labels = {
            name: capital(indicator.label) if indicator.label != name else name
            for indicators in rounds
            for name, indicator in indicators.by_name.items()
        }
        own_labels = _own_labels(rounds, options)
        self.characteristics = {
            indicators.round.spec.name: [
                _characteristic(indicators, by, own_labels) for by in indicators.round.spec.by
            ]
            for indicators in rounds
        }
        self.has_cards = all(
            setup.spec.card for indicators in rounds for setup in indicators.setups.values()
        )


def _own_labels(rounds: list[Indicators], options: Options) -> dict[tuple[str, str], str]:
    """The user's labels. Each must name a value that some round has."""
    labels: dict[tuple[str, str], str] = {}
    setups = [each.on_every_row(next(iter(each.setups))) for each in rounds]
    for column, of_values in options.value_labels.items():
        for value, label in of_values.items():
            one = Options(value_labels={column: {value: label}})
            errors = []
            for setup in setups:
                try:
                    labels |= one.level_labels(setup)
                except (DataError, SpecError) as error:
                    errors.append(error)
            if len(errors) == len(setups):
                raise errors[0]
    return labels


def _characteristic(
    indicators: Indicators, by: str, own_labels: Mapping[tuple[str, str], str]
) -> Characteristic:
    groupings = [indicators.grouping(each, by) for each in indicators.by_name.values()]
    groupings.sort(key=lambda grouping: -len(grouping.levels))
    levels = dict.fromkeys(level for grouping in groupings for level in grouping.levels)
    names = {level: own_labels.get((fold(by), level), capital(level)) for level in levels}
    return Characteristic(by, capital(groupings[0].label), names)


def by_key(table: pd.DataFrame, keys: list[str]) -> dict[tuple[str, ...], pd.Series]:
    """A table's rows, by their values in some columns."""
    rows = (row for _, row in table.iterrows())
    return dict(zip(map(tuple, table[keys].to_numpy()), rows, strict=True))


def scope_of(indicators: Indicators) -> str:
    """The subset in words, if all of a round's items have the same."""
    scopes = {setup.account.scope for setup in indicators.setups.values()}
    return scopes.pop() if len(scopes) == 1 else ""
