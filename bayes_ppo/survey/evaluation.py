"""The value of a checked expression on each row."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, SpecError, suggestion
from bayes_ppo.files.names import fold
from bayes_ppo.files.times import day_number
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
    data_arguments,
    function_name,
    is_condition,
    junction,
    negated,
)
from bayes_ppo.survey.variables import Variable, as_number

# A constant, an array, a Categorical, an `AsFactor`, or the columns that formulaic makes.
Value: TypeAlias = Any
# What each stateful function has learnt, by the text of its call.
State: TypeAlias = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class AsFactor:
    """The value of ``C(...)``."""

    values: pd.Categorical | Floats | Bools
    contrast: Contrast = field(default_factory=Contrast)


def _joined(word: str, truths: list[Floats]) -> Floats:
    """Conditions joined by "and" or "or", in Kleene's logic: a blank decides nothing."""
    deciding = 0.0 if word == "and" else 1.0
    stacked = np.array(np.broadcast_arrays(*truths))
    otherwise = np.where(np.isnan(stacked).any(axis=0), np.nan, 1 - deciding)
    return np.where((stacked == deciding).any(axis=0), deciding, otherwise)


def _quoted_date(node: ast.expr) -> float | None:
    return day_number(node.value) if isinstance(node, ast.Constant) else None


