"""A survey without a model: its columns, its derived columns, its subset and its design."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_ppo.arrays import Bools
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.errors import DataError, Problem
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.comparisons import uses
from bayes_ppo.survey.derived import SurveySource, expression_inputs
from bayes_ppo.survey.design import DesignColumns
from bayes_ppo.survey.evaluation import truth
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.hidden_codes import refuse_misreadings
from bayes_ppo.survey.identifiers import identifiers
from bayes_ppo.survey.outcomes import seen_columns
from bayes_ppo.survey.scope import condition_in_words
from bayes_ppo.survey.skips import few_valued_columns

# The arguments that describe the survey, and not one of its items.
SURVEY_ARGUMENTS = ("read", "missing", "labels", "derive", "subset", "design", "id")


def _number_columns(spec: Spec) -> list[str]:
    """The columns that can hold only numbers: the weights, and the chances of an audit."""
    weights = spec.design.weights if spec.design else None
    chances = spec.validated.audit_probability if spec.validated else None
    return list(filter(None, [weights, chances]))


def _used_columns(spec: Spec) -> list[str]:
    """The columns that an item's results depend on."""
    in_formulas = [name for text in spec.formulas.values() for name in parse_formula(text).columns]
    named = [
        *seen_columns(spec),
        *in_formulas,
        *spec.groups.values(),
        *(vars(spec.design).values() if spec.design else ()),
        *_number_columns(spec),
        *(Expression(spec.subset).columns if spec.subset else ()),
    ]
    return list(filter(None, named))


class Survey:
    """The data, read once for any number of items. `build.item_setup` makes each item's model.

    Parameters
    ----------
    data
        A frame, a path, or the `source` of another survey with the same `SURVEY_ARGUMENTS`.
    items
        The items' specifications. They must agree in the `SURVEY_ARGUMENTS`.
    groupings
        Further columns to read in the same pass.

    Attributes
    ----------
    declared, absent : dict of array (rows,)
        Where each column is declared missing; and where it is that, or blank.
    subset : Expression or None
    in_subset, undecided : array (rows,)
        The rows that are known to be in the subset; and those for which a blank leaves that open.
    identifiers : Index or None
        Each row's values in the columns of `id`.
    scope : str
        The subset in words.
    file_notes : list of str
        What the reader should know of how the file was read.
    """

    def __init__(self, data: object, items: Sequence[Spec], groupings: Sequence[str] = ()) -> None:
        spec, *others = items
        for name in SURVEY_ARGUMENTS:
            assert all(getattr(other, name) == getattr(spec, name) for other in others)
        self.source = data if isinstance(data, SurveySource) else SurveySource(data, spec)
        self.recipes = self.source.recipes
        self.subset = Expression(spec.subset) if spec.subset else None

        wanted = [name for item in items for name in _used_columns(item)]
        only_numbers = [name for item in items for name in _number_columns(item)]
        # A column that only has codes or a label is read too, so that a wrong name is refused.
        described = [name for name in [*spec.missing, *spec.labels] if name not in self.recipes]
        self._columns, raw = self.source.read([*wanted, *described, *groupings], only_numbers)
        self.identifiers = identifiers(self.source, spec.id)
        self.row_count = len(raw.frame)
        self.file_notes = list(raw.notes)
        self.declared = self.source.declared_missing(self._columns)
        self.absent = {
            name: column.absent | self.declared[name] for name, column in self._columns.items()
        }

        self.in_subset = np.ones(self.row_count, dtype=bool)
        self.undecided = ~self.in_subset
        self.scope = self._apply_subset(self.subset, spec.labels) if self.subset else ""
        self._design = None
        if spec.design:
            self._design = DesignColumns(spec.design, self._columns, self.absent)

    def _apply_subset(self, subset: Expression, labels: dict[str, str]) -> str:
        """Find the rows that are known to be in the subset, and put it into words."""
        its_uses = uses(subset, is_subset=True)
        frame, variables = expression_inputs(its_uses, self._columns, self.absent)
        refuse_misreadings(subset, variables, is_subset=True)
        holds = truth(subset, frame, variables)
        self.in_subset = holds == 1
        self.undecided = np.isnan(holds)
        if not self.in_subset.any():
            raise DataError(f"No row meets subset={subset.text!r}. Check the condition.")
        labelled = {
            name: replace(variable, label=labels.get(name, variable.label))
            for name, variable in variables.items()
        }
        return condition_in_words(subset, labelled)

    def columns_of(self, item: Spec) -> dict[str, Column]:
        """The columns that one item uses, with those that they are derived from."""
        used = set(self.recipes.with_sources(_used_columns(item)))
        return {name: column for name, column in self._columns.items() if name in used}

    def with_sources(self, name: str) -> dict[str, Column]:
        """Any column, and those that it is made from. They are read when first asked for."""
        if name not in self._columns:
            columns, _ = self.source.read([name])
            self._columns = columns | self._columns
        return {each: self._columns[each] for each in self.recipes.with_sources([name])}

    @cached_property
    def first_rows(self) -> list[Column]:
        """Every column that has few values, on as many of the first rows as are quick to read."""
        columns = []
        with suppress(DataError):  # without the columns' names, a file's layout may be unclear
            raw = self.source.preview()
            own_rows = next(iter(self._columns.values())).rows
            if raw.frame.index.equals(own_rows[: len(raw.frame)]):
                columns = few_valued_columns(raw, self.source.options)
        return columns

    def sampling(self, used: Bools) -> tuple[Sampling, list[Problem]]:
        """The design of the rows that one item uses, and any problems with it."""
        if self._design is None:
            return Sampling.simple(int(np.sum(used))), []
        return self._design.sampling(used)
