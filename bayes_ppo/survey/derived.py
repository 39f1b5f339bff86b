"""Columns that the specification makes from others, with `derive=`."""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files.column import Column
from bayes_ppo.files.raw import RawTable
from bayes_ppo.files.source import Source
from bayes_ppo.files.times import date_text, day_number, looks_like_a_date
from bayes_ppo.files.words import is_same_label
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Code
from bayes_ppo.survey.audit_list import AuditList
from bayes_ppo.survey.comparisons import Use, uses
from bayes_ppo.survey.evaluation import Computed, compute
from bayes_ppo.survey.expressions import Expression, column_name, function_name
from bayes_ppo.survey.hidden_codes import refuse_misreadings
from bayes_ppo.survey.recipes import Recipes
from bayes_ppo.survey.variables import Variable, describe, values_of


def _with_empty_levels(variable: Variable, column: Column) -> Variable:
    """A factor with a level for every label or category, so that one with no rows may be named."""
    if not variable.levels:
        return variable
    levels = list(dict.fromkeys([*variable.levels, *(column.ordered_levels or ())]))
    codes = list(variable.codes)
    used = {code for _, code in codes}
    for code, label in column.value_labels.items():
        if codes and code not in used:
            level = f"{label} ({code})" if label in levels else label
            levels.append(level)
            codes.append((level, code))
    return replace(variable, levels=levels, codes=codes)


def _is_used_as_dates(column: Column, present: Bools, use: Use) -> bool:
    """Dates that are only matched with their own text, as the names of waves are, stay words."""
    names_dates = use.named and all(day_number(value) is not None for value in use.named)
    if not (use.is_measured or names_dates):
        return False
    return any(map(looks_like_a_date, column.distinct(present & (column.codes >= 0))))


def input_variable(column: Column, present: Bools, use: Use) -> Variable:
    """What a column is to a subset or a recipe that makes this use of it."""
    variable = describe(column, present, as_factor=True)
    if _is_used_as_dates(column, present, use):
        return Variable(variable.name, variable.label, is_date=True)
    if use.is_measured and (present & (column.codes >= 0)).any():
        return Variable(variable.name, variable.label)  # its words must be times, or it is refused
    return _with_empty_levels(variable, column)


def expression_inputs(
    uses: Mapping[str, Use], columns: Mapping[str, Column], absent: Mapping[str, Bools]
) -> tuple[pd.DataFrame, dict[str, Variable]]:
    """The values of the columns that a subset or a derived column reads, and what each one is."""
    variables = {}
    for name, use in uses.items():
        if any(isinstance(value, str) for value in use.named):
            columns[name].require_distinct_names()
        variables[name] = input_variable(columns[name], ~absent[name], use)
    values = {name: values_of(columns[name], ~absent[name], variables[name]) for name in variables}
    return pd.DataFrame(values), variables


def _labels_kept(recipe: Expression, columns: Mapping[str, Column]) -> dict[Code, str]:
    """The value labels of the columns that a recipe only chooses among. They must agree."""
    labels: dict[Code, str] = {}
    if not (isinstance(recipe.tree, ast.Call) and function_name(recipe.tree) == "coalesce"):
        return labels
    for name in filter(None, map(column_name, recipe.tree.args)):
        for code, label in columns[name].value_labels.items():
            if not is_same_label(labels.setdefault(code, label), label):
                raise SpecError(
                    f"In {recipe.text!r}, the code {code} is {labels[code]!r} in one column and "
                    f"{label!r} in {name}. Derive a condition from each, and fall back on those."
                )
    return labels


def _new_column(name: str, computed: Computed, is_blank: Bools, like: Column) -> Column:
    """A derived column. Its dates are words, as those of a file are."""
    numbers = computed.numbers
    codes = np.full(len(numbers), -1)
    words: tuple[str, ...] = ()
    if computed.are_dates:
        codes, days = pd.factorize(numbers)
        words = tuple(map(date_text, days))
        numbers = np.full(len(numbers), np.nan)
    return Column(name, numbers, codes, words, is_blank, like.rows, like.row_word, "", {})


class SurveySource(Source):
    """A file or a frame, with the columns that a specification derives from it.

    Those of any `audit_list` are joined to it.
    """

    def __init__(
        self,
        data: object,
        spec: Spec,
        for_new_rows: bool = False,
        audit_list: AuditList | None = None,
    ) -> None:
        super().__init__(data, spec.read, inherited=for_new_rows)
        self.for_new_rows = for_new_rows
        self.missing = spec.missing
        self.recipes = Recipes(spec)
        self._audit_list = audit_list

    def declared_missing(self, columns: dict[str, Column]) -> dict[str, Bools]:
        """Where each column holds a value that `missing=` lists, or is blank for want of one."""
        declared = {
            name: each.matches(self.missing.get(name, ())) for name, each in columns.items()
        }
        for name, column in columns.items():
            if name in self.recipes:
                for source in self.recipes.with_sources([name]):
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
        frame, variables = expression_inputs(uses(expression), columns, absent)
        if not self.for_new_rows:  # a saved fit's recipe cannot be changed
            refuse_misreadings(expression, variables)
        computed = compute(expression, frame, variables, may_lack_levels=self.for_new_rows)
        numbers = computed.numbers
        is_blank = np.isnan(numbers) & np.any(list(absent.values()), axis=0)
        wrong = ~np.isfinite(numbers) & ~is_blank
        if wrong.any():
            raise DataError(
                f"derive[{name!r}] is not a finite number in {like.locate(wrong)}. Change "
                f"{expression.text!r}, or declare the values that cause it with missing=."
            )
        column = _new_column(name, computed, is_blank, like)
        return replace(column, value_labels=_labels_kept(expression, columns))

    def _read_stored(
        self, names: list[str], only_numbers: Collection[str]
    ) -> tuple[dict[str, Column], RawTable]:
        """The columns of the data, and any of the audit's list."""
        audit_list = self._audit_list
        listed = [name for name in names if audit_list and name in audit_list.columns]
        columns, raw = super().read([name for name in names if name not in listed], only_numbers)
        if audit_list and listed:
            columns |= audit_list.read(listed, survey=self, like=next(iter(columns.values())))
        return columns, raw

    def read(
        self, wanted: Sequence[str], only_numbers: Collection[str] = ()
    ) -> tuple[dict[str, Column], RawTable]:
        """The wanted columns, along with any that they are derived from."""
        columns, raw = self._read_stored(self.recipes.stored(wanted), only_numbers)
        for name in self.recipes.behind(wanted):
            columns[name] = self._derived(name, self.recipes[name], columns)
        return columns, raw
