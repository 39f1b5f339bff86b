"""How each column that a model uses was read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools
from bayes_ppo.errors import listing
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Coding
from bayes_ppo.survey.coding import decode
from bayes_ppo.survey.variables import Variable, as_minutes, describe, telling_labels, values_of

FIELDS = ["column", "label", "role", "read_as", "values", "blanks"]
_MOST_LEVELS = 60


def _counts(values: Any) -> str:
    counts = pd.Series(values).value_counts(sort=False)
    counts = counts.sort_index() if counts.index.dtype.kind == "f" else counts
    names = (f"{name:.15g}" if isinstance(name, float) else name for name in counts.index)
    return listing(
        (f"{name} ({n:,})" for name, n in zip(names, counts, strict=True) if n), _MOST_LEVELS
    )


def _measured(column: Column, present: Bools, variable: Variable, in_c: bool) -> tuple[str, str]:
    values = values_of(column, present, variable)
    if variable.levels is not None or in_c:
        labelled = bool(variable.levels and variable.codes)
        why = (
            "most of its codes have labels"
            if labelled
            else "it holds words"
            if column.words
            else "as declared"
        )
        return f"categories: {why}", _counts(values)
    numbers, kind = values[present], "number"
    if as_minutes(column, present) is not None:
        kind = "number of minutes"
    elif column.value_labels:
        few = telling_labels(column, column.distinct(present))
        kind = "number: " + (
            "few of its values have labels" if few else "its labels repeat its values"
        )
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


def codebook(
    spec: Spec,
    columns: Mapping[str, Column],
    absent: Mapping[str, Bools],
    eligible: Bools,
    used: Bools,
    variables: Mapping[str, Variable],
    in_c: set[str],
    conditions: list[str],
) -> list[list[Any]]:
    """A row of `FIELDS` for each column and role.

    Values are counted on the rows `used`, and blanks on all that the subset left `eligible`.
    """
    check, found = spec.validated, []
    outcomes = {
        "answer": spec.reported,
        "check": check and check.check,
        "audit": check and check.audit,
    }
    roles = [(coding.column, role) for role, coding in outcomes.items() if coding]
    roles += [(name, "groups" if name == spec.group_column else "covariate") for name in variables]
    others = vars(spec.design) if spec.design else {}
    others = others | {"audit probability": check and check.audit_probability}
    roles += [(name, role) for role, name in others.items() if name]
    roles += [(name, "derived") for name in spec.derive]
    for name, role in [*roles, *((name, "subset") for name in conditions)]:
        column, present = columns[name].take(used), ~absent[name][used]
        coding = outcomes.get(role)
        if coding:
            reading = _coded(column, coding, present)
        elif role in ("cluster", "strata"):
            reading = "identifiers", f"{len(column.distinct(present)):,} different"
        else:
            variable = variables.get(name) or describe(column, present, as_factor=True)
            reading = _measured(column, present, variable, name in in_c)
        if role == "derived":
            reading = spec.derive[name], reading[1]
        blanks = int(np.sum(absent[name] & (True if role == "subset" else eligible)))
        found.append([name, spec.labels.get(name, column.label), role, *reading, blanks])
    return found
