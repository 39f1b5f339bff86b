"""A subset's condition in words, for readers who have not seen the file."""

import ast
from collections.abc import Mapping

from bayes_ppo.errors import series, without_capital
from bayes_ppo.survey.comparisons import Comparison, all_required
from bayes_ppo.survey.expressions import Expression, column_name, function_name, junction, negated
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
_SIGNS: dict[type[ast.operator], str] = {
    ast.Add: "+",
    ast.Sub: "−",
    ast.Mult: "×",
    ast.Div: "/",
    ast.Pow: "to the power",
    ast.BitAnd: "and",
    ast.BitOr: "or",
}


def _is_range(least: Comparison, most: Comparison) -> bool:
    """Whether they give the two ends of one value."""
    is_one_value = ast.dump(least.left) == ast.dump(most.left)
    return is_one_value and least.relation is ast.GtE and most.relation is ast.LtE


class _Words:
    """Puts each part of a checked condition into words."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.variables = variables

    def value(self, node: ast.expr, of: Variable | None = None) -> str:
        """A column by its label, and a code by its label in the variable that it is `of`."""
        name = column_name(node)
        if name:
            label = self.variables[name].label
            return name if label == name else without_capital(label)
        if isinstance(node, ast.List | ast.Tuple):
            return series([self.value(item, of) for item in node.elts], "or")
        if isinstance(node, ast.Constant):
            level = of.find_level(node.value) if of and of.levels else None
            return str(node.value if level is None else level)
        if isinstance(node, ast.BinOp):
            sign = _SIGNS[type(node.op)]
            return f"{self._operand(node.left)} {sign} {self._operand(node.right)}"
        if isinstance(node, ast.Call):
            return f"{function_name(node)}({', '.join(map(self.value, node.args))})"
        return ast.unparse(node)

    def _operand(self, node: ast.expr) -> str:
        if isinstance(node, ast.BinOp):
            return f"({self.value(node)})"
        if isinstance(node, ast.Compare):
            return f"({self.condition(node)})"
        return self.value(node)

    def _bound(self, comparison: Comparison) -> str:
        variable = self.variables.get(column_name(comparison.left) or "")
        return self.value(comparison.right, variable)

    def _clause(self, part: ast.expr) -> str:
        """A condition that is neither a comparison nor joined by "and"."""
        joined = junction(part)
        if joined:
            return " or ".join(self.condition(each, nested=True) for each in joined.parts)
        opposite = negated(part)
        if isinstance(opposite, ast.Call) and function_name(opposite) == "missing":
            return f"{self.value(opposite.args[0])} is known"
        if opposite:
            return f"it is not the case that ({self.condition(opposite)})"
        if isinstance(part, ast.Call) and function_name(part) == "missing":
            return f"{self.value(part.args[0])} is blank"
        return f"{self.value(part)} is true"

    def condition(self, node: ast.expr, nested: bool = False) -> str:
        """A whole condition. One that is `nested` in another gets any brackets that it needs."""
        parts = all_required(node)
        clauses: list[str] = []
        for previous, part in zip([None, *parts], parts, strict=False):
            if isinstance(part, ast.expr):
                needs_brackets = len(parts) > 1 and junction(part)
                clauses.append(f"({self._clause(part)})" if needs_brackets else self._clause(part))
            elif isinstance(previous, Comparison) and _is_range(previous, part):
                span = f"from {self._bound(previous)} to {self._bound(part)}"
                clauses[-1] = f"{self.value(part.left)} is {span}"
            else:
                relation = _RELATIONS[part.relation]
                clauses.append(f"{self.value(part.left)} {relation} {self._bound(part)}")
        text = " and ".join(clauses)
        return f"({text})" if nested and len(clauses) > 1 else text


def condition_in_words(condition: Expression, variables: Mapping[str, Variable]) -> str:
    """'age in months is from 12 to 23' for ``b19 >= 12 and b19 <= 23``."""
    return _Words(variables).condition(condition.tree)