@dataclass(frozen=True)
class _Interpreter:
    """Works out each node of one expression on one frame.

    A condition is 1 or 0, and a date is its days from 1970. Whatever a blank leaves open is NaN.

    Attributes
    ----------
    in_formula
        A formula takes any number but 0 as true, where a subset or a recipe refuses it.
    may_lack_levels
        Whether the rows are not those for which the expression was written.
    """

    expression: Expression
    frame: pd.DataFrame
    variables: Mapping[str, Variable]
    state: State = field(default_factory=dict)
    in_formula: bool = False
    may_lack_levels: bool = False

    def value(self, node: ast.expr) -> Value:
        """A node's value, of whatever kind."""
        name = column_name(node)
        if name:
            is_factor = self.variables[name].levels is not None
            return self.frame[name].array if is_factor else self.frame[name].to_numpy()
        if is_condition(node):
            truth = self.truth(node)
            return truth if np.isnan(truth).any() else truth == 1
        if isinstance(node, ast.BinOp):
            return self._arithmetic(node)
        if isinstance(node, ast.UnaryOp):
            return OPERATORS[type(node.op)](self.number(node.operand))
        if isinstance(node, ast.Call):
            return self._call(node)
        return self.expression.constant(node)

    def number(self, node: ast.expr) -> Floats:
        """A node's value as numbers. A labelled factor gives its codes."""
        result = self.value(node)
        if isinstance(result, pd.Categorical):
            return self.variables[column_name(node) or ""].codes_of(result)
        if _quoted_date(node) is not None:
            result = _quoted_date(node)
        elif isinstance(result, str) and as_number(result) is not None:
            result = as_number(result)  # '01', where the column's codes were read as numbers
        if isinstance(result, str | list | tuple | dict):
            remedy = "A number is needed there, or a date such as '2020-12-31'."
            raise self.expression.refusal(node, remedy)
        return np.asarray(result, dtype=float)  # never Python's integers, whose powers can hang

    def _arithmetic(self, node: ast.BinOp) -> Floats:
        left = self.number(node.left)
        right = self.number(node.right)
        result = OPERATORS[type(node.op)](left, right)
        if isinstance(node.op, ast.Mult):  # a false condition times a blank is 0
            for side, values, other in ((node.left, left, right), (node.right, right, left)):
                if is_condition(side):
                    result = np.where((values == 0) & np.isnan(other), 0.0, result)
        return np.asarray(result)

    # Dates

    def is_date(self, node: ast.expr) -> bool:
        """Whether a node is a date. Arithmetic that makes no sense for dates is refused."""
        name = column_name(node)
        if name:
            return self.variables[name].is_date
        if isinstance(node, ast.Constant):
            return _quoted_date(node) is not None
        if is_condition(node):
            return False
        children = (
            data_arguments(node) if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        )
        parts = [child for child in children if isinstance(child, ast.expr)]
        are_dates = list(map(self.is_date, parts))
        if not any(are_dates):
            return False
        # A part with no values at all, as in a few new rows, may stand for a date or for a number.
        if any(map(self._is_empty, parts)):
            return function_name(node) == "coalesce"
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and are_dates[0]:
            return not are_dates[1]
        adds_days = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
        picks_one = function_name(node) in ("I", "coalesce", *PAIRWISE)
        if (adds_days and not all(are_dates)) or (picks_one and all(are_dates)):
            return True
        remedy = "Subtract one date from another to get days, or add days to a date."
        raise self.expression.refusal(node, remedy)

    def _is_empty(self, node: ast.expr) -> bool:
        return bool(np.isnan(self.number(node)).all())

    def _comparable(self, left: ast.expr, right: ast.expr) -> tuple[Floats, Floats]:
        """Two sides as numbers. Beside a date in quotes, a time of day does not count."""
        is_mixed = self.is_date(left) != self.is_date(right)
        if is_mixed and not (self._is_empty(left) or self._is_empty(right)):
            raise SpecError(
                f"In {self.expression.text!r}, only one of {ast.unparse(left)} and "
                f"{ast.unparse(right)} is a date. A column must store its dates as dates, and one "
                "in the expression goes in quotes, as in '2020-12-31'."
            )
        if _quoted_date(left) is None and _quoted_date(right) is None:
            return self.number(left), self.number(right)
        return np.floor(self.number(left)), np.floor(self.number(right))

    # Conditions

    def truth(self, node: ast.expr) -> Floats:
        """A condition on each row: 1, 0 or NaN."""
        joined = junction(node)
        if joined:
            return _joined(joined.word, [self.truth(part) for part in joined.parts])
        opposite = negated(node)
        if opposite:
            return 1 - self.truth(opposite)
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            return _joined("and", list(map(self._compare, sides, node.ops, sides[1:])))
        if isinstance(node, ast.Call) and function_name(node) == "missing":
            return self.frame[column_name(node.args[0])].isna().to_numpy(dtype=float)
        numbers = self.number(node)
        if self.in_formula:
            return np.asarray(numbers != 0, dtype=float)
        if not numbers.ndim or not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            raise self.expression.refusal(node, "Write a condition, such as age >= 18.")
        return numbers

    def _unless_blank(self, holds: Bools, *sides: tuple[ast.expr, Floats]) -> Floats:
        """A comparison's result, left open where a side has no value for want of a column's."""
        truth = np.asarray(holds, dtype=float)
        for node, numbers in sides:
            columns = list(set(column_uses(node)))
            if columns and np.isnan(numbers).any():
                has_blank = self.frame[columns].isna().any(axis=1).to_numpy()
                truth = np.where(np.isnan(numbers) & has_blank, np.nan, truth)
        return truth

    def _compare(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> Floats:
        function = OPERATORS[type(relation)]
        if not isinstance(relation, MATCHES):
            return self._relate(function, left, right)
        if isinstance(left, ast.Constant) and isinstance(relation, ast.Eq | ast.NotEq):
            left, right = right, left
        matches = self._matches(left, right)
        return matches if function is operator.eq else 1 - matches

    def _relate(
        self, relation: Callable[[Floats, Floats], Bools], left: ast.expr, right: ast.expr
    ) -> Floats:
        first, second = self._comparable(left, right)
        return self._unless_blank(relation(first, second), (left, first), (right, second))

    def _matches(self, left: ast.expr, right: ast.expr) -> Floats:
        """Where the left side equals the right, or is in its list."""
        items = right.elts if isinstance(right, ast.List | ast.Tuple) else [right]
        name = column_name(left)
        is_factor = name is not None and self.variables[name].levels is not None
        has_text = any(isinstance(getattr(item, "value", None), str) for item in items)
        if name is None or self.variables[name].is_date or not (is_factor or has_text):
            never = np.zeros(len(self.frame))
            return _joined(
                "or", [never, *(self._relate(operator.eq, left, item) for item in items)]
            )
        given = self.expression.constant(right)
        values = self.frame[name]
        levels = self._levels(name, list(given) if isinstance(given, list | tuple) else [given])
        return np.where(values.isna(), np.nan, values.isin(levels))

    def _levels(self, column: str, values: list[Scalar]) -> list[Scalar]:
        """The levels or codes that constants stand for. Some may be ones that no row has.

        Nothing lists the categories of a column of plain words. So in a subset or a recipe, such a
        word is refused only if it looks misspelt. `suspect_inputs` points out the others.
        """
        variable = self.variables[column]
        levels = [level for level in map(variable.find_level, values) if level is not None]
        if levels or not values or self.may_lack_levels or self.frame[column].isna().all():
            return levels
        texts = [fold(level) for level in variable.levels or () if isinstance(level, str)]
        is_misspelt = any(get_close_matches(fold(value), texts, cutoff=0.8) for value in values)
        are_words = texts and not variable.codes and all(isinstance(v, str) for v in values)
        if are_words and not (is_misspelt or self.in_formula):
            return levels
        known = variable.levels or dict(variable.codes) or ["a number"]
        hint = suggestion(values[0], map(str, known))
        raise SpecError(f"Column {variable.name!r} has no level {values[0]!r}. {hint}")

    # Functions

    def _call(self, node: ast.Call) -> Value:
        function = str(function_name(node))
        argument = node.args[0]
        if function == "C":
            inner = self.value(argument)
            if isinstance(inner, dict) or np.ndim(inner) != 1:
                raise self.expression.refusal(node, "C() takes one column.")
            return AsFactor(inner, self.expression.contrast(node))
        if function == "I":
            return self.number(argument) if column_name(argument) else self.value(argument)
        if function in STATEFUL:
            return self._transform(node, self.number(argument))
        arguments = [self.number(each) for each in node.args]
        if function == "coalesce":
            return reduce(lambda first, next_: np.where(np.isnan(first), next_, first), arguments)
        return (ELEMENTWISE | PAIRWISE)[function](*arguments)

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


def evaluate(
    expression: Expression, frame: pd.DataFrame, variables: Mapping[str, Variable], state: State
) -> Value:
    """A term on rows without blanks. Stateful functions keep what they learn in `state`."""
    interpreter = _Interpreter(expression, frame, variables, state, in_formula=True)
    with np.errstate(all="ignore"):  # callers name the rows whose value is not finite
        return interpreter.value(expression.tree)


def truth(expression: Expression, frame: pd.DataFrame, variables: Mapping[str, Variable]) -> Floats:
    """1 where a condition is true, 0 where it is false, and NaN where a blank leaves it open."""
    if not expression.columns:
        raise expression.refusal(expression.tree, "Write a condition, such as age >= 18.")
    with np.errstate(all="ignore"):
        return _Interpreter(expression, frame, variables).truth(expression.tree)


class Computed(NamedTuple):
    """A recipe's value on each row, and whether those are dates."""

    numbers: Floats
    are_dates: bool


def compute(
    recipe: Expression,
    frame: pd.DataFrame,
    variables: Mapping[str, Variable],
    may_lack_levels: bool = False,
) -> Computed:
    """A derived column, with a condition as 1 or 0. It is NaN where a blank leaves it open."""
    interpreter = _Interpreter(recipe, frame, variables, may_lack_levels=may_lack_levels)
    are_dates = interpreter.is_date(recipe.tree)
    with np.errstate(all="ignore"):
        return Computed(interpreter.number(recipe.tree), are_dates)
