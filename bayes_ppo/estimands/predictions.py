"""Row-level probabilities, on the estimation sample or on new data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import ProblemWarning, SpecError, choose
from bayes_ppo.estimands.averages import OUTCOME_CODES, chance_of
from bayes_ppo.estimands.effects import OUTCOMES, equations_for, variables_of
from bayes_ppo.estimands.quantity import COLUMNS, by_rows, require_parametric
from bayes_ppo.files.column import name_rows
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.model import COVARIATES
from bayes_ppo.survey.new_rows import read_new_rows

_FAR_OUT = 25.0  # standard deviations
_ERRORS = {
    "false_negative": (seen.FALSE_NO, seen.TRUE_YES),
    "false_positive": (seen.FALSE_YES, seen.TRUE_NO),
}
PREDICTIONS = (
    *OUTCOMES,
    "reported",
    "validated",
    "true_status",
    "false_negative",
    "false_positive",
)


def _chances(
    fitted: Estimates, outcome: str, values: Floats, columns: Floats, groups: Ints, codes: Any
) -> Floats:
    if outcome in OUTCOME_CODES:
        return chance_of(outcome, fitted, values, columns, groups)
    if outcome in _ERRORS:
        error, truth = (
            fitted.layout.log_chances(np.full(len(codes), code), values, columns, groups)
            for code in _ERRORS[outcome]
        )
        return expit(error - truth)
    return fitted.layout.row_status(codes, values, columns, groups)


def predict(fitted: Estimates, data: Any, outcome: str, ci_prob: float) -> pd.DataFrame:
    """Each row's chance of `outcome`. A row that lacks a needed value gets NaN, with a warning."""
    require_parametric(fitted, "predictions")
    setup, blocks = fitted.setup, fitted.setup.blocks
    choose("outcome", outcome, PREDICTIONS)
    equations = equations_for(fitted, outcome) if outcome in OUTCOMES else list(setup.equations)
    if setup.spec.likelihood == "probit" and outcome != "participation":
        raise SpecError("A naive probit or logit predicts only participation. Use PO or PPO.")
    if setup.spec.likelihood == "has" and outcome == "validated":
        raise SpecError("HAS does not model the check. Use PO or PPO.")
    if data is None:
        frame, codes = setup.rows.frame, setup.rows.seen
    else:
        varying = [name for name in setup.spec.groups if {name, COVARIATES} & set(equations)]
        grouping = [setup.spec.groups[name] for name in varying]
        names = list(dict.fromkeys([*variables_of(setup, equations), *grouping]))
        frame, codes = read_new_rows(setup, data, names, outcome == "true_status")
    complete = frame.notna().all(axis=1).to_numpy() & (codes != 0)
    if not complete.all():
        message = (
            f"No prediction for {name_rows(frame.index[~complete])}: a needed value is missing."
        )
        warnings.warn(message, stacklevel=3)

    table = np.full((len(frame), len(COLUMNS)), np.nan)
    if complete.any():
        usable, codes = frame[complete], codes[complete]
        columns = np.zeros((max(block.stop for block in blocks.values()), len(usable)))
        for name in equations:
            columns[blocks[name]] = setup.equations[name].standardised(usable, setup.variables)
        if data is not None and (far := (np.abs(columns) > _FAR_OUT).any(axis=0)).any():
            terms = [term for equation in setup.equations.values() for term in equation.terms]
            warnings.warn(
                f"In {name_rows(usable.index[far])}, {terms[np.abs(columns).max(axis=1).argmax()]} "
                "is far outside the values that were fitted. If it is a code for no answer, make "
                "it blank.",
                ProblemWarning,
                stacklevel=3,
            )
        grouped = setup.spec.group_column in usable
        groups = setup.group_codes(usable) if grouped else np.zeros(0, dtype=int)

        def chances(values: Floats, rows: slice) -> Floats:
            return _chances(fitted, outcome, values, columns[:, rows], groups[rows], codes[rows])

        table[complete] = by_rows(fitted, chances, usable.index, ci_prob, share=True)
    return pd.DataFrame(table, frame.index, COLUMNS)
