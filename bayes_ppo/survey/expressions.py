"""The expressions allowed in formulas, subsets, derived columns and scenarios.

They are checked here, and `evaluation.py` interprets them node by node. Nothing is ever handed to
`eval`.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayes_ppo.errors import SpecError
from bayes_ppo.survey.quoting import as_python

Scalar: TypeAlias = int | float | str
Constant: TypeAlias = Scalar | list[Scalar] | tuple[Scalar, ...]

_MOST_NODES = 500
_MOST_BASIS_COLUMNS = 50
ELEMENTWISE: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in ("abs", "exp", "log", "log2", "log10", "log1p", "sqrt", "arcsinh")
}
PAIRWISE: dict[str, np.ufunc] = {"minimum": np.minimum, "maximum": np.maximum}
_BASES = ("poly", "bs", "cr", "cc")
STATEFUL = ("center", "scale", "standardize", *_BASES)  # these learn from the rows that are fitted
_CONTRASTS = {
    "Treatment": "Treatment",
    "contr.treatment": "Treatment",
    "Sum": "Sum",
    "contr.sum": "Sum",
}
FUNCTIONS = ("C", "I", "Q", "missing", *ELEMENTWISE, *PAIRWISE, *STATEFUL)
OPERATORS: dict[type, Callable[..., Any]] = {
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
MATCHES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)


class Contrast(NamedTuple):
    """How ``C(...)`` codes its levels: "Treatment" or "Sum", and any base level."""

    kind: str = "Treatment"
    base: Constant | None = None


class Junction(NamedTuple):
    """Conditions that are joined by "and" or by "or"."""

    word: str
    parts: list[ast.expr]


def function_name(node: ast.AST) -> str | None:
    """The function that a node calls, if it is a call."""
    if not isinstance(node, ast.Call):
        return None
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(node.func))


def column_name(node: ast.AST) -> str | None:
    """The column that a node names, as ``age`` and ``Q('age')`` do."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and function_name(node) == "Q" and not node.keywords:
        match node.args:
            case [ast.Constant(value=str() | int() | float() as name)]:
                return str(name)
    return None


def junction(node: ast.AST) -> Junction | None:
    """The conditions that a node joins, whether by a word or by & or |."""
    if isinstance(node, ast.BoolOp):
        return Junction("and" if isinstance(node.op, ast.And) else "or", node.values)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return Junction("and" if isinstance(node.op, ast.BitAnd) else "or", [node.left, node.right])
    return None


def negated(node: ast.AST) -> ast.expr | None:
    """The condition that a node negates, whether by "not" or by ~."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
        return node.operand
    return None


def _data_count(function: str | None) -> int:
    """How many of a function's first arguments hold data. The others are options."""
    return 2 if function in PAIRWISE else 1


def column_uses(node: ast.AST) -> Iterator[str]:
    """The columns that a checked node reads, once for each time that it does."""
    name = column_name(node)
    if name:
        yield name
    elif isinstance(node, ast.Call):
        for argument in node.args[: _data_count(function_name(node))]:
            yield from column_uses(argument)
    else:
        for child in ast.iter_child_nodes(node):
            yield from column_uses(child)


def tested_for_blanks(node: ast.AST) -> Iterator[str]:
    """The columns that a checked node passes to ``missing()``."""
    for part in ast.walk(node):
        if function_name(part) == "missing":
            yield from column_uses(part)


def _compares_with_text(node: ast.Compare) -> bool:
    items = [item for side in node.comparators for item in getattr(side, "elts", [side])]
    return any(isinstance(item, ast.Constant) and isinstance(item.value, str) for item in items)


