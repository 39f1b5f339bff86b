"""The rows on which each indicator of a round is counted, and their subgroups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.errors import DataError, series
from bayes_ppo.files.names import fold
from bayes_ppo.spec.chapter import Composite, Item, naming
from bayes_ppo.survey.conditions import Condition
from bayes_ppo.survey.rounds import Round, require_same_people
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_category, subgroups

# From an item's name to its statuses, with the item's own rows along the last axis.
Statuses = Callable[[str], Bools]


class Grouping(NamedTuple):
    """An indicator's rows, divided by one column. For everyone, the names are blank."""

    by: str
    label: str
    levels: list[str]
    codes: Ints


@dataclass(frozen=True)
class Indicator:
    """One indicator, on the rows that all of its items have.

    Attributes
    ----------
    items
        The names of the items behind it. An item has only its own.
    positions
        Its rows' places in the data.
    when, among
        For one that is made of others: its conditions. `parts` has those that they name.
    """

    name: str
    label: str
    items: list[str]
    positions: Ints
    design: SurveyDesign
    mean_weight: float
    parts: Mapping[str, "Indicator"]
    when: Condition | None = None
    among: Condition | None = None

    def _of_parts(self, statuses: Statuses) -> dict[str, Bools]:
        return {
            name: part.counted(statuses)[..., np.searchsorted(part.positions, self.positions)]
            for name, part in self.parts.items()
        }

    def counted(self, statuses: Statuses) -> Bools:
        """Who has it, given the items' statuses."""
        if self.when is None:
            return statuses(self.name)
        return self.when(self._of_parts(statuses)) & self.eligible(statuses)

    def eligible(self, statuses: Statuses) -> Bools:
        """Whom it is a share of."""
        if self.among is None:
            return np.ones(len(self.positions), dtype=bool)
        return self.among(self._of_parts(statuses))

    def chances(self, of_item: Callable[[str], Floats]) -> Floats:
        """Each row's chance of having it, were its items independent. It ignores `among`."""
        if self.when is None:
            return of_item(self.name)
        of_parts = {
            name: part.chances(of_item)[np.searchsorted(part.positions, self.positions)]
            for name, part in self.parts.items()
        }
        return self.when.chance(of_parts)

    @property
    def can_be_proved(self) -> bool:
        """Whether proofs show that someone has it. They cannot show that a dose was missed."""
        if self.when is None:
            return True
        is_of_yeses = set(self.when.parts) == {*self.when.necessary, *self.when.sufficient}
        of_provable = all(part.can_be_proved for part in self.parts.values())
        return self.among is None and is_of_yeses and of_provable


class Indicators:
    """All the indicators of a round, on the rows of some `setups` of its items.

    Attributes
    ----------
    by_name : dict of Indicator
        In the user's order.
    """

    def __init__(self, round: Round, setups: dict[str, Setup]) -> None:
        self.round = round
        self.setups = setups
        self._groupings: dict[tuple[int, str], tuple[Ints, Grouping]] = {}
        declared = round.spec.indicators
        made = {name: self._item(name, item) for name, item in round.spec.items.items()}
        for name, each in declared.items():
            if isinstance(each, Composite):
                with naming("round", round.spec.name), naming("indicator", name):
                    made[name] = self._composite(name, each, made)
        self.by_name = {name: made[name] for name in declared}

    def said_yes(self, name: str) -> Bools:
        """The answers, as `Statuses`."""
        return self.setups[name].rows.said_yes

    def proved(self, name: str) -> Bools:
        """The proofs, as `Statuses`."""
        return self.setups[name].rows.proved

    def _item(self, name: str, item: Item) -> Indicator:
        setup = self.setups[name]
        assert setup.rows.positions is not None
        return Indicator(
            name=name,
            label=item.label,
            items=[name],
            positions=setup.rows.positions,
            design=setup.design,
            mean_weight=setup.mean_weight,
            parts={},
        )

    def _composite(self, name: str, composite: Composite, made: dict[str, Indicator]) -> Indicator:
        usable = [key for key, each in made.items() if each.among is None]
        when = Condition(composite.when, usable)
        among = Condition(composite.among, usable) if composite.among else None
        parts = {key: made[key] for key in [*when.parts, *(among.parts if among else ())]}
        items = list(dict.fromkeys(item for part in parts.values() for item in part.items))
        require_same_people({item: self.round.spec.items[item] for item in items})
        positions = reduce(np.intersect1d, (part.positions for part in parts.values()))
        if not len(positions):
            raise DataError(f"No row has all of {series(items)}. Check their subsets.")

        first = made[items[0]]
        keep = np.isin(first.positions, positions)
        sampling = first.design.sampling.take(keep)
        observed = [
            made[item].design.observed[:, np.searchsorted(made[item].positions, positions)]
            for item in items
        ]
        return Indicator(
            name=name,
            label=composite.label,
            items=items,
            positions=positions,
            design=SurveyDesign(sampling, first.design.clustered, np.vstack(observed)),
            mean_weight=first.mean_weight * float(first.design.weights[keep].mean()),
            parts=parts,
            when=when,
            among=among,
        )

    def on_every_row(self, item: str) -> Setup:
        """An item's setup, with the rows of all the items that share its survey, to group them.

        Any bins are then the same for each, and for the survey's tables as for the estimates.
        """
        survey = self.round.surveys[item]
        sharing = [each for each in self.round.answered.values() if each.rows.survey is survey]
        positions = np.unique(np.concatenate([each.rows.positions for each in sharing]))
        setup = self.round.answered[item]
        rows = replace(setup.rows, frame=pd.DataFrame(index=positions), positions=positions)
        return replace(setup, spec=self.round.spec.items[item].spec, held=rows)

    def _is_category(self, by: str) -> bool:
        """Whether any item's model takes a column's numbers as names, so that it gets no bins."""
        return any(
            fold(by) == fold(item.spec.group_column or "")
            or is_category(replace(self.setups[name], spec=item.spec), by)
            for name, item in self.round.spec.items.items()
        )

    def grouping(self, indicator: Indicator, by: str) -> Grouping:
        """An indicator's subgroups by one column, or everyone if `by` is blank."""
        if not by:
            return Grouping("", "", [""], np.zeros(len(indicator.positions), dtype=int))
        item = indicator.items[0]
        key = (id(self.round.surveys[item]), by)
        if key not in self._groupings:
            setup = self.on_every_row(item)
            assert setup.rows.positions is not None
            with naming("round", self.round.spec.name):
                codes, levels, label = subgroups(setup, by, 0 if self._is_category(by) else None)
            self._groupings[key] = (setup.rows.positions, Grouping(by, label, levels, codes))
        positions, whole = self._groupings[key]
        its_codes = whole.codes[np.searchsorted(positions, indicator.positions)]
        present, codes = np.unique(its_codes, return_inverse=True)
        return whole._replace(levels=[whole.levels[code] for code in present], codes=codes)

    def ordered_pairs(self) -> list[tuple[str, str]]:
        """Each indicator that cannot exceed another, with that other. Both are of one subset."""
        items = self.round.spec.items
        pairs = [(name, needed) for name, item in items.items() for needed in item.needs]
        for name, indicator in self.by_name.items():
            if indicator.when and not indicator.among:
                pairs += [(name, part) for part in indicator.when.necessary]
                pairs += [(part, name) for part in indicator.when.sufficient]

        def subsets(name: str) -> set[str | None]:
            return {items[item].spec.subset for item in self.by_name[name].items}

        return [pair for pair in pairs if len(subsets(pair[0]) | subsets(pair[1])) == 1]
