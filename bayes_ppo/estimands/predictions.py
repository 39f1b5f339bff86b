"""Row-level probabilities, on the estimation sample or on new data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import SpecError, choose
from bayes_ppo.estimands.averages import cells_of, chance_of, stacked_values
from bayes_ppo.estimands.effects import OUTCOMES, equations_behind, variables_of
from bayes_ppo.estimands.quantity import COLUMNS, combine, points, require_parametric
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.files.column import name_rows
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.survey.new_rows import read_new_rows

_DRAWS = 1000
_ROWS = 500
PREDICTIONS = (*OUTCOMES, "reported", "validated", "true_status")


def _true_status(fitted: Estimates, values: Floats, indices: Floats, codes: Ints) -> Floats:
    """Pr(y* = 1) given what was seen: the agreeing cells with y* = 1, over all that agree."""
    k, logistic = fitted.layout.k, fitted.setup.spec.logistic
    both = np.concatenate([codes & seen.TAKES_PART, codes & seen.STAYS_OUT]).astype(np.uint8)
    possible = both > 0
    chances = []
    for value, index in zip(values, indices, strict=True):
        logs = np.full(len(both), -np.inf)
        twice = np.ascontiguousarray(np.tile(index, 2)[:, possible])
        logs[possible] = row_terms(twice, both[possible], logistic, value[k], value[k + 1])[0]
        chances.append(expit(np.subtract(*np.split(logs, 2))))
    return np.array(chances)


def _chances(
    fitted: Estimates, outcome: str, values: Floats, columns: Floats, groups: Ints, codes: Any
) -> Floats:
    if outcome in OUTCOMES:
        return chance_of(outcome, fitted, values, columns, groups)
    indices = fitted.layout.indices(values, columns, groups)
    if outcome == "true_status":
        return _true_status(fitted, values, indices, codes)
    cells = cells_of(fitted, values, indices)
    if outcome == "reported":
        return cells[:, 0, 1] + cells[:, 1, 1]
    return cells[:, 1, 1] * values[:, [fitted.layout.k + 1]]


def predict(fitted: Estimates, data: Any, outcome: str, ci_prob: float) -> pd.DataFrame:
    """Each row's chance of `outcome`. A row that lacks a needed value gets NaN, with a warning."""
    require_parametric(fitted, "predictions")
    setup, layout = fitted.setup, fitted.layout
    choose("outcome", outcome, PREDICTIONS)
    equations = equations_behind(fitted, outcome) if outcome in OUTCOMES else list(setup.equations)
    if setup.spec.likelihood == "probit" and outcome != "participation":
        raise SpecError("A naive probit or logit predicts only participation. Use PO or PPO.")
    if setup.spec.likelihood == "has" and outcome == "validated":
        raise SpecError("HAS does not model the check. Use PO or PPO.")
    if data is None:
        frame, codes = setup.rows.frame, setup.rows.seen
    else:
        grouping = [setup.spec.groups[name] for name in equations if name in setup.spec.groups]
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
        columns = np.zeros((layout.k, len(usable)))
        for name in equations:
            columns[layout.blocks[name]] = setup.equations[name].standardised(
                usable, setup.variables
            )
        grouped = setup.spec.group_column in usable
        groups = setup.group_codes(usable) if grouped else np.zeros(0, dtype=int)
        values = stacked_values(fitted, points(fitted, _DRAWS))
        size = _ROWS * _DRAWS // len(values)
        parts = []
        for rows in (slice(start, start + size) for start in range(0, len(usable), size)):
            chances = _chances(fitted, outcome, values, columns[:, rows], groups[rows], codes[rows])
            parts.append(combine(fitted, chances, usable.index[rows], share=True).frame(ci_prob))
        table[complete] = np.concatenate(parts)
    return pd.DataFrame(table, frame.index, COLUMNS)
