"""Formulas: formulaic parses the terms and encodes them, and `Expression` computes the values."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode
from formulaic.transforms import TRANSFORMS

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import DataError, SpecError, listing, suggestion
from bayes_ppo.files.column import name_rows, plain_number
from bayes_ppo.files.names import fold
from bayes_ppo.survey.evaluation import AsFactor, evaluate
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.quoting import quote_names
from bayes_ppo.survey.variables import Variable

MOST_CHARACTERS = 10_000
MOST_TERMS = 2_000
MOST_ORDER = 8
MOST_LEVELS = 500
MOST_COLUMNS = 1_000
MOST_CELLS = 400_000_000


def _nodes(root: ASTNode) -> list[ASTNode]:
    """Every node of a formula's tree, each before its parts.

    It does not recurse, since a long sum is a deep tree.
    """
    nodes = [root]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    return nodes


def _symbol(node: ASTNode) -> str | None:
    """A node's operator, unless it is a leaf."""
    return node.operator.symbol if hasattr(node, "operator") else None


def _count_terms(root: ASTNode, text: str) -> float:
    """An upper bound on the terms that formulaic would form, found without forming them."""
    counts: dict[int, float] = {}
    for node in reversed(_nodes(root)):
        sizes = [counts[id(part)] for part in getattr(node, "args", ())]
        symbol = _symbol(node)
        if symbol is None:
            count = 1.0
        elif symbol in ("+", "-", "/", "in"):
            count = sum(sizes)
        elif symbol in ("*", ":"):
            count = math.prod(sizes) + (sum(sizes) if symbol == "*" else 0)
        elif symbol in ("**", "^"):
            power = getattr(node.args[1], "token", "")
            if not (power.isdecimal() and 1 <= float(power) <= MOST_ORDER):
                raise SpecError(f"In {text!r}, a power must be a number from 1 to {MOST_ORDER}.")
            if sizes[0] == 1:
                raise SpecError(
                    f"In {text!r}, a bare power means interactions, so it would do nothing. "
                    f"Write I({node.args[0]}**{power})."
                )
            count = sizes[0] ** int(power)
        else:
            raise SpecError(
                f"{symbol!r} is not allowed in {text!r}. List the covariates only, as in "
                '"age + sex"; outcomes go in reported= and validated=, and districts in groups=.'
            )
        counts[id(node)] = min(count, 1e9)
    return counts[id(root)]


def _refuse_idle_removals(root: ASTNode, text: str) -> None:
    """A minus sign that takes nothing away was meant as something else."""
    for node in _nodes(root):
        if _symbol(node) == "-":
            *before, removed = (set(part.to_terms()) for part in node.args)
            idle = sorted({str(term) for term in removed.difference(*before)} - {"0", "1"})
            if idle:
                raise SpecError(
                    f"{text[:200]!r} takes away {listing(idle)}, which is not in it. A minus sign "
                    "removes a term: it gives no range of columns, so list them with +. Put a name "
                    "that has a dash in `backticks`, and a difference in I(a - b)."
                )


