"""The recipes of `derive=`, and which columns are made from which."""

from collections.abc import Collection, Iterable

from bayes_ppo.errors import SpecError
from bayes_ppo.files.names import fold
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.expressions import Expression


def _parsed(spec: Spec) -> dict[str, Expression]:
    """Each derived column's expression. It may use the data, and the derived columns before it."""
    recipes = {}
    later = [fold(name) for name in spec.derive]
    for name, text in spec.derive.items():
        expression = Expression(text)
        if not expression.columns or not expression.is_row_by_row:
            raise SpecError(
                f"derive[{name!r}] must work out each row from its own columns, which {text!r} "
                "does not. Put C(), center() and splines in a formula instead."
            )
        early = [each for each in expression.columns if fold(each) in later]
        if early:
            raise SpecError(
                f"derive[{name!r}] uses {early[0]!r} before it is made. List that column first, or "
                "give the new one a name of its own."
            )
        later.remove(fold(name))
        recipes[fold(name)] = expression
    return recipes


class Recipes:
    """A specification's derived columns. Their names match whatever their case."""

    def __init__(self, spec: Spec) -> None:
        self._by_name = _parsed(spec)

    def __contains__(self, name: str) -> bool:
        return fold(name) in self._by_name

    def __getitem__(self, name: str) -> Expression:
        return self._by_name[fold(name)]

    def with_sources(self, wanted: Iterable[str]) -> list[str]:
        """The columns, each after all that it is made from."""
        names = []
        for name in wanted:
            if name in self:
                names += self.with_sources(self[name].columns)
            names.append(name)
        return list(dict.fromkeys(names))

    def stored(self, wanted: Iterable[str]) -> list[str]:
        """The data's own columns that lie behind some columns."""
        return [name for name in self.with_sources(wanted) if name not in self]

    def behind(self, wanted: Iterable[str]) -> list[str]:
        """The derived columns among some columns and their sources, in the order they are made."""
        return [name for name in self.with_sources(wanted) if name in self]

    def made_from(self, covariates: Collection[str]) -> list[str]:
        """Those `behind` the covariates that are made from one of them, directly or not."""
        return [
            name
            for name in self.behind(covariates)
            if not set(self.with_sources(self[name].columns)).isdisjoint(covariates)
        ]

    def other_inputs(self, covariates: Collection[str]) -> list[str]:
        """What must be kept beside the covariates, to make those of `made_from` again."""
        names = [each for name in self.made_from(covariates) for each in self[name].columns]
        return [name for name in dict.fromkeys(names) if name not in covariates]

    def is_determined(self, name: str, by: Collection[str]) -> bool:
        """Whether a column is made from some columns, and from nothing else."""
        if name not in self:
            return False
        return all(each in by or self.is_determined(each, by) for each in self[name].columns)
