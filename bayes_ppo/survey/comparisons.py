"""What an expression does with each column: the values that it names, and the bounds it sets."""

import ast
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from bayes_ppo.survey.expressions import (
    MATCHES,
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
from bayes_ppo.survey.variables import as_number

_MIRRORED: dict[type[ast.cmpop], type[ast.cmpop]] = {
    ast.Lt: ast.Gt,
    ast.LtE: ast.GtE,
    ast.Gt: ast.Lt,
    ast.GtE: ast.LtE,
}


class Comparison(NamedTuple):
    """One comparison, with any lone column on its left."""

    left: ast.expr
    relation: type[ast.cmpop]
    right: ast.expr


def _comparisons(node: ast.Compare) -> list[Comparison]:
    """Each link of a chain such as ``12 <= age <= 23``."""
    found = []
    sides = [node.left, *node.comparators]
    for left, operator, right in zip(sides, node.ops, sides[1:], strict=False):
        relation = type(operator)
        if column_name(right) and not column_name(left):
            found.append(Comparison(right, _MIRRORED.get(relation, relation), left))
        else:
            found.append(Comparison(left, relation, right))
    return found


def all_required(node: ast.expr) -> list[Comparison | ast.expr]:
    """The comparisons and other conditions that must all hold for this one to."""
    if isinstance(node, ast.Compare):
        return [*_comparisons(node)]
    joined = junction(node)
    if joined and joined.word == "and":
        return [each for part in joined.parts for each in all_required(part)]
    return [node]


class Bound(NamedTuple):
    """The ``>= 12`` of ``age >= 12``."""

    relation: type[ast.cmpop]
    value: float

    @property
    def is_lower(self) -> bool:
        """Whether it admits the values above it."""
        return self.relation in (ast.Gt, ast.GtE)


@dataclass
class Use:
    """What one expression does with one column.

    Attributes
    ----------
    named
        The values that it is matched with, by ``==``, ``!=`` or ``in``.
    ranges
        For each set of conditions that must hold together, the bounds that they put on it.
    is_negated
        Whether a condition holds for the values that it does not name, as ``!= 2`` does.
    as_number
        Whether it enters arithmetic, or is compared with anything but a constant.
    as_code
        Whether it is alone in ``I()``, which asks for its codes.
    as_condition
        Whether it stands for true or false by itself.
    """

    named: list[Scalar] = field(default_factory=list)
    ranges: list[list[Bound]] = field(default_factory=list)
    is_negated: bool = False
    as_number: bool = False
    as_code: bool = False
    as_condition: bool = False

    @property
    def bounds(self) -> list[Bound]:
        """Those of all the ranges."""
        return [bound for bounds in self.ranges for bound in bounds]

    @property
    def is_measured(self) -> bool:
        """Whether its values must be numbers or dates."""
        return bool(self.ranges) or self.as_number or self.as_code or self.as_condition

    @property
    def is_open_ended(self) -> bool:
        """Whether a value that is neither named nor within two bounds can change the result."""
        has_one_side = any(len({each.is_lower for each in bounds}) == 1 for bounds in self.ranges)
        return has_one_side or self.is_negated or self.as_number or self.as_code


def _constants(node: ast.expr) -> list[Scalar] | None:
    """The values that a node spells out, unless it must be computed."""
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return None
    return list(value) if isinstance(value, list | tuple) else [value]


def _threshold(node: ast.expr) -> float | None:
    """The number that a node spells out, with or without quotes."""
    match _constants(node):
        case [str() as text]:
            return as_number(text)
        case [int() | float() as number]:
            return number
    return None


class _Uses:
    """Walks through an expression, and fills in a `Use` for each column."""

    def __init__(self) -> None:
        self.by_column: defaultdict[str, Use] = defaultdict(Use)

    def number(self, node: ast.expr) -> None:
        """Record a node whose value is needed as a number."""
        name = column_name(node)
        if name:
            self.by_column[name].as_number = True
        elif is_condition(node):
            self.condition(node)
        elif isinstance(node, ast.Call):
            self._call(node)
        else:
            for child in ast.iter_child_nodes(node):
                if isinstance(child, ast.expr):
                    self.number(child)

    def _call(self, node: ast.Call) -> None:
        name = column_name(node.args[0])
        if name and function_name(node) == "I":
            self.by_column[name].as_code = True
        elif not (name and function_name(node) == "C"):
            for argument in data_arguments(node):
                self.number(argument)

    def condition(self, node: ast.expr) -> None:
        """Record a node whose value is needed as true or false."""
        bounds: defaultdict[str, list[Bound]] = defaultdict(list)
        for part in all_required(node):
            if isinstance(part, Comparison):
                self._comparison(part, bounds)
            else:
                self._clause(part)
        for name, its_bounds in bounds.items():
            self.by_column[name].ranges.append(its_bounds)

    def _comparison(self, part: Comparison, bounds: defaultdict[str, list[Bound]]) -> None:
        name = column_name(part.left)
        constants = _constants(part.right)
        threshold = _threshold(part.right)
        if name and constants is not None and part.relation in MATCHES:
            self.by_column[name].named += constants
            self.by_column[name].is_negated |= part.relation in (ast.NotEq, ast.NotIn)
        elif name and threshold is not None:
            bounds[name].append(Bound(part.relation, threshold))
        else:
            self.number(part.left)
            self.number(part.right)

    def _clause(self, node: ast.expr) -> None:
        """Record a condition that is neither a comparison nor joined by "and"."""
        name = column_name(node)
        joined = junction(node)
        opposite = negated(node)
        if name:
            self.by_column[name].as_condition = True
        elif joined:
            for part in joined.parts:
                self.condition(part)
        elif opposite:
            self.condition(opposite)
            if function_name(opposite) != "missing":
                for each in column_uses(opposite):
                    self.by_column[each].is_negated = True
        elif function_name(node) != "missing":
            self.number(node)


def uses(expression: Expression, is_subset: bool = False) -> dict[str, Use]:
    """What an expression does with each of its columns. A subset is a condition as a whole."""
    found = _Uses()
    if is_subset:
        found.condition(expression.tree)
    elif not expression.is_a_column:
        found.number(expression.tree)
    return {name: found.by_column[name] for name in expression.columns}
