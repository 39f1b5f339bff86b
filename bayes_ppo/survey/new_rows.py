"""New rows to predict for, read as the fit read its own."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import DataError
from bayes_ppo.files.column import Column
from bayes_ppo.survey.derived import SurveySource
from bayes_ppo.survey.identifiers import identifiers, warn_of_file_rows
from bayes_ppo.survey.outcomes import outcome_columns, seen_columns, what_was_seen
from bayes_ppo.survey.outliers import outlying_codes
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.suspect_inputs import suspect_inputs
from bayes_ppo.survey.suspects import Screen, warn_of
from bayes_ppo.survey.variables import values_of


class NewRows(NamedTuple):
    """The covariates of some new rows, missing where blank; and what was seen of each row."""

    frame: pd.DataFrame
    seen: Ints
    source: SurveySource
    id_columns: tuple[str, ...]

    def labels(self) -> pd.Index:
        """Their identifiers, if they have the columns for those. Else their labels in the data."""
        with suppress(DataError):
            ids = identifiers(self.source, self.id_columns)
            if ids is not None:
                return ids
        if self.source.is_file:
            warn_of_file_rows()
        return self.frame.index


def _screened_values(setup: Setup, column: Column) -> Floats | pd.Categorical:
    """A covariate's new values, with a warning of any that seem to be codes."""
    variable = setup.variables[column.name]
    screen = Screen.of(setup.spec, column)
    values: Floats | pd.Categorical = values_of(column, screen.present, variable)
    warn_of(screen.blanks())
    if not isinstance(values, pd.Categorical):
        fitted = None if setup.held is None else setup.rows.frame[column.name].to_numpy()
        warn_of(screen.codes(values, usual=fitted, find=outlying_codes))
    return values


def read_new_rows(setup: Setup, data: object, names: list[str], with_outcomes: bool) -> NewRows:
    """Read the covariates `names` as the fit did."""
    spec = setup.spec
    outcomes = seen_columns(spec) if with_outcomes else []
    source = SurveySource(data, spec, for_new_rows=True)
    columns, raw = source.read([*names, *outcomes] or outcome_columns(spec)[:1])
    declared = source.declared_missing(columns)
    frame = pd.DataFrame(
        {name: _screened_values(setup, columns[name]) for name in names}, index=raw.frame.index
    )
    for problems in suspect_inputs(spec, columns, [*names, *outcomes], rows="new row").values():
        warn_of(problems)
    codes = np.full(len(frame), seen.ANYTHING)
    if outcomes:
        codes, _ = what_was_seen(spec, columns, declared, new=True)
    return NewRows(frame, codes, source, spec.id)
