"""Every figure of a chapter: the estimates, the changes between rounds, and the gaps."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.design.intervals import tails
from bayes_ppo.errors import Problem, listing
from bayes_ppo.estimands.indicator_tables import KEYS, keyed, observed_shares, recall_adjusted
from bayes_ppo.families.agnostic.indicators import FittedRound, TrueShares, true_shares
from bayes_ppo.families.agnostic.untraced import UntracedRange, untraced_range
from bayes_ppo.files.names import fold
from bayes_ppo.findings.standards import LEVEL
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.survey.indicators import Indicators
from bayes_ppo.survey.subgroups import SMALLEST_GROUP

INTERVAL = ["estimate", "lower", "upper"]
CHANGE_KEYS = ["indicator", "by", "group", "from", "to"]


def _interval(values: Floats, ci_prob: float) -> pd.DataFrame:
    """That of some shares, from their estimates followed by their draws."""
    count = values.shape[1]
    shares = Quantity(
        index=pd.RangeIndex(count),
        estimate=values[0],
        spread=values[1:],
        extra_variance=np.zeros(count),
        sampled=True,
        share=True,
        skewed=True,
    )
    return shares.frame(ci_prob)[INTERVAL]


def _keep_order(indicators: Indicators, table: pd.DataFrame) -> None:
    """Hold each indicator to those that it cannot exceed.

    Every completed survey keeps that order. But an interval's ends, a pooled district, or a base
    that lacks some answers can break it by a little.
    """
    row_of = {key: row for row, key in enumerate(map(tuple, table[KEYS[1:]].to_numpy()))}
    figures = table[INTERVAL].to_numpy(copy=True)
    pairs = indicators.ordered_pairs()
    for lesser, greater in pairs * len(pairs):  # as often as a chain of them can be long
        groups = [key[1:] for key in row_of if key[0] == lesser and (greater, *key[1:]) in row_of]
        low = [row_of[lesser, *group] for group in groups]
        high = [row_of[greater, *group] for group in groups]
        if lesser in indicators.by_name[greater].parts:  # the one that is made of others gives way
            figures[high] = np.maximum(figures[low], figures[high])
        else:
            figures[low] = np.minimum(figures[low], figures[high])
    table[INTERVAL] = figures


def _round_table(indicators: Indicators, shares: TrueShares, ci_prob: float) -> pd.DataFrame:
    tables = []
    for name, indicator in indicators.by_name.items():
        for by in ("", *indicators.round.spec.by):
            grouping = indicators.grouping(indicator, by)
            observed = observed_shares(indicators, indicator, grouping, ci_prob)
            reported = observed["reported"]
            columns = {
                "base": reported["base"],
                "reported": reported["estimate"],
                "validated": observed["validated"]["estimate"]
                if "validated" in observed
                else np.nan,
                **_interval(shares[name, by], ci_prob),
                "reported_lower": reported["lower"],
                "reported_upper": reported["upper"],
            }
            tables.append(keyed(indicators, name, grouping, pd.DataFrame(columns)))
    table = pd.concat(tables, ignore_index=True)
    _keep_order(indicators, table)
    return table.assign(recall_adjusted=recall_adjusted(indicators, table))


class ChapterFindings:
    """The figures of some fitted rounds."""

    def __init__(self, rounds: list[FittedRound]) -> None:
        self.rounds = rounds
        self._shares = true_shares(rounds)
        self._estimates: dict[float, pd.DataFrame] = {}

    def estimates(self, ci_prob: float) -> pd.DataFrame:
        """See `Chapter.estimates`."""
        if ci_prob not in self._estimates:
            tables = [
                _round_table(round.indicators, shares, ci_prob)
                for round, shares in zip(self.rounds, self._shares, strict=True)
            ]
            self._estimates[ci_prob] = pd.concat(tables, ignore_index=True)
        return self._estimates[ci_prob].copy()

    @cached_property
    def _draws(self) -> Floats:
        """Those of each row of the `estimates`, as (rows, draws)."""
        return np.vstack(
            [
                shares[name, by][1:].T
                for round, shares in zip(self.rounds, self._shares, strict=True)
                for name in round.indicators.by_name
                for by in ("", *round.indicators.round.spec.by)
            ]
        )

    def _differences(
        self, table: pd.DataFrame, pairs: list[tuple[int, int]], ci_prob: float
    ) -> pd.DataFrame:
        """For each pair of rows of the estimates, the second less the first."""
        first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
        before = table.iloc[first].reset_index(drop=True)
        after = table.iloc[second].reset_index(drop=True)
        lower, upper = np.quantile(self._draws[second] - self._draws[first], tails(ci_prob), axis=1)
        return after[KEYS].assign(
            first_round=before["round"],
            first_group=before["group"],
            base=np.minimum(before["base"], after["base"]),
            reported=after["reported"] - before["reported"],
            estimate=after["estimate"] - before["estimate"],
            lower=lower,
            upper=upper,
        )

    def changes(self, ci_prob: float) -> pd.DataFrame:
        """See `Chapter.changes`."""
        table = self.estimates(ci_prob)
        groups = table.groupby(
            ["indicator", table["by"].map(fold), table["group"].map(fold)], sort=False
        )
        pairs = [pair for _, rows in groups for pair in combinations(rows.index, 2)]
        changes = self._differences(table, pairs, ci_prob)
        changes = changes.rename(columns={"first_round": "from", "round": "to"})
        return changes[[*CHANGE_KEYS, "base", "reported", *INTERVAL]]

    def unmatched_groups(self) -> list[Problem]:
        """The groups that only one round has, and which so get no change."""
        table = self.estimates(LEVEL).drop_duplicates(["round", "by", "group"])
        folded = table[["by", "group"]].map(fold)
        alone = table[~folded.duplicated(keep=False)] if len(self.rounds) > 1 else table[:0]
        return [
            Problem(
                "unmatched_groups",
                f"These groups of {by} are in only one round, so they have no change: "
                f"{listing(rows['group'])}. Give the rounds one column with the same values, by "
                "derive=. A number with many values is cut into other bins in each round.",
                column=str(by),
            )
            for by, rows in alone.groupby("by", sort=False)
        ]

    def _groupings(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for _, rows in table[table["by"] != ""].groupby(["round", "indicator", "by"], sort=False):
            yield rows

    def _gaps(
        self, table: pd.DataFrame, pairs: list[tuple[int, int]], ci_prob: float
    ) -> pd.DataFrame:
        gaps = self._differences(table, pairs, ci_prob).rename(columns={"first_group": "reference"})
        return gaps[[*KEYS, "reference", "base", "reported", *INTERVAL]]

    def gaps(self, ci_prob: float) -> pd.DataFrame:
        """See `Chapter.gaps`."""
        table = self.estimates(ci_prob)
        pairs = []
        for rows in self._groupings(table):
            reference = (rows["base"] >= SMALLEST_GROUP).idxmax()
            pairs += [(reference, row) for row in rows.index if row != reference]
        return self._gaps(table, pairs, ci_prob)

    def untraced(self) -> dict[str, UntracedRange]:
        """That of each item of the last round whose audit lacks some findings."""
        ranges = {name: untraced_range(fitted) for name, fitted in self.rounds[-1].fits.items()}
        return {name: each for name, each in ranges.items() if each}

    def clear_gaps(self, ci_prob: float) -> pd.DataFrame:
        """Each gap from the lowest group to the highest, if it is clear.

        To count as clear it must allow for the number of pairs of groups (Bonferroni).
        """
        table = self.estimates(ci_prob)
        pairs = []
        for rows in self._groupings(table):
            is_shown = (rows["base"] >= SMALLEST_GROUP) & (rows["group"] != "(missing)")
            estimates = rows.loc[is_shown, "estimate"].dropna()
            if len(estimates) < 2:
                continue
            lowest, highest = estimates.idxmin(), estimates.idxmax()
            pair_count = math.comb(len(estimates), 2)
            chance_of_reverse = np.mean(self._draws[highest] <= self._draws[lowest])
            if chance_of_reverse < tails(ci_prob)[0] / pair_count:
                pairs.append((lowest, highest))
        return self._gaps(table, pairs, ci_prob)
