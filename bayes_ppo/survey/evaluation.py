"""The value of a checked expression on each row."""

import ast
import operator
import warnings
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, ProblemWarning, SpecError, suggestion
from bayes_ppo.survey.expressions import (
    ELEMENTWISE,
    MATCHES,
    OPERATORS,
    PAIRWISE,
    STATEFUL,
    Contrast,
    Expression,
    Scalar,
    column_name,
    column_uses,
    function_name,
    junction,
    negated,
    tested_for_blanks,
)
from bayes_ppo.survey.variables import Variable, as_number

# The truth of a condition that a blank leaves open. With 1 for true and 0 for false, "and" is then
# the minimum, "or" the maximum, and "not" the difference from 1 (Kleene's logic).
UNDECIDED = 0.5

# A constant, an array, a Categorical, an `AsFactor`, or the columns that formulaic makes.
Value: TypeAlias = Any
# What each stateful function has learnt, by the text of its call.
State: TypeAlias = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class AsFactor:
    """The value of ``C(...)``."""

    values: pd.Categorical | Floats | Bools
    contrast: Contrast = field(default_factory=Contrast)


def _is_condition(node: ast.expr) -> bool:
    is_test = isinstance(node, ast.Compare) or function_name(node) == "missing"
    return bool(is_test or junction(node) or negated(node))


