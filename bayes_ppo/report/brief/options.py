"""What the user says of a brief."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.spec.options import is_number, require_text
from bayes_ppo.survey.setup import Account, Setup
from bayes_ppo.survey.subgroups import subgroups


def _are_normalised(account: Account) -> bool:
    """Whether the weights are relative ones. A subset of those averages near 1 or 1,000,000."""
    mean = (account.weight_total or 0.0) / account.nobs
    return mean < 2 or mean > 5e5 or abs(math.log10(mean) - round(math.log10(mean))) < 0.002


@dataclass(frozen=True)
class Options:
    """The arguments of `Result.brief` that shape its content."""

    title: str | None = None
    by: Sequence[str] = ()
    subject: str | None = None
    people: str = "people"
    steps: Mapping[str, float] = field(default_factory=dict)
    population: bool = False

    def check(self, setup: Setup) -> None:
        """Refuse what these data cannot give, before any work is done."""
        examples = {"title": "a title", "subject": 'a phrase such as "have a birth certificate"'}
        for name, what in (examples | {"people": 'a plural such as "children"'}).items():
            if getattr(self, name) is not None or name == "people":
                require_text(name, getattr(self, name), what)
        for by in self.by:
            subgroups(setup, by)
        if not isinstance(self.steps, Mapping):
            raise SpecError(f'steps must be a mapping such as {{"age": 10}}, not {self.steps!r}.')
        frame = setup.rows.frame
        numbers = [
            n for n, v in setup.variables.items() if v.levels is None and frame[n].nunique() > 2
        ]
        for name, step in self.steps.items():
            if name not in numbers:
                raise SpecError(
                    f"steps has {name!r}, which is no number in the model. "
                    f"{suggestion(name, numbers)}"
                )
            span = frame[name].max() - frame[name].min()
            if not (is_number(step) and 0 < step <= span):
                raise SpecError(
                    f"The step for {name} must be above 0 and within its range of {span:g}, not "
                    f"{step!r}."
                )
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