class Expression:
    """A checked expression.

    Attributes
    ----------
    tree : ast.expr
        Its syntax tree.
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
        self.factors: set[str] = set()
        self.base: Constant | None = None
        source = as_python(text.strip())
        try:
            self.tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise SpecError(
                f"Cannot read {text[:200]!r}. Compare with ==, quote text, and put a column's name "
                "in `backticks` if it has spaces."
            ) from None
        nodes = list(ast.walk(self.tree))
        if len(nodes) > _MOST_NODES:
            raise SpecError(f"{text[:60]!r}... is too long. Compute it as a column of the data.")
        self._check(self.tree)

        self._comparisons = [node for node in nodes if isinstance(node, ast.Compare)]
        self._functions = {function_name(node) for node in nodes}
        self.columns = list(dict.fromkeys(column_uses(self.tree)))
        self.compared = {name for node in self._comparisons for name in column_uses(node)}
        self.bounded = "bs" in self._functions

    @property
    def has_text(self) -> bool:
        """Whether it compares something with a text."""
        return any(map(_compares_with_text, self._comparisons))

    @property
    def measured(self) -> set[str]:
        """The columns that it does more with than match against text."""
        uses = list(column_uses(self.tree))
        for node in self._comparisons:
            name = column_name(node.left)
            if name and _compares_with_text(node) and isinstance(node.ops[0], MATCHES):
                uses.remove(name)
        return set(uses)

    @property
    def open_ended(self) -> list[str]:
        """The columns of which it takes in values that it does not name, as ``age >= 65`` does."""
        uses = list(column_uses(self.tree))
        for tested in tested_for_blanks(self.tree):
            uses.remove(tested)
        if not any(map(negated, ast.walk(self.tree))):
            for node in self._comparisons:
                name = column_name(node.left)
                if name and isinstance(node.ops[0], ast.Eq | ast.In):
                    uses.remove(name)
        return [name for name in self.columns if name in uses]

    @property
    def is_a_column(self) -> bool:
        """Whether it is nothing but a column's name."""
        return column_name(self.tree) is not None

    @property
    def is_row_by_row(self) -> bool:
        """Whether each row's value follows from that row alone, and is one number."""
        return self._functions.isdisjoint({"C", *STATEFUL})

    def refusal(self, node: ast.AST, remedy: str = "") -> SpecError:
        """The error for a part that is not allowed."""
        remedy = remedy or (
            "Use columns, numbers, + - * / **, comparisons and the functions "
            f"{', '.join(FUNCTIONS)}; compute anything else as a column of the data."
        )
        return SpecError(f"{ast.unparse(node)!r} is not allowed in {self.text!r}. {remedy}")

    def constant(self, node: ast.expr) -> Constant:
        """The number, the text or the list of those that a node spells out."""
        remedy = "Write a plain number, text or list there."
        try:
            value: Constant = ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self.refusal(node, remedy) from None
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, int | float | str) for item in items):
            raise self.refusal(node, remedy)
        return value

    def contrast(self, node: ast.Call) -> Contrast:
        """What a call of ``C()`` asks for."""
        if len(node.args) == 1 and not node.keywords:
            return Contrast()
        given = node.args[-1]
        options: list[ast.expr] = []
        if isinstance(given, ast.Call):
            options = [*given.args, *(keyword.value for keyword in given.keywords)]
            given = given.func
        kind = _CONTRASTS.get(ast.unparse(given))
        most_options = 1 if kind == "Treatment" else 0
        if kind is None or len(node.args) > 2 or node.keywords or len(options) > most_options:
            raise self.refusal(node, "Write C(x), C(x, Treatment('base level')) or C(x, Sum).")
        return Contrast(kind, self.constant(options[0]) if options else None)

    def options(self, node: ast.Call) -> tuple[list[Constant], dict[str, Constant]]:
        """The positional and the named options of a stateful function."""
        positional = [self.constant(argument) for argument in node.args[1:]]
        named = {str(item.arg): self.constant(item.value) for item in node.keywords}
        if any(key.startswith("_") or key == "None" for key in named):  # "None" is for **options
            raise self.refusal(node)
        if function_name(node) in _BASES:
            for given in [*positional[:3], *map(named.get, ("df", "degree", "knots"))]:
                size = len(given) if isinstance(given, list | tuple) else given
                if isinstance(size, int | float) and size > _MOST_BASIS_COLUMNS:
                    raise self.refusal(node, f"The limit is {_MOST_BASIS_COLUMNS} columns a term.")
        return positional, named

    def _check(self, node: ast.expr) -> None:
        if column_name(node):
            return
        parts: list[ast.expr] = []
        if isinstance(node, ast.Constant | ast.List | ast.Tuple):
            self.constant(node)
        elif isinstance(node, ast.BinOp) and type(node.op) in OPERATORS:
            parts = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            parts = [node.operand]
        elif isinstance(node, ast.BoolOp):
            parts = node.values
        elif isinstance(node, ast.Compare) and all(type(op) in OPERATORS for op in node.ops):
            parts = [node.left, *node.comparators]
            if any(map(junction, parts)):  # Python reads a > 1 & b as a > (1 & b)
                raise self.refusal(
                    node, "Join whole conditions with 'and' or 'or', or use 'in [1, 2]'."
                )
        elif isinstance(node, ast.Call):
            parts = self._check_call(node)
        else:
            raise self.refusal(node)
        for part in parts:
            self._check(part)

    def _check_call(self, node: ast.Call) -> list[ast.expr]:
        """Check a call's options, and return its arguments that hold data."""
        name = function_name(node)
        if name not in FUNCTIONS or name == "Q":
            raise self.refusal(node.func)
        count = _data_count(name)
        has_options = len(node.args) > count or node.keywords
        if len(node.args) < count or (has_options and name not in ("C", *STATEFUL)):
            columns = "1 column" if count == 1 else f"{count} columns"
            raise self.refusal(node, f"{name} takes {columns}.")
        column = column_name(node.args[0])
        if name == "missing" and not column:
            raise self.refusal(node, "missing takes one column's name.")
        if name == "C":
            if node is not self.tree:
                raise self.refusal(node, "C() must be the outermost function of its term.")
            self.base = self.contrast(node).base
            if column:
                self.factors.add(column)
        elif name in STATEFUL:
            self.options(node)
        return node.args[:count]
