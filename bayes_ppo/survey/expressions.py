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
FUNCTIONS = ("C", "I", "Q", "missing", "coalesce", *ELEMENTWISE, *PAIRWISE, *STATEFUL)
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
}
MATCHES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?:0?[1-9]|1[0-2])"
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_GAP = r" ?[-/] ?|\."
# A date without quotes, which Python takes for subtraction or division. Quoted text is passed over.
_BARE_DATE = re.compile(
    r"""'[^']*'|"[^"]*"|`[^`]*`"""
    rf"|(?<![\w.])(?P<date>{_YEAR}(?P<a>{_GAP}){_MONTH}(?P=a){_DAY}"
    rf"|{_DAY}(?P<b>{_GAP}){_DAY}(?P=b){_YEAR})(?![\w.]|\s*[-+*/])"
)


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


def is_condition(node: ast.AST) -> bool:
    """Whether a node is true or false, and not a number."""
    is_test = isinstance(node, ast.Compare) or function_name(node) == "missing"
    return bool(is_test or junction(node) or negated(node))


def data_arguments(node: ast.Call) -> list[ast.expr]:
    """The arguments of a call that hold data. Any others are options."""
    return node.args[:1] if function_name(node) in ("C", *STATEFUL) else node.args


def column_uses(node: ast.AST) -> Iterator[str]:
    """The columns that a checked node reads, once for each time that it does."""
    name = column_name(node)
    if name:
        yield name
    elif isinstance(node, ast.Call):
        for argument in data_arguments(node):
            yield from column_uses(argument)
    else:
        for child in ast.iter_child_nodes(node):
            yield from column_uses(child)


def refuse_bare_dates(text: str) -> None:
    """Refuse a date that is written without quotes."""
    for found in _BARE_DATE.finditer(text):
        if found["date"]:
            raise SpecError(
                f"In {text[:200]!r}, {found['date']} looks like a date, but would be read as "
                "arithmetic. Put a date in quotes, with the year first, as in '2020-12-31'."
            )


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
        self.text = re.sub(r"\s*\n\s*", " ", text.strip())
        self.factors: set[str] = set()
        self.base: Constant | None = None
        source = as_python(text.strip())
        try:
            self.tree = ast.parse(f"({source}\n)", mode="eval").body  # so it may span lines
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            refuse_bare_dates(text)
            raise SpecError(
                f"Cannot read {text[:200]!r}. Compare with ==, quote text, and put a column's name "
                "in `backticks` if it has spaces."
            ) from None
        nodes = list(ast.walk(self.tree))
        if len(nodes) > _MOST_NODES:
            raise SpecError(f"{text[:60]!r}... is too long. Compute it as a column of the data.")
        self._check(self.tree)

        comparisons = [node for node in nodes if isinstance(node, ast.Compare)]
        self._functions = {function_name(node) for node in nodes}
        self.columns = list(dict.fromkeys(column_uses(self.tree)))
        self.compared = {name for node in comparisons for name in column_uses(node)}
        self.bounded = "bs" in self._functions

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
        elif isinstance(node, ast.BinOp) and (type(node.op) in OPERATORS or junction(node)):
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
        arguments = data_arguments(node)
        if name == "coalesce":
            has_right_count = len(arguments) >= 2
            takes = "2 values or more"
        else:
            has_right_count = len(arguments) == (2 if name in PAIRWISE else 1)
            takes = "2 columns" if name in PAIRWISE else "1 column"
        if not has_right_count or (node.keywords and name not in ("C", *STATEFUL)):
            raise self.refusal(node, f"{name} takes {takes}.")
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
        return arguments