@dataclass(frozen=True)
class _Interpreter:
    """Works out each node of one expression on one frame."""

    expression: Expression
    frame: pd.DataFrame
    variables: dict[str, Variable]
    state: State = field(default_factory=dict)
    for_new_rows: bool = False

    def _level(self, column: str, value: Scalar) -> Scalar:
        """The level or the code that a constant stands for. A few new rows may well lack it."""
        variable = self.variables[column]
        level: Scalar | None = variable.find_level(value)
        if level is not None:
            return level
        if not self.for_new_rows:
            known = variable.levels or dict(variable.codes) or ["a number"]
            hint = suggestion(value, map(str, known))
            raise SpecError(f"Column {variable.name!r} has no level {value!r}. {hint}")
        message = (
            f"No new row has {value!r} in {variable.name}, so nothing matches it in "
            f"{self.expression.text}. Check that the column is coded as it was in the fit."
        )
        warnings.warn(message, ProblemWarning, stacklevel=2)
        return np.nan

    def value(self, node: ast.expr) -> Value:
        """A node's value, of whatever kind."""
        name = column_name(node)
        if name:
            is_factor = self.variables[name].levels is not None
            return self.frame[name].array if is_factor else self.frame[name].to_numpy()
        if isinstance(node, ast.BinOp):
            return OPERATORS[type(node.op)](self.number(node.left), self.number(node.right))
        if isinstance(node, ast.UnaryOp):
            return OPERATORS[type(node.op)](self.number(node.operand))
        if isinstance(node, ast.BoolOp):
            return reduce(OPERATORS[type(node.op)], map(self.number, node.values))
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            return reduce(np.logical_and, map(self._compare, sides, node.ops, sides[1:]))
        if isinstance(node, ast.Call):
            return self._call(node)
        return self.expression.constant(node)

    def number(self, node: ast.expr) -> Floats:
        """A node's value as numbers. A labelled factor gives its codes."""
        result = self.value(node)
        if isinstance(result, pd.Categorical):
            return self.variables[column_name(node) or ""].codes_of(result)
        if isinstance(result, str) and as_number(result) is not None:
            result = as_number(result)  # '01', where the column's codes were read as numbers
        if isinstance(result, str | list | tuple | dict):
            raise self.expression.refusal(node, "A number is needed there.")
        return np.asarray(result, dtype=float)  # never Python's integers, whose powers can hang

    def _number_to_match(self, column: str | None, node: ast.expr) -> Floats | Scalar:
        """What a number is matched with. A text is the label of one of the `column`'s codes."""
        if column and isinstance(node, ast.Constant) and isinstance(node.value, str):
            return self._level(column, node.value)
        return self.number(node)

    def _matches(self, left: ast.expr, right: ast.expr) -> Bools:
        """Where the left side equals the right, or is in its list."""
        name = column_name(left)
        if name and self.variables[name].levels is not None:
            given = self.expression.constant(right)
            items = given if isinstance(given, list | tuple) else [given]
            levels = [self._level(name, item) for item in items]
            return np.asarray(self.frame[name].isin(levels))
        if isinstance(right, ast.List | ast.Tuple):
            wanted: list[Value] = [self._number_to_match(name, item) for item in right.elts]
            return np.isin(self.number(left), wanted)
        return np.asarray(self.number(left) == self._number_to_match(name, right))

    def _compare(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> Bools:
        function = OPERATORS[type(relation)]
        if not isinstance(relation, MATCHES):
            return np.asarray(function(self.number(left), self.number(right)))
        if isinstance(left, ast.Constant) and isinstance(relation, ast.Eq | ast.NotEq):
            left, right = right, left
        matches = self._matches(left, right)
        return matches if function is operator.eq else ~matches

    def _call(self, node: ast.Call) -> Value:
        function = str(function_name(node))
        argument = node.args[0]
        if function == "C":
            inner = self.value(argument)
            if isinstance(inner, dict) or np.ndim(inner) != 1:
                raise self.expression.refusal(node, "C() takes one column.")
            return AsFactor(inner, self.expression.contrast(node))
        if function == "missing":
            return self.frame[column_name(argument)].isna().to_numpy()
        if function == "I":
            return self.number(argument) if column_name(argument) else self.value(argument)
        if function in STATEFUL:
            return self._transform(node, self.number(argument))
        return (ELEMENTWISE | PAIRWISE)[function](*map(self.number, node.args))

    def _transform(self, node: ast.Call, values: Floats) -> Value:
        """Apply one of formulaic's stateful functions."""
        text = self.expression.text
        positional, named = self.expression.options(node)
        memory = self.state.setdefault(ast.unparse(node), {})
        try:
            return TRANSFORMS[function_name(node)](values, *positional, **named, _state=memory)
        except Exception as error:  # formulaic's transforms have no error class of their own
            lower = memory.get("lower_bound", -np.inf)
            upper = memory.get("upper_bound", np.inf)
            if values.min() < lower or values.max() > upper:
                raise DataError(
                    f"{text} is defined from {lower:g} to {upper:g}, but the data run from "
                    f"{values.min():g} to {values.max():g}. Stay in that range, or fit with cr(), "
                    "which extends in a straight line."
                ) from None
            raise SpecError(f"Cannot compute {text}: {error}") from None

    def _has_values(self, columns: set[str]) -> Bools:
        return np.asarray(self.frame[list(columns)].notna().all(axis=1))

    def truth(self, node: ast.expr) -> Floats:
        """A condition on each row: 1, 0 or `UNDECIDED`."""
        joined = junction(node)
        if joined:
            combine = np.minimum if joined.word == "and" else np.maximum
            return reduce(combine, map(self.truth, joined.parts))
        opposite = negated(node)
        if opposite:
            return 1 - self.truth(opposite)
        columns = set(column_uses(node))
        is_decided = self._has_values(columns.difference(tested_for_blanks(node)))
        result = np.asarray(self.value(node))
        if not columns or not np.isin(result[is_decided], (0, 1)).all():
            raise self.expression.refusal(node, "Write a condition, such as age >= 18.")
        return np.where(is_decided, result == 1, UNDECIDED)

    def number_or_blank(self, node: ast.expr) -> Floats:
        """Each row's number, with a condition as 1 or 0, and NaN where a blank leaves it open."""
        columns = set(column_uses(node))
        if columns and _is_condition(node):
            truth = self.truth(node)
            return np.where(truth == UNDECIDED, np.nan, truth)
        if isinstance(node, ast.UnaryOp) and not negated(node):
            return np.asarray(OPERATORS[type(node.op)](self.number_or_blank(node.operand)))
        if isinstance(node, ast.BinOp):
            sides = map(self.number_or_blank, (node.left, node.right))
            return np.asarray(OPERATORS[type(node.op)](*sides))
        if isinstance(node, ast.Call) and not column_name(node):
            function = (ELEMENTWISE | PAIRWISE).get(str(function_name(node)), np.positive)  # or I()
            return np.asarray(function(*map(self.number_or_blank, node.args)))
        return np.where(self._has_values(columns), self.number(node), np.nan)


def evaluate(
    expression: Expression, frame: pd.DataFrame, variables: dict[str, Variable], state: State
) -> Value:
    """The value on rows that have no blanks. Stateful functions keep what they learn in `state`."""
    with np.errstate(all="ignore"):  # callers name the rows whose value is not finite
        return _Interpreter(expression, frame, variables, state).value(expression.tree)


def truth(expression: Expression, frame: pd.DataFrame, variables: dict[str, Variable]) -> Floats:
    """1 where a condition is true, 0 where it is false, and `UNDECIDED` for want of a value."""
    with np.errstate(all="ignore"):
        return _Interpreter(expression, frame, variables).truth(expression.tree)


def number_or_blank(
    expression: Expression, frame: pd.DataFrame, variables: dict[str, Variable], for_new_rows: bool
) -> Floats:
    """Each row's value, with a condition as 1 or 0. It is NaN where a blank leaves it open."""
    with np.errstate(all="ignore"):
        interpreter = _Interpreter(expression, frame, variables, for_new_rows=for_new_rows)
        return interpreter.number_or_blank(expression.tree)
