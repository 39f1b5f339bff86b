"""New rows to predict for, read as the fit read its own."""

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.files.column import Column
from bayes_ppo.survey.derived import SurveySource
from bayes_ppo.survey.outcomes import outcome_columns, what_was_seen
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.suspects import Screen, warn_of
from bayes_ppo.survey.variables import values_of


def _screened_values(setup: Setup, column: Column) -> Floats | pd.Categorical:
    """A covariate's new values, with a warning of any that seem to be codes."""
    variable = setup.variables[column.name]
    screen = Screen.of(setup.spec, column)
    values: Floats | pd.Categorical = values_of(column, screen.present, variable)
    warn_of(screen.blanks())
    if not isinstance(values, pd.Categorical):
        fitted = None if setup.held is None else setup.rows.frame[column.name].to_numpy()
        warn_of(screen.codes(values, usual=fitted, skewed=True))
    return values


def read_new_rows(
    setup: Setup, data: object, names: list[str], with_outcomes: bool
) -> tuple[pd.DataFrame, Ints]:
    """The covariates `names`, read as in the fit and missing where blank; and what was seen."""
    spec = setup.spec
    outcomes = outcome_columns(spec) if with_outcomes else []
    source = SurveySource(data, spec, for_new_rows=True)
    columns, raw = source.read([*names, *outcomes] or outcome_columns(spec)[:1])
    declared = source.declared_missing(columns)
    frame = pd.DataFrame(
        {name: _screened_values(setup, columns[name]) for name in names}, index=raw.frame.index
    )
    if not outcomes:
        return frame, np.full(len(frame), seen.ANYTHING)
    return frame, what_was_seen(spec, columns, declared, new=True)[0]
