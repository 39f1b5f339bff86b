"""What the user says of a brief."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.files.names import fold
from bayes_ppo.report.brief.phrases import natural_step
from bayes_ppo.spec.options import Code, is_number, require_text, value_list
from bayes_ppo.survey.setup import Account, Setup
from bayes_ppo.survey.subgroups import find_subgroup, subgroups


def _are_normalised(account: Account) -> bool:
    """Whether the weights are relative ones. A subset of those averages near 1 or 1,000,000."""
    mean_weight = (account.weight_total or 0.0) / account.nobs
    if mean_weight < 2 or mean_weight > 5e5:
        return True
    exponent = math.log10(mean_weight)
    is_power_of_ten = abs(exponent - round(exponent)) < 0.002
    return is_power_of_ten


@dataclass(frozen=True)
class Options:
    """The arguments of `Result.brief` that shape its content."""

    title: str | None = None
    by: Sequence[str] = ()
    subject: str | None = None
    people: str = "people"
    steps: Mapping[str, float] = field(default_factory=dict)
    population: bool = False
    source: str | None = None
    date: str | None = None
    covers: str | None = None
    value_labels: Mapping[str, Mapping[Code, str]] = field(default_factory=dict)
    first_page: Sequence[str] | None = None
    appendix: bool = True

    def __post_init__(self) -> None:
        for name in ("by", "first_page"):  # each takes one name or several
            if getattr(self, name) is not None:
                object.__setattr__(self, name, value_list(name, getattr(self, name)))
        if isinstance(self.date, datetime.date | int):  # as TOML reads one without quotes
            object.__setattr__(self, "date", str(self.date))

    def check(self, setup: Setup) -> None:
        """Refuse what these data cannot give, before any work is done."""
        self.check_words()
        for by in self.by:
            subgroups(setup, by)  # it raises an error if the rows cannot be grouped so
        self._check_steps(setup)
        self._check_population(setup)
        self.level_labels(setup)
        self.spoken_of(setup.variables_in("participation"), "the participation formula")

    def spoken_of(self, variables: Sequence[str], where: str) -> list[str] | None:
        """The `first_page` variables as they are spelt among some `variables`, if any are named."""
        if self.first_page is None:
            return None
        by_folded = {fold(name): name for name in variables}
        for name in self.first_page:
            if fold(name) not in by_folded:
                raise SpecError(f"first_page has {name!r}, which is not in {where}. Add it there.")
        return [by_folded[fold(name)] for name in self.first_page]

    def level_labels(self, setup: Setup) -> dict[tuple[str, str], str]:
        """The user's own label for some levels, by the column's folded name and the level."""
        labels = {}
        for column, of_values in self.value_labels.items():
            _, levels, _ = subgroups(setup, column)
            for value, label in of_values.items():
                level = levels[find_subgroup(setup, column, levels, value)]
                labels[fold(column), level] = label
        return labels

    def steps_for(self, setup: Setup) -> dict[str, float]:
        """The step for each number in the formulas: the user's, or else a natural one."""
        numbers = [name for name, each in setup.variables.items() if each.levels is None]
        return {name: self.steps.get(name) or natural_step(setup, name) for name in numbers}

    def check_words(self) -> None:
        """Refuse an option of the wrong kind."""
        if self.title is not None:
            require_text("title", self.title, "a title")
        if self.subject is not None:
            require_text("subject", self.subject, 'a phrase such as "have a birth certificate"')
        require_text("people", self.people, 'a plural such as "children"')
        for name in ("source", "date", "covers"):
            if getattr(self, name) is not None:
                require_text(name, getattr(self, name), "a few words")
        if not isinstance(self.appendix, bool):
            raise SpecError(f"appendix must be true or false, not {self.appendix!r}.")
        tables = self.value_labels.values() if isinstance(self.value_labels, Mapping) else [None]
        for of_values in tables:
            if not isinstance(of_values, Mapping):
                raise SpecError(
                    "Give value_labels for each column and value, as in "
                    "value_labels={'area': {'URB': 'Urban'}}."
                )
            for label in of_values.values():
                require_text("A value's label", label, "a few words")

    def _check_steps(self, setup: Setup) -> None:
        if not isinstance(self.steps, Mapping):
            raise SpecError(f'steps must be a mapping such as {{"age": 10}}, not {self.steps!r}.')
        frame = setup.rows.frame
        numeric_names = [
            name
            for name, variable in setup.variables.items()
            if variable.levels is None and frame[name].nunique() > 2
        ]
        for name, step in self.steps.items():
            if name not in numeric_names:
                raise SpecError(
                    f"steps has {name!r}, which is no number in the model. "
                    f"{suggestion(name, numeric_names)}"
                )
            span = frame[name].max() - frame[name].min()
            if not (is_number(step) and 0 < step <= span):
                raise SpecError(
                    f"The step for {name} must be above 0 and within its range of {span:g}, not "
                    f"{step!r}."
                )

    def _check_population(self, setup: Setup) -> None:
        if not isinstance(self.population, bool):
            raise SpecError(f"population must be true or false, not {self.population!r}.")
        if self.population and setup.account.weight_total is None:
            raise SpecError(
                "population=True needs weights that add up to the population. Fit again with "
                "design=bp.Design(weights=...)."
            )
        if self.population and _are_normalised(setup.account):
            raise SpecError(
                "These weights are normalised, as DHS and MICS weights are: they average about 1, "
                "or a power of ten. They give shares, but no count of people. Remove population=, "
                "or rescale the weights to add up to the population."
            )
