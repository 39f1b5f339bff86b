"""The survey's own figures for several indicators."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_ppo.design.shares import SubgroupDesign
from bayes_ppo.estimands.tabulation import share_table
from bayes_ppo.survey.indicators import Grouping, Indicator, Indicators

KEYS = ["round", "indicator", "by", "group"]


def keyed(
    indicators: Indicators, name: str, grouping: Grouping, table: pd.DataFrame
) -> pd.DataFrame:
    """A table with a row for each subgroup, after the columns of the `KEYS`."""
    values = (indicators.round.spec.name, name, grouping.by, grouping.levels)
    return pd.DataFrame(dict(zip(KEYS, values, strict=True))).join(table)


def observed_shares(
    indicators: Indicators, indicator: Indicator, grouping: Grouping, ci_prob: float
) -> dict[str, pd.DataFrame]:
    """The `share_table` of the answers, after those of the proved and the unproved, if any."""
    design = SubgroupDesign(indicator.design, grouping.codes)
    reported = indicator.counted(indicators.said_yes)
    outcomes = {"reported": reported}
    if indicator.can_be_proved:
        proved = indicator.counted(indicators.proved)
        outcomes = {"validated": proved, "unproved": reported & ~proved, **outcomes}
    eligible = indicator.eligible(indicators.said_yes)
    return {
        share: share_table(design, outcome, indicator.mean_weight, ci_prob, eligible)
        for share, outcome in outcomes.items()
    }


def _tables(indicators: Indicators, ci_prob: float) -> Iterator[pd.DataFrame]:
    for name, indicator in indicators.by_name.items():
        for by in ("", *indicators.round.spec.by):
            grouping = indicators.grouping(indicator, by)
            for share, shares in observed_shares(indicators, indicator, grouping, ci_prob).items():
                table = keyed(indicators, name, grouping, shares)
                table.insert(len(KEYS), "share", share)
                yield table


def tabulation(rounds: list[Indicators], ci_prob: float) -> pd.DataFrame:
    """See `Chapter.tabulate`."""
    tables = [table for indicators in rounds for table in _tables(indicators, ci_prob)]
    return pd.concat(tables, ignore_index=True)


def recall_adjusted(indicators: Indicators, table: pd.DataFrame) -> pd.Series:
    """WHO and UNICEF's figure for the last dose of a series with a card, and otherwise NaN.

    It is card(last) × either(first) / card(first): those who lack a card are taken to drop out as
    those who have one do. `table` has the `KEYS`, with the shares "reported" and "validated".
    """
    spec = indicators.round.spec
    by_key = table.set_index(["indicator", "by", "group"])
    needed = {each for item in spec.items.values() for each in item.needs}
    adjusted = pd.Series(np.nan, table.index)
    for name, item in spec.items.items():
        firsts = [each for each in spec.needed_by(name) if not spec.items[each].needs]
        if name in needed or len(firsts) != 1 or not item.spec.card:
            continue
        if spec.items[firsts[0]].spec.subset == item.spec.subset:
            last = by_key.loc[by_key.index.get_level_values(0) == name].droplevel(0)
            first = by_key.loc[by_key.index.get_level_values(0) == firsts[0]].droplevel(0)
            first = first.reindex(last.index)
            ratios = first["reported"] / first["validated"].where(first["validated"] > 0)
            adjusted[table["indicator"] == name] = (last["validated"] * ratios).to_numpy()
    return adjusted
