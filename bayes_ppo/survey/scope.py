"""A subset's condition in words, for readers who have not seen the file."""

import ast
from collections.abc import Mapping

from bayes_ppo.errors import series
from bayes_ppo.survey.quoting import as_python
from bayes_ppo.survey.variables import Variable

_RELATIONS: dict[type[ast.cmpop], str] = {
    ast.Eq: "is",
    ast.NotEq: "is not",
    ast.In: "is",
    ast.NotIn: "is not",
    ast.Lt: "is under",
    ast.LtE: "is at most",
    ast.Gt: "is over",
    ast.GtE: "is at least",
}
_MIRRORED: dict[type[ast.cmpop], type[ast.cmpop]] = {
    ast.Lt: ast.Gt,
    ast.LtE: ast.GtE,
    ast.Gt: ast.Lt,
    ast.GtE: ast.LtE,
}


def _column(node: ast.expr) -> str | None:
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q":
        return str(ast.literal_eval(node.args[0]))
    return node.id if isinstance(node, ast.Name) else None


class _Words:
    """Puts each part of a checked condition into words."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.variables = variables

    def value(self, node: ast.expr, of: Variable | None = None) -> str:
        """A column by its label, and a code by its label in the variable that it is `of`."""
        if name := _column(node):
            return self.variables[name].label
        if isinstance(node, ast.List | ast.Tuple):
            return series([self.value(item, of) for item in node.elts], "or")
        if isinstance(node, ast.Constant):
            level = of.find_level(node.value) if of and of.levels else None
            return str(node.value if level is None else level)
        return ast.unparse(node)

    def comparison(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> str:
        """Such as 'age is at least 18'."""
        kind = type(relation)
        if _column(right) and not _column(left):
            left, right = right, left
            kind = _MIRRORED.get(kind, kind)
        variable = self.variables.get(_column(left) or "")
        return f"{self.value(left)} {_RELATIONS[kind]} {self.value(right, variable)}"

    def condition(self, node: ast.expr, nested: bool = False) -> str:
        """A whole condition. One that is `nested` in another gets any brackets that it needs."""
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            return " and ".join(map(self.comparison, sides, node.ops, sides[1:]))
        if isinstance(node, ast.BoolOp | ast.BinOp):
            parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
            joint = " and " if isinstance(node.op, ast.And | ast.BitAnd) else " or "
            text = joint.join(self.condition(part, nested=True) for part in parts)
            return f"({text})" if nested else text
        if isinstance(node, ast.UnaryOp):
            text = self.condition(node.operand)
            if isinstance(node.operand, ast.Call) and text.endswith(" is blank"):
                return text.removesuffix("blank") + "known"
            return f"it is not the case that ({text})"
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "missing":
            return f"{self.value(node.args[0])} is blank"
        return f"{self.value(node)} is true"


def condition_in_words(text: str, variables: Mapping[str, Variable]) -> str:
    """'age in months is at least 12' for ``b19 >= 12``.

    `Expression` must have accepted the text.
    """
    return _Words(variables).condition(ast.parse(as_python(text.strip()), mode="eval").body)
