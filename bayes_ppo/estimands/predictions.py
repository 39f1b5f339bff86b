"""Row-level probabilities, on the estimation sample or on new data."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import ProblemWarning, SpecError, choose, listing
from bayes_ppo.estimands.averages import OUTCOME_CODES, chance_of
from bayes_ppo.estimands.effects import OUTCOMES, equations_for, variables_of
from bayes_ppo.estimands.uncertainty import by_rows, require_parametric
from bayes_ppo.files.column import name_rows
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import COLUMNS
from bayes_ppo.survey.new_rows import read_new_rows
from bayes_ppo.survey.setup import Setup


class _Answers(NamedTuple):
    """The codes of the false answer and the true one, for people of one true status."""

    false: int
    true: int


_ERROR_RATES = {
    "false_negative": _Answers(false=seen.FALSE_NO, true=seen.TRUE_YES),
    "false_positive": _Answers(false=seen.FALSE_YES, true=seen.TRUE_NO),
}
_FAR_OUT = 25.0  # standard deviations
_MISSING_CODE = 0  # no cell agrees with a row whose outcome is missing
PREDICTIONS = (
    *OUTCOMES,
    "reported",
    "validated",
    "true_status",
    "false_negative",
    "false_positive",
)


def _chances(
    fitted: Estimates, outcome: str, values: Floats, columns: Floats, groups: Ints, codes: Ints
) -> Floats:
    """Each row's chance of one of the `PREDICTIONS`, as (stack, rows).

    `codes` holds what was seen of each row, on which "true_status" is conditional. The other
    arguments are those of `chance_of`.
    """
    layout = fitted.layout
    if outcome in OUTCOME_CODES:
        return chance_of(outcome, fitted, values, columns, groups)
    if outcome in _ERROR_RATES:
        answers = _ERROR_RATES[outcome]
        log_false = layout.log_chances(np.full(len(codes), answers.false), values, columns, groups)
        log_true = layout.log_chances(np.full(len(codes), answers.true), values, columns, groups)
        return expit(log_false - log_true)  # false / (false + true), accurate in the tails
    return layout.row_status(codes, values, columns, groups)


def _refuse_unmodelled(setup: Setup, outcome: str) -> None:
    """Refuse an outcome that the likelihood says nothing about."""
    if not setup.spec.models_misreporting and outcome != "participation":
        raise SpecError("A naive probit or logit predicts only participation. Use PO or PPO.")
    if not setup.spec.uses_check and outcome == "validated":
        raise SpecError("HAS does not model the check. Use PO or PPO.")
    if setup.spec.document and outcome in _ERROR_RATES:
        raise SpecError(
            f"With document=, the chance of {outcome!r} depends on whose document was seen, which "
            "the model does not predict. Use rates(by=...)."
        )


def _needed_columns(setup: Setup, equations: list[str]) -> list[str]:
    """The data columns that some equations need: their variables, and their groups' columns."""
    names = variables_of(setup, equations)
    has_intercepts = setup.spec.shares_regressors or set(equations) & set(setup.spec.groups)
    if setup.intercept_column and has_intercepts:
        names.append(setup.intercept_column)
    return list(dict.fromkeys(names))


def _regressors(setup: Setup, equations: list[str], frame: pd.DataFrame) -> Floats:
    """The standardised regressors as (terms, rows). Those of any other equation are left at 0."""
    blocks = setup.blocks
    term_count = max(block.stop for block in blocks.values())
    columns = np.zeros((term_count, len(frame)))
    for name in equations:
        columns[blocks[name]] = setup.equations[name].standardised(frame, setup.variables)
    return columns


def _warn_of_far_values(setup: Setup, columns: Floats, index: pd.Index) -> None:
    """Warn of values so far from those fitted that they are probably codes for no answer."""
    distances = np.abs(columns)
    is_far = (distances > _FAR_OUT).any(axis=0)
    if not is_far.any():
        return
    terms = [term for equation in setup.equations.values() for term in equation.terms]
    furthest_term = terms[distances.max(axis=1).argmax()]
    warnings.warn(
        f"In {name_rows(index[is_far])}, {furthest_term} is far outside the values that were "
        "fitted. If it is a code for no answer, make it blank.",
        ProblemWarning,
        stacklevel=4,  # past `predict` and the public method, to the user's line
    )


def predict(fitted: Estimates, data: object, outcome: str, ci_prob: float) -> pd.DataFrame:
    """Each row's chance of an outcome, with its standard error and interval.

    A row that lacks a needed value gets NaN, with a warning.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    data : data frame, path or None
        New rows, or None for those that were fitted.
    outcome : str
        One of the `PREDICTIONS`.
    ci_prob : float
        The probability of each interval.
    """
    require_parametric(fitted, "predictions")
    setup = fitted.setup
    choose("outcome", outcome, PREDICTIONS)
    equations = equations_for(fitted, outcome) if outcome in OUTCOMES else list(setup.equations)
    _refuse_unmodelled(setup, outcome)

    if data is None:
        frame = setup.rows.frame[_needed_columns(setup, equations)]
        codes = setup.rows.seen
        labels = setup.row_labels()
    else:
        needs_outcomes = outcome == "true_status"
        new_rows = read_new_rows(setup, data, _needed_columns(setup, equations), needs_outcomes)
        frame = new_rows.frame
        codes = new_rows.seen
        labels = new_rows.labels()
    is_complete = frame.notna().all(axis=1).to_numpy() & (codes != _MISSING_CODE)
    if not is_complete.all():
        incomplete = name_rows(frame.index[~is_complete])
        lacking = listing(frame.columns[frame.isna().any()]) or "the answer"
        message = f"No prediction for {incomplete}: a needed value is missing, in {lacking}."
        warnings.warn(message, stacklevel=3)

    table = np.full((len(frame), len(COLUMNS)), np.nan)
    if not is_complete.any():
        return pd.DataFrame(table, labels, COLUMNS)

    complete_rows = frame[is_complete]
    codes = codes[is_complete]
    columns = _regressors(setup, equations, complete_rows)
    if data is not None:
        _warn_of_far_values(setup, columns, complete_rows.index)
    if setup.intercept_column in complete_rows:
        groups = setup.group_codes(complete_rows)
    else:
        groups = np.zeros(0, dtype=int)

    if outcome in OUTCOMES:
        fitted = fitted.family.model_of(fitted, outcome)

    def chances(values: Floats, rows: slice) -> Floats:
        return _chances(fitted, outcome, values, columns[:, rows], groups[rows], codes[rows])

    table[is_complete] = by_rows(fitted, chances, complete_rows.index, ci_prob, share=True)
    return pd.DataFrame(table, labels, COLUMNS)
