"""An equation's regressors, and the change of scale under which it is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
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


class _Regressors(NamedTuple):
    """A formula's regressors on the estimation sample.

    Attributes
    ----------
    matrix : array (rows, k)
        In the data's units.
    scaling : array (k, k)
        It gives each a range of 1, and centres them if there is an intercept.
    triangle : array (k, k)
        It stands in for ``matrix @ scaling``: its columns have the same lengths and angles.
    """

    matrix: Floats
    terms: list[str]
    term_variables: list[list[str]]
    is_binary: Bools
    is_intercept: Bools
    scaling: Floats
    triangle: Floats


class Collinearity(NamedTuple):
    """A term and the earlier terms that add up to it, each with its data columns."""

    term: str
    variables: list[str]
    others: dict[str, list[str]]


def _regressors(
    name: str,
    formula: str,
    frame: pd.DataFrame,
    variables: dict[str, Variable],
    state: dict[str, Any],
) -> _Regressors:
    matrix, terms, term_variables = parse_formula(formula).matrix(frame, variables, state)
    rows, count = matrix.shape
    if count >= rows:
        raise DataError(f"The {name} equation has {count} terms for {rows} rows. Use fewer terms.")
    low = matrix.min(axis=0, initial=np.inf)
    high = matrix.max(axis=0, initial=-np.inf)
    is_flat = high - low <= 1e-13 * np.abs(high)
    constant = [terms[j] for j in np.flatnonzero(is_flat) if term_variables[j]]
    if constant:
        raise DataError(
            f"In the {name} equation, {listing(constant)} is constant on the rows used. Remove it, "
            "or merge the levels that never occur together."
        )
    is_binary = ((matrix == low) | (matrix == high)).all(axis=0) & ~is_flat

    scaling = np.diag(1 / np.where(is_flat, 1.0, high - low))
    if count and not term_variables[0]:
        scaling[0, 1:] = -matrix[:, 1:].mean(axis=0) * np.diag(scaling)[1:]
    triangle = _triangle(matrix, scaling) / np.sqrt(rows) if count else scaling
    return _Regressors(matrix, terms, term_variables, is_binary, is_flat, scaling, triangle)


def _collinearities(regressors: _Regressors) -> Iterator[Collinearity]:
    triangle = regressors.triangle
    lengths = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR * lengths):
        weights = np.linalg.lstsq(triangle[:, :j], triangle[:, j])[0] * lengths[:j] / lengths[j]
        others = {
            regressors.terms[i]: regressors.term_variables[i]
            for i in np.flatnonzero(np.abs(weights) > 1e-4)
        }
        yield Collinearity(regressors.terms[j], regressors.term_variables[j], others)


def collinearities(
    name: str, formula: str, frame: pd.DataFrame, variables: dict[str, Variable]
) -> Iterator[Collinearity]:
    """Each term of an equation that is a sum of earlier ones."""
    return _collinearities(_regressors(name, formula, frame, variables, state={}))


def _standardising_steps(regressors: _Regressors) -> Floats:
    """The matrix that frees each number of its lower-order terms, and gives it a deviation of 1."""
    triangle = regressors.triangle
    used = [set(names) for names in regressors.term_variables]
    steps = np.eye(len(used))
    for j in np.flatnonzero(~regressors.is_binary & ~regressors.is_intercept):
        lower = [i for i in range(j) if used[i] and used[i] <= used[j]]
        steps[lower, j] = -np.linalg.lstsq(triangle[:, lower], triangle[:, j])[0]
        if np.linalg.norm(triangle @ steps[:, j]) < _COLLINEAR * np.linalg.norm(triangle[:, j]):
            steps[lower, j] = 0.0  # nothing would be left of it
        steps[:, j] /= np.linalg.norm(triangle @ steps[:, j])
    return steps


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
    regressors = _regressors(name, formula, frame, variables, state)
    collinear = next(_collinearities(regressors), None) if name in EQUATIONS else None
    if collinear:
        raise DataError(
            f"In the {name} equation, {collinear.term} is collinear with "
            f"{listing(collinear.others)}. Remove one of them."
        )
    scaling = regressors.scaling @ _standardising_steps(regressors)
    equation = Equation(
        formula=formula,
        state=state,
        terms=regressors.terms,
        term_variables=regressors.term_variables,
        binary=regressors.is_binary.tolist(),
        scaling=scaling,
    )
    return equation, scaling.T @ regressors.matrix.T


def _triangle(matrix: Floats, scaling: Floats) -> Floats:
    """R in the QR decomposition of ``matrix @ scaling``, from blocks of rows that fit the cache."""
    size = max(4096, 8 * len(scaling))
    blocks = np.split(matrix, range(size, len(matrix), size))
    parts = in_threads(lambda block: np.linalg.qr(block @ scaling, mode="r"), blocks)
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))
