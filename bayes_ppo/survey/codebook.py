"""How each column that a model uses was read."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import listing
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Coding
from bayes_ppo.survey.coding import decode
from bayes_ppo.survey.outcomes import seen_columns
from bayes_ppo.survey.recipes import Recipes
from bayes_ppo.survey.selection import Selection
from bayes_ppo.survey.variables import Variable, as_minutes, describe, telling_labels, values_of

FIELDS = ["column", "label", "role", "read_as", "values", "blanks"]
_MOST_LEVELS = 60


def _counts(values: Floats | pd.Categorical) -> str:
    """Such as 'urban (310), rural (690)'."""
    counts = pd.Series(values).value_counts(sort=False)
    if counts.index.dtype.kind == "f":
        counts = counts.sort_index()
    items = []
    for value, count in counts[counts > 0].items():
        name = f"{value:.15g}" if isinstance(value, float) else value
        items.append(f"{name} ({count:,})")
    return listing(items, _MOST_LEVELS)


def _why_categories(column: Column, variable: Variable) -> str:
    if variable.levels and variable.codes:
        return "most of its codes have labels"
    return "it holds words" if column.words else "as declared"


def _kind_of_number(column: Column, present: Bools) -> str:
    if as_minutes(column, present) is not None:
        return "number of minutes"
    if not column.value_labels:
        return "number"
    if telling_labels(column, column.distinct(present)):
        return "number: few of its values have labels"
    return "number: its labels repeat its values"


def _measured(column: Column, present: Bools, variable: Variable, in_c: bool) -> tuple[str, str]:
    """How a column other than an outcome was read, and its values."""
    values = values_of(column, present, variable)
    if variable.levels is not None or in_c:
        return f"categories: {_why_categories(column, variable)}", _counts(values)
    numbers = values[present]
    kind = _kind_of_number(column, present)
    if len(np.unique(numbers)) <= 2:
        return kind, _counts(numbers)
    return kind, f"{numbers.min():.10g} to {numbers.max():.10g}, median {np.median(numbers):.10g}"


def _coded(column: Column, coding: Coding, present: Bools) -> tuple[str, str]:
    meanings = decode(column, coding, "", ~present, new=True, not_asked=True)[0]
    parts = []
    for value in column.distinct(present):
        rows = present & column.where([value])
        meaning = {1.0: "yes", 0.0: "no"}.get(meanings[rows][0], "missing")
        parts.append(f"{column.show(rows)} is {meaning} ({int(rows.sum()):,})")
    return "yes or no", ", ".join(parts)


def _roles(
    spec: Spec, covariates: Iterable[str], in_subset: list[str], columns: Iterable[str]
) -> list[tuple[str, str]]:
    """Each column other than an outcome, with each of its roles."""
    roles = [(name, "groups" if name == spec.group_column else "covariate") for name in covariates]
    if spec.design:
        roles += [(name, role) for role, name in vars(spec.design).items() if name]
    if spec.validated and spec.validated.audit_probability:
        roles.append((spec.validated.audit_probability, "audit probability"))
    recipes = Recipes(spec)
    roles += [(name, "derived") for name in columns if name in recipes]
    roles += [(name, "subset") for name in in_subset]
    listed = {name for name, _ in roles}.union(seen_columns(spec))
    return roles + [(name, "source") for name in columns if name not in listed]


def codebook(
    spec: Spec,
    columns: Mapping[str, Column],
    selection: Selection,
    variables: Mapping[str, Variable],
    in_c: set[str],
    in_subset: list[str],
) -> list[list[Any]]:
    """A row of `FIELDS` for each column and role.

    Values are counted on the rows used, and blanks on all that the subset left eligible.
    """
    codings = {"answer": spec.reported}
    if spec.validated:
        codings |= {"check": spec.validated.check, "audit": spec.validated.audit}
        codings["document"] = spec.document
    outcome_roles = [(coding.column, role) for role, coding in codings.items() if coding]

    table = []
    for name, role in [*outcome_roles, *_roles(spec, variables, in_subset, columns)]:
        column = columns[name].take(selection.used)
        absent = selection.absent[name]
        present = ~absent[selection.used]
        coding = codings.get(role)
        if coding:
            read_as, values = _coded(column, coding, present)
        elif role in ("cluster", "strata"):
            read_as = "identifiers"
            values = f"{len(column.distinct(present)):,} different"
        else:
            variable = variables.get(name) or describe(column, present, as_factor=True)
            read_as, values = _measured(column, present, variable, name in in_c)
        if role == "derived":
            read_as = Recipes(spec)[name].text
        blanks = absent if role == "subset" else absent & selection.eligible
        label = spec.labels.get(name, column.label)
        table.append([name, label, role, read_as, values, int(blanks.sum())])
    return table
