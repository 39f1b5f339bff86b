"""An equation's regressors, and the change of scale under which it is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import DataError, listing
from bayes_ppo.spec.model import EQUATIONS
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.variables import Variable
from bayes_ppo.threads import in_threads

_COLLINEAR = 1e-7


@dataclass(frozen=True)
class Equation:
    """All that is needed to build an equation's regressors on any data.

    Attributes
    ----------
    terms, term_variables
        Each regressor's name, and the data columns that it is made from.
    binary
        Whether each regressor takes two values only.
    scaling : array (k, k)
        Standardised regressors are ``X @ scaling``, and coefficients in the data's units are
        ``scaling @ theta``. It is upper triangular.
    """

    formula: str
    state: dict[str, Any]
    terms: list[str]
    term_variables: list[list[str]]
    binary: list[bool]
    scaling: Floats

    @property
    def has_intercept(self) -> bool:
        """Whether the first regressor is the constant."""
        return bool(self.terms) and not self.term_variables[0]

    @property
    def variables(self) -> list[str]:
        """The data columns that the equation uses."""
        return parse_formula(self.formula).columns

    def regressors(self, frame: pd.DataFrame, variables: dict[str, Variable]) -> Floats:
        """The regressors in the data's units, as (rows, k)."""
        return parse_formula(self.formula).matrix(frame, variables, self.state)[0]

    def standardised(self, frame: pd.DataFrame, variables: dict[str, Variable]) -> Floats:
        """The standardised regressors, as (k, rows)."""
        return self.scaling.T @ self.regressors(frame, variables).T

    def patch(self, columns: Floats, old: pd.Series, new: pd.Series) -> bool:
        """Change one variable in the `standardised` regressors, if that needs no formula.

        That is so if it enters plainly, or without interactions and takes a value that some row
        has.
        """
        terms = [j for j, used in enumerate(self.term_variables) if old.name in used]
        if not terms or any(self.term_variables[j] != [old.name] for j in terms):
            return False
        if [self.terms[j] for j in terms] == [old.name] and old.dtype == new.dtype == float:
            columns[terms] += self.scaling[terms, terms] * (new.to_numpy() - old.to_numpy())
            return True
        alike = np.flatnonzero(old == new.iloc[0])
        if not (len(alike) and (new == new.iloc[0]).all()):
            return False
        columns[terms] = columns[terms, alike[0], None]
        return True


def learn_equation(
    name: str, formula: str, frame: pd.DataFrame, variables: dict[str, Variable]
) -> tuple[Equation, Floats]:
    """Build an equation on the estimation sample, and return its standardised regressors too.

    Regressors are centred if there is an intercept. A two-valued one is scaled to a step of 1.
    Any other is first freed of the lower-order terms in the same variables (age² of age), and
    then scaled to a standard deviation of 1, so that neither units nor origins matter.
    Only the user's own equations must not be collinear. In one that joins several formulas, the
    priors share out the effect.
    """
    state: dict[str, Any] = {}
    matrix, terms, term_variables = parse_formula(formula).matrix(frame, variables, state)
    rows, count = matrix.shape
    if count >= rows:
        raise DataError(f"The {name} equation has {count} terms for {rows} rows. Use fewer terms.")
    low, high = matrix.min(axis=0, initial=np.inf), matrix.max(axis=0, initial=-np.inf)
    flat = high - low <= 1e-13 * np.abs(high)
    constant = [
        term for term, used, same in zip(terms, term_variables, flat, strict=True) if used and same
    ]
    if constant:
        raise DataError(
            f"In the {name} equation, {listing(constant)} is constant on the rows used. Remove it, "
            "or merge the levels that never occur together."
        )
    binary = ((matrix == low) | (matrix == high)).all(axis=0) & ~flat

    scaling = np.diag(1 / np.where(flat, 1.0, high - low))
    if count and not term_variables[0]:
        scaling[0, 1:] = -matrix[:, 1:].mean(axis=0) * np.diag(scaling)[1:]
    # R stands in for the regressors: its columns have the same lengths and angles.
    triangle = _triangle(matrix, scaling) / np.sqrt(rows) if count else scaling
    if name in EQUATIONS:
        _refuse_collinear(name, terms, triangle)
    steps = np.eye(count)
    for j in np.flatnonzero(~binary & ~flat):
        lower = [
            i
            for i in range(j)
            if term_variables[i] and set(term_variables[i]) <= set(term_variables[j])
        ]
        steps[lower, j] = -np.linalg.lstsq(triangle[:, lower], triangle[:, j])[0]
        if np.linalg.norm(triangle @ steps[:, j]) < _COLLINEAR * np.linalg.norm(triangle[:, j]):
            steps[lower, j] = 0.0
        steps[:, j] /= np.linalg.norm(triangle @ steps[:, j])
    scaling = scaling @ steps
    return Equation(
        formula, state, terms, term_variables, binary.tolist(), scaling
    ), scaling.T @ matrix.T


def _triangle(matrix: Floats, scaling: Floats) -> Floats:
    """R in the QR decomposition of ``matrix @ scaling``, from blocks of rows that fit the cache."""
    size = max(4096, 8 * len(scaling))
    blocks = np.split(matrix, range(size, len(matrix), size))
    parts = in_threads(lambda block: np.linalg.qr(block @ scaling, mode="r"), blocks)
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def _refuse_collinear(name: str, terms: list[str], triangle: Floats) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR * lengths):
        weights = np.linalg.lstsq(triangle[:, :j], triangle[:, j])[0] * lengths[:j] / lengths[j]
        others = [terms[i] for i in np.flatnonzero(np.abs(weights) > 1e-4)]
        raise DataError(
            f"In the {name} equation, {terms[j]} is collinear with {listing(others)}. "
            "Remove one of them."
        )
