"""The expressions allowed in formulas, subsets and scenarios.

They are interpreted here, node by node. Nothing is ever handed to `eval`.
"""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import DataError, SpecError, suggestion
from bayes_ppo.survey.quoting import as_python
from bayes_ppo.survey.variables import Variable, as_number

_MOST_NODES = 500
_MOST_BASIS_COLUMNS = 50
_ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name)
    for name in ("abs", "exp", "log", "log2", "log10", "log1p", "sqrt", "arcsinh")
}
_PAIRWISE: dict[str, Any] = {"minimum": np.minimum, "maximum": np.maximum}
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")
_CONTRASTS = {
    "Treatment": "Treatment",
    "contr.treatment": "Treatment",
    "Sum": "Sum",
    "contr.sum": "Sum",
}
FUNCTIONS = ("C", "I", "Q", "missing", *_ELEMENTWISE, *_PAIRWISE, *_STATEFUL)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: operator.eq,
    ast.NotIn: operator.ne,
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
}


@dataclass(frozen=True)
class AsFactor:
    """The value of ``C(...)``."""

    values: Any
    contrast: str
    base: Any


def _texts(node: ast.Compare) -> bool:
    items = [item for side in node.comparators for item in getattr(side, "elts", [side])]
    return any(isinstance(item, ast.Constant) and isinstance(item.value, str) for item in items)


def _function_name(call: ast.Call) -> str:
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(call.func))


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.Call):
        return _function_name(node) == "missing"
    is_logical = isinstance(
        getattr(node, "op", None), ast.Not | ast.Invert | ast.BitAnd | ast.BitOr
    )
    return is_logical or isinstance(node, ast.BoolOp | ast.Compare)


