"""Passing each column that a model uses through the checks for its role."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_ppo.errors import Problem
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.outcomes import outcome_columns
from bayes_ppo.survey.setup import Rows
from bayes_ppo.survey.suspect_inputs import suspect_inputs
from bayes_ppo.survey.suspects import Screen
from bayes_ppo.survey.variables import Variable


def suspect_values(
    spec: Spec,
    columns: Mapping[str, Column],
    rows: Rows,
    variables: Mapping[str, Variable],
    as_names: set[str],
    subset: Expression | None,
) -> Iterator[Problem]:
    """Screen the blanks, the weights, the covariates, and what the expressions read.

    `as_names` are the covariates that the user made factors.
    """
    assert rows.survey is not None
    used = np.zeros(rows.survey.row_count, dtype=bool)
    used[rows.positions] = True
    outcomes = outcome_columns(spec)
    for name, column in columns.items():
        yield from Screen.of(spec, column).blanks(is_outcome=name in outcomes)
    if spec.design and spec.design.weights:
        yield from Screen.of(spec, columns[spec.design.weights].take(used)).weights()
    if spec.validated and spec.validated.audit_probability:
        chances = columns[spec.validated.audit_probability].take(used)
        for group in spec.auditable:
            yield from Screen.of(spec, chances, rows.audited(group)).audit_chances()

    by_column = suspect_inputs(spec, columns, columns, used, subset)
    for name, variable in variables.items():
        screen = Screen.of(spec, columns[name].take(used))
        as_covariate = list(screen.covariate(variable, name in as_names))
        as_input = by_column.get(name, [])
        if as_covariate:
            by_column[name] = as_covariate + [
                each for each in as_input if each.code == "misread_values"
            ]
    for problems in by_column.values():
        yield from problems