class ParsedFormula:
    """A formula's terms, and the checked expression behind each of their factors."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise SpecError(f"A formula may have {MOST_CHARACTERS:,} characters. Shorten it.")
        self.text = " ".join(text.strip().removeprefix("~").strip().splitlines())
        text = quote_names(self.text, only_in_calls=True)
        try:
            tree = DefaultFormulaParser().get_ast(text)
            if _count_terms(tree, text) > MOST_TERMS:
                raise SpecError(
                    f"{text[:80]!r} expands to over {MOST_TERMS:,} terms. Use fewer interactions."
                )
            self.terms = Formula(text)
            self._tree = tree
            _refuse_idle_removals(tree, text)
        except (FormulaicError, SyntaxError, RecursionError, MemoryError) as error:
            reason = str(error).partition("\n")[0]
            reason += " For varying intercepts use groups=." if "|" in text else ""
            raise SpecError(f"Cannot read the formula {text[:200]!r}: {reason}") from None
        self.expressions: dict[str, Expression] = {}
        for term in self.terms:
            if len(term.factors) > MOST_ORDER:
                raise SpecError(f"The term {term} joins over {MOST_ORDER} variables. Use fewer.")
            for factor in term.factors:
                if factor.eval_method.value != "literal" and factor.expr not in self.expressions:
                    lookup = factor.eval_method.value == "lookup"
                    expression = Expression(f"Q({factor.expr!r})" if lookup else factor.expr)
                    if not expression.columns:
                        raise SpecError(f"The term {factor.expr} uses no column. Remove it.")
                    self.expressions[factor.expr] = expression
        for factor in (factor for term in self.terms for factor in term.factors):
            if factor.expr in self.expressions:
                factor.eval_method = "lookup"  # so that formulaic never evaluates anything
        self.columns = self._columns_of(self.expressions)

    def multiplied_by_themselves(self) -> Iterator[str]:
        """Each factor written as in `age:age` or `age*age`, which formulaic reads as `age`."""
        for node in _nodes(self._tree):
            if _symbol(node) not in ("*", ":", "/"):
                continue
            left, right = (
                {str(factor) for term in side.to_terms() for factor in term.factors}
                for side in node.args
            )
            repeated = (left & right) - {"1"}
            if repeated and min(len(left), len(right)) == 1:
                yield from repeated & self.expressions.keys()

    def _columns_of(self, factors: Iterable[str]) -> list[str]:
        used = [self.expressions[name].columns for name in factors if name in self.expressions]
        return list(dict.fromkeys(column for columns in used for column in columns))

    def matrix(
        self, frame: pd.DataFrame, variables: dict[str, Variable], state: dict[str, Any]
    ) -> tuple[Floats, list[str], list[list[str]]]:
        """The regressors, their names, and the data columns behind each.

        An empty `state` learns the levels, knots and centres; a filled one reuses them.
        """
        if not self.expressions:
            constant = len(self.terms)
            return np.ones((len(frame), constant)), ["Intercept"] * constant, [[]] * constant
        values = {}
        widths = {}
        for name, expression in self.expressions.items():
            value = evaluate(expression, frame, variables, state.setdefault("transforms", {}))
            if isinstance(value, AsFactor | pd.Categorical):
                levels = state.setdefault("levels", {})
                source = variables[expression.columns[0]]
                values[name] = _encode(name, value, levels, frame.index, source)
                widths[name] = len(levels[name])
            else:
                values[name] = value if hasattr(value, "__formulaic_metadata__") else 1.0 * value
                parts = np.array(list(value.values())).T if isinstance(value, dict) else value
                finite = np.isfinite(np.asarray(parts, float).reshape(len(frame), -1))
                widths[name] = finite.shape[1]
                if not finite.all():
                    raise DataError(
                        f"{name} is not a finite number in {name_rows(frame.index[~finite.all(1)])}"
                        ". Change the term (log1p allows zeros), or leave those rows "
                        "out with subset=."
                    )
        self._refuse_size(widths, len(frame))
        specification = ModelSpec(formula=self.terms, output="numpy", na_action="ignore")
        encoded = specification.get_model_matrix(
            pd.DataFrame(index=range(len(frame))), context=values
        )
        term_variables = [
            self._columns_of(factor.expr for factor in term.factors)
            for term, positions in encoded.model_spec.term_indices.items()
            for _ in positions
        ]
        return (
            np.asarray(encoded, dtype=float),
            list(encoded.model_spec.column_names),
            term_variables,
        )

    def _refuse_size(self, widths: dict[str, int], rows: int) -> None:
        sizes = {
            str(term): math.prod(widths.get(factor.expr, 1) for factor in term.factors)
            for term in self.terms
        }
        total = sum(sizes.values())
        widest = max(sizes, key=sizes.__getitem__)
        if total > MOST_COLUMNS or total * rows > MOST_CELLS:
            raise SpecError(
                f"The formula makes up to {total:,} columns on {rows:,} rows ({sizes[widest]:,} "
                f"from {widest}). The limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells."
                " Use fewer terms or levels."
            )


def _encode(
    name: str,
    value: AsFactor | pd.Categorical,
    known: dict[str, list[Any]],
    rows: pd.Index,
    source: Variable,
) -> Any:
    """A factor with its levels fixed, ready for formulaic."""
    factor = value if isinstance(value, AsFactor) else AsFactor(value)
    values = pd.Categorical(factor.values).remove_unused_categories()
    if values.categories.dtype.kind == "f":
        values = values.rename_categories(
            pd.Index(map(plain_number, values.categories), dtype=object)
        )
    if name not in known:
        count = len(values.categories)
        if count > min(MOST_LEVELS, max(len(rows) / 2, 20)):
            raise SpecError(
                f"{name} has {count:,} levels on {len(rows):,} rows; the limit is {MOST_LEVELS}, "
                "or half the rows. Remove it if it is an identifier; for districts use groups=."
            )
        if count < 2:
            raise DataError(
                f"{name} is constant: it is {listing(values.categories)} on every row used. "
                "Remove it from the formula."
            )
        known[name] = values.categories.tolist()
    levels = known[name]
    unseen = ~values.isin(levels)
    if unseen.any():
        raise DataError(
            f"{name} is {listing(pd.unique(values[unseen]))} in {name_rows(rows[unseen])}, which "
            f"the fit never saw. Recode to a level that it did see: {listing(levels, 12)}."
        )
    options = []
    base = factor.contrast.base
    if base is not None:
        keys = (fold(source.find_level(base)), fold(base))
        options = [level for key in keys for level in levels if fold(level) == key][:1]
        if not options:
            hint = suggestion(base, map(str, levels))
            raise SpecError(f"{name} has no level {base!r}. {hint}")
    series = pd.Series(values.set_categories(pd.Index(levels, dtype=object)))
    return TRANSFORMS["C"](series, TRANSFORMS[factor.contrast.kind](*options), levels=levels)


parse_formula = lru_cache(maxsize=64)(ParsedFormula)