class Expression:
    """A checked expression.

    Attributes
    ----------
    columns : list of str
        The columns that it reads.
    factors : set of str
        Those that it wraps directly in ``C()``.
    compared : set of str
        Those that it compares with something.
    bounded : bool
        Whether it is defined only within the range of the data that were fitted.
    base
        The base level that its ``C()`` asks for, or None.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: list[str] = []
        self.factors: set[str] = set()
        self.compared: set[str] = set()
        self.base: Any = None
        self.bounded = False
        source = as_python(text.strip())
        try:
            self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise SpecError(
                f"Cannot read {text[:200]!r}. Compare with ==, quote text, and put a column's name "
                "in `backticks` if it has spaces."
            ) from None
        if sum(1 for _ in ast.walk(self._tree)) > _MOST_NODES:
            raise SpecError(f"{text[:60]!r}... is too long. Compute it as a column of the data.")
        self._check(self._tree)
        self.columns = list(dict.fromkeys(self.columns))

    @property
    def has_text(self) -> bool:
        """Whether it compares something with a text."""
        return any(_texts(node) for node in ast.walk(self._tree) if isinstance(node, ast.Compare))

    @property
    def measured(self) -> set[str]:
        """The columns that it does more with than match against text."""
        uses = [
            name
            for node in ast.walk(self._tree)
            if (name := isinstance(node, ast.expr) and self._column(node))
        ]
        for node in (node for node in ast.walk(self._tree) if isinstance(node, ast.Compare)):
            matched = _texts(node) and _OPERATORS[type(node.ops[0])] in (operator.eq, operator.ne)
            if matched and (name := self._column(node.left)):
                uses.remove(name)
        return set(uses)

    @property
    def open_ended(self) -> list[str]:
        """The columns of which it takes in values that it does not name, as ``age >= 65`` does."""
        uses = [self._column(node) for node in ast.walk(self._tree) if isinstance(node, ast.expr)]
        negated = any(isinstance(node, ast.Not | ast.Invert) for node in ast.walk(self._tree))
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.In):
                if not negated:
                    uses.remove(self._column(node.left))
            elif isinstance(node, ast.Call) and _function_name(node) == "missing":
                uses.remove(self._column(node.args[0]))
        return [name for name in self.columns if name in uses]

    @property
    def is_a_column(self) -> bool:
        """Whether it is nothing but a column's name."""
        return self._column(self._tree) is not None

    @property
    def is_row_by_row(self) -> bool:
        """Whether each row's value follows from that row alone, and is one number."""
        calls = (node for node in ast.walk(self._tree) if isinstance(node, ast.Call))
        return not any(_function_name(call) in ("C", *_STATEFUL) for call in calls)

    def _refuse(self, node: ast.AST, remedy: str = "") -> SpecError:
        remedy = remedy or (
            "Use columns, numbers, + - * / **, comparisons and the functions "
            f"{', '.join(FUNCTIONS)}; compute anything else as a column of the data."
        )
        return SpecError(f"{ast.unparse(node)!r} is not allowed in {self.text!r}. {remedy}")

    def _literal(self, node: ast.expr) -> Any:
        try:
            value = ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self._refuse(node, "Write a plain number, text or list there.") from None
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, int | float | str) for item in items):
            raise self._refuse(node, "Write a plain number, text or list there.")
        return value

    def _column(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.Call) and _function_name(node) == "Q" and len(node.args) == 1:
            return None if node.keywords else str(self._literal(node.args[0]))
        return node.id if isinstance(node, ast.Name) else None

    def _check(self, node: ast.expr) -> None:
        parts: list[ast.expr] = []
        before = len(self.columns)
        if name := self._column(node):
            self.columns.append(name)
        elif isinstance(node, ast.Constant | ast.List | ast.Tuple):
            self._literal(node)
        elif isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            parts = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            parts = [node.operand]
        elif isinstance(node, ast.BoolOp):
            parts = node.values
        elif isinstance(node, ast.Compare) and all(type(op) in _OPERATORS for op in node.ops):
            parts = [node.left, *node.comparators]
            if any(
                isinstance(getattr(part, "op", None), ast.BitAnd | ast.BitOr | ast.And | ast.Or)
                for part in parts
            ):  # Python reads a > 1 & b as a > (1 & b)
                raise self._refuse(
                    node, "Join whole conditions with 'and' or 'or', or use 'in [1, 2]'."
                )
        elif isinstance(node, ast.Call):
            parts = self._check_call(node)
        else:
            raise self._refuse(node)
        for part in parts:
            self._check(part)
        if isinstance(node, ast.Compare):
            self.compared.update(self.columns[before:])

    def _check_call(self, node: ast.Call) -> list[ast.expr]:
        """Check a call's options, and return its arguments that hold data."""
        name = _function_name(node)
        if name not in FUNCTIONS or name == "Q":
            raise self._refuse(node.func)
        count = 2 if name in _PAIRWISE else 1
        has_options = len(node.args) > count or node.keywords
        if len(node.args) < count or (has_options and name not in ("C", *_STATEFUL)):
            raise self._refuse(node, f"{name} takes {count} column{'s' * (count - 1)}.")
        if name == "missing" and not self._column(node.args[0]):
            raise self._refuse(node, "missing takes one column's name.")
        if name == "C":
            if node is not self._tree:
                raise self._refuse(node, "C() must be the outermost function of its term.")
            self.base = self._contrast(node)[1]
            self.factors.update(filter(None, [self._column(node.args[0])]))
        elif name in _STATEFUL:
            self._options(node)
            self.bounded |= name == "bs"
        return node.args[:count]

    def _contrast(self, node: ast.Call) -> tuple[str, Any]:
        if len(node.args) == 1 and not node.keywords:
            return "Treatment", None
        given = node.args[-1]
        name = ast.unparse(given.func if isinstance(given, ast.Call) else given)
        options = (
            [*given.args, *(k.value for k in given.keywords)] if isinstance(given, ast.Call) else []
        )
        allowed = 1 if _CONTRASTS.get(name) == "Treatment" else 0
        if name not in _CONTRASTS or len(node.args) > 2 or node.keywords or len(options) > allowed:
            raise self._refuse(node, "Write C(x), C(x, Treatment('base level')) or C(x, Sum).")
        return _CONTRASTS[name], self._literal(options[0]) if options else None

    def _options(self, node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
        positional = [self._literal(argument) for argument in node.args[1:]]
        named = {str(item.arg): self._literal(item.value) for item in node.keywords}
        if any(key.startswith("_") or key == "None" for key in named):
            raise self._refuse(node)
        sizes = [*positional[:3], named.get("df"), named.get("degree"), named.get("knots")]
        for size in sizes if _function_name(node) in ("poly", "bs", "cr", "cc") else []:
            size = len(size) if isinstance(size, list | tuple) else size
            if isinstance(size, int | float) and size > _MOST_BASIS_COLUMNS:
                raise self._refuse(node, f"The limit is {_MOST_BASIS_COLUMNS} columns a term.")
        return positional, named

    def evaluate(
        self, frame: pd.DataFrame, variables: dict[str, Variable], state: dict[str, Any]
    ) -> Any:
        """The value on every row. Stateful functions keep what they learn in `state`."""

        def number(node: ast.expr) -> Any:
            result = value(node)
            if isinstance(result, pd.Categorical):
                return variables[self._column(node) or ""].codes_of(result)
            if isinstance(result, str) and (read := as_number(result)) is not None:
                result = read  # '01', where the column's codes were read as numbers
            if isinstance(result, str | list | tuple | dict):
                raise self._refuse(node, "A number is needed there.")
            return np.asarray(result, dtype=float)  # never Python's integers, whose powers can hang

        def matched(name: str | None, node: ast.expr) -> Any:
            text = node.value if isinstance(node, ast.Constant) else None
            return _level(variables[name], text) if name and isinstance(text, str) else number(node)

        def compare(left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
            if isinstance(left, ast.Constant) and isinstance(op, ast.Eq | ast.NotEq):
                left, right = right, left
            name, function = self._column(left), _OPERATORS[type(op)]
            if function not in (operator.eq, operator.ne):
                return function(number(left), number(right))
            if name and variables[name].levels is not None:
                given = self._literal(right)
                items = given if isinstance(given, list | tuple) else [given]
                equal = frame[name].isin([_level(variables[name], x) for x in items]).to_numpy()
            elif isinstance(right, ast.List | ast.Tuple):
                equal = np.isin(number(left), [matched(name, item) for item in right.elts])
            else:
                equal = number(left) == matched(name, right)
            return equal if function is operator.eq else ~equal

        def value(node: ast.expr) -> Any:
            if name := self._column(node):
                is_factor = variables[name].levels is not None
                return frame[name].array if is_factor else frame[name].to_numpy()
            if isinstance(node, ast.BinOp):
                return _OPERATORS[type(node.op)](number(node.left), number(node.right))
            if isinstance(node, ast.UnaryOp):
                return _OPERATORS[type(node.op)](number(node.operand))
            if isinstance(node, ast.BoolOp):
                return reduce(_OPERATORS[type(node.op)], map(number, node.values))
            if isinstance(node, ast.Compare):
                sides = [node.left, *node.comparators]
                return reduce(np.logical_and, map(compare, sides, node.ops, sides[1:]))
            if not isinstance(node, ast.Call):
                return self._literal(node)
            function = _function_name(node)
            if function == "C":
                inner = value(node.args[0])
                if isinstance(inner, dict) or np.ndim(inner) != 1:
                    raise self._refuse(node, "C() takes one column.")
                return AsFactor(inner, *self._contrast(node))
            if function == "missing":
                return frame[self._column(node.args[0])].isna().to_numpy()
            if function == "I":
                inner = node.args[0]
                return number(inner) if self._column(inner) else value(inner)
            if function in _STATEFUL:
                memory = state.setdefault(ast.unparse(node), {})
                return self._transform(node, number(node.args[0]), memory)
            return (_ELEMENTWISE | _PAIRWISE)[function](*map(number, node.args))

        with np.errstate(all="ignore"):  # callers name the rows whose value is not finite
            return value(self._tree)

    def holds(self, frame: pd.DataFrame, variables: dict[str, Variable]) -> Floats:
        """1 where a condition is true, 0 where it is false, and ½ where a blank leaves it open."""

        def truth(node: ast.expr) -> Any:  # 1, 0, or ½ for unknown
            if isinstance(node, ast.BoolOp | ast.BinOp):
                parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
                if isinstance(node.op, ast.And | ast.BitAnd):
                    return reduce(np.minimum, map(truth, parts))
                if isinstance(node.op, ast.Or | ast.BitOr):
                    return reduce(np.maximum, map(truth, parts))
            if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
                return 1 - truth(node.operand)
            part = Expression(ast.unparse(node))
            calls = [
                n
                for n in ast.walk(node)
                if isinstance(n, ast.Call) and _function_name(n) == "missing"
            ]
            needed = set(part.columns) - {self._column(call.args[0]) for call in calls}
            known = frame[list(needed)].notna().all(axis=1).to_numpy()
            result = np.asarray(part.evaluate(frame, variables, {}))
            if not part.columns or not np.isin(result[known], (0, 1)).all():
                raise self._refuse(node, "Write a condition, such as age >= 18.")
            return np.where(known, result == 1, 0.5)

        return truth(self._tree)

    def by_row(self, frame: pd.DataFrame, variables: dict[str, Variable]) -> Floats:
        """Each row's value, with a condition as 1 or 0. It is NaN where a blank leaves it open."""

        def value(node: ast.expr) -> Floats:
            part = Expression(ast.unparse(node))
            if not part.columns:
                return np.full(len(frame), Expression(f"0 + ({part.text})").evaluate(frame, {}, {}))
            if _is_condition(node):
                truth = part.holds(frame, variables)
                return np.where(truth == 0.5, np.nan, truth)
            if isinstance(node, ast.BinOp):
                return np.asarray(_OPERATORS[type(node.op)](value(node.left), value(node.right)))
            numbers = Expression(f"0 + ({part.text})").evaluate(frame, variables, {})
            return np.where(frame[part.columns].notna().all(axis=1), numbers, np.nan)

        with np.errstate(all="ignore"):  # callers name the rows whose value is not finite
            return value(self._tree)

    def _transform(self, node: ast.Call, values: Any, memory: dict[str, Any]) -> Any:
        positional, named = self._options(node)
        try:
            return TRANSFORMS[_function_name(node)](values, *positional, **named, _state=memory)
        except Exception as error:  # formulaic's transforms have no error class of their own
            bounds = memory.get("lower_bound"), memory.get("upper_bound")
            if None not in bounds and (values.min() < bounds[0] or values.max() > bounds[1]):
                raise DataError(
                    f"{self.text} is defined from {bounds[0]:g} to {bounds[1]:g}, but the data run "
                    f"from {values.min():g} to {values.max():g}. Stay in that range, or fit with "
                    "cr(), which extends in a straight line."
                ) from None
            raise SpecError(f"Cannot compute {self.text}: {error}") from None


def _level(variable: Variable, value: Any) -> Any:
    level = variable.find_level(value)
    if level is None:
        hint = suggestion(value, map(str, variable.levels or dict(variable.codes) or ["a number"]))
        raise SpecError(f"Column {variable.name!r} has no level {value!r}. {hint}")
    return level
