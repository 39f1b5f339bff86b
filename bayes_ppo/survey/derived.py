"""Columns that the specification makes from others, with `derive=`."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files.column import Column
from bayes_ppo.files.names import fold
from bayes_ppo.files.raw import RawTable
from bayes_ppo.files.source import Source
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.evaluation import number_or_blank
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.variables import Variable, describe, values_of


def _with_unused_labels(variable: Variable, column: Column) -> Variable:
    """A labelled factor with a level for every label, so that one with no rows may be named."""
    if not (variable.levels and variable.codes):
        return variable
    levels = list(variable.levels)
    codes = list(variable.codes)
    used = {code for _, code in codes}
    for code, label in column.value_labels.items():
        if code not in used:
            level = f"{label} ({code})" if label in levels else label
            levels.append(level)
            codes.append((level, code))
    return replace(variable, levels=levels, codes=codes)


def expression_inputs(
    expression: Expression, columns: dict[str, Column], absent: dict[str, Bools]
) -> tuple[pd.DataFrame, dict[str, Variable]]:
    """The values of the columns that a subset or a derived column reads, and what each one is."""
    variables = {}
    for name in expression.columns:
        if expression.has_text:
            columns[name].require_distinct_names()
        variable = describe(columns[name], ~absent[name], name not in expression.measured)
        variables[name] = _with_unused_labels(variable, columns[name])
    values = {name: values_of(columns[name], ~absent[name], variables[name]) for name in variables}
    return pd.DataFrame(values), variables


def _recipes(spec: Spec) -> dict[str, Expression]:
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
        recipes[name] = expression
    return recipes


class SurveySource(Source):
    """A file or a frame, with the columns that a specification derives from it."""

    def __init__(self, data: object, spec: Spec, for_new_rows: bool = False) -> None:
        super().__init__(data, spec.read, inherited=for_new_rows)
        self.for_new_rows = for_new_rows
        self.missing = spec.missing
        self.recipes = _recipes(spec)

    def recipe(self, name: str) -> Expression | None:
        """The expression of a derived column, whatever the case of its name."""
        return next((each for key, each in self.recipes.items() if fold(key) == fold(name)), None)

    def _with_sources(self, wanted: Sequence[str]) -> list[str]:
        """The columns, each after all that it is made from."""
        names = []
        for name in wanted:
            recipe = self.recipe(name)
            names += [*self._with_sources(recipe.columns if recipe else []), name]
        return list(dict.fromkeys(names))

    def stored(self, wanted: Sequence[str]) -> list[str]:
        """The data's own columns that lie behind some columns."""
        return [name for name in self._with_sources(wanted) if not self.recipe(name)]

    def declared_missing(self, columns: dict[str, Column]) -> dict[str, Bools]:
        """Where each column holds a value that `missing=` lists, or is blank for want of one."""
        declared = {
            name: each.matches(self.missing.get(name, ())) for name, each in columns.items()
        }
        for name, column in columns.items():
            if self.recipe(name):
                for source in self._with_sources([name]):
                    declared[name] = declared[name] | (column.absent & declared[source])
        return declared

    def _derived(self, name: str, expression: Expression, columns: dict[str, Column]) -> Column:
        like = columns[expression.columns[0]]
        absent = {
            each: columns[each].absent | columns[each].matches(self.missing.get(each, ()))
            for each in expression.columns
        }
        if expression.is_a_column:  # a new name keeps the labels
            return replace(like, name=name, absent=absent[like.name], blanked={})
        frame, variables = expression_inputs(expression, columns, absent)
        numbers = number_or_blank(expression, frame, variables, self.for_new_rows)
        is_blank = np.isnan(numbers) & np.any(list(absent.values()), axis=0)
        wrong = ~np.isfinite(numbers) & ~is_blank
        if wrong.any():
            raise DataError(
                f"derive[{name!r}] is not a finite number in {like.locate(wrong)}. Change "
                f"{expression.text!r}, or declare the values that cause it with missing=."
            )
        no_words = np.full(len(numbers), -1)
        return Column(name, numbers, no_words, (), is_blank, like.rows, like.row_word, "", {})

    def read(
        self, wanted: Sequence[str], only_numbers: Collection[str] = ()
    ) -> tuple[dict[str, Column], RawTable]:
        """The wanted columns, along with any that they are derived from."""
        columns, raw = super().read(self.stored(wanted), only_numbers)
        for name in self._with_sources(wanted):
            if recipe := self.recipe(name):
                columns[name] = self._derived(name, recipe, columns)
        return columns, raw
