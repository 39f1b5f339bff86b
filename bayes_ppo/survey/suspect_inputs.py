"""Values that a subset or a recipe may not treat as its writer meant.

A value that an expression names is trusted: its writer has seen it.
"""

import ast
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem, listing
from bayes_ppo.files import words
from bayes_ppo.files.column import Column
from bayes_ppo.files.times import looks_like_a_date, run_together_format
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Code
from bayes_ppo.survey.comparisons import Use, uses
from bayes_ppo.survey.derived import input_variable
from bayes_ppo.survey.expressions import OPERATORS, Expression, column_name
from bayes_ppo.survey.outcomes import outcome_columns
from bayes_ppo.survey.outliers import outlying, outlying_codes
from bayes_ppo.survey.recipes import Recipes
from bayes_ppo.survey.suspects import Screen
from bayes_ppo.survey.variables import Variable, is_plain_word, values_of

_MOST_COMPARED = 100


@dataclass(frozen=True)
class _Input:
    """One column, as one expression reads it.

    Attributes
    ----------
    screen
        Its `counted` rows are those in the result.
    deciding
        The rows whose value matters. For a subset, those that it leaves out do too.
    named_anywhere
        The rows with a value that this or another expression in use names.
    """

    screen: Screen
    expression: Expression
    use: Use
    variable: Variable
    deciding: Bools
    named_anywhere: Bools

    @property
    def _column(self) -> Column:
        return self.screen.column

    @property
    def _named(self) -> Bools:
        return _rows_named(self._column, self.variable, self.use)

    @property
    def _unnamed(self) -> list[Code]:
        """The answers that no expression names."""
        return replace(self.screen, counted=self.deciding & ~self.named_anywhere).answers

    def _misread(self, message: str) -> Problem:
        return Problem("misread_values", message + self.screen.if_real(), column=self._column.name)

    def idle_names(self, rows: str) -> Iterator[Problem]:
        """Values that the expression names, and the column neither has nor has a label for."""
        if self.variable.is_date:
            return
        idle = [value for value in self.use.named if self.variable.find_level(value) is None]
        if idle:
            yield self.screen.problem(
                f"No {rows} has {listing(map(repr, idle))} in {self._column.name}, so nothing "
                f"matches it in {self.expression.text}. Check the spelling and the coding."
            )

    def two_codings(self) -> Iterator[Problem]:
        """Values that are passed over, though they seem to be a named one in another coding."""
        column = self._column
        if self.use.is_measured or self.variable.levels is None:
            return
        unnamed = self._unnamed
        named = column.distinct(self._named)
        missed = _of_another_kind(unnamed, named)
        if not missed and len(unnamed) <= _MOST_COMPARED:
            text_of = self.screen.text_of
            others = list(map(text_of, unnamed))
            is_same = (
                words.say_the_same if column.value_labels else partial(_repeats, others=others)
            )
            missed = [
                value
                for value in unnamed
                if any(is_same(text_of(value), text_of(each)) for each in named)
            ]
        if missed:
            rows = self.deciding & column.where(missed)
            yield self._misread(
                f"{column.name} seems to be coded in two ways. It is {column.show(rows)} in "
                f"{column.locate(rows)}, which {self.expression.text!r} does not name. Name those "
                "values too, or code every row in one way."
            )

    def words_taken_as_no(self) -> Iterator[Problem]:
        """Words behind an answer that become a no only because no recipe names them."""
        column = self._column
        if column.value_labels or self.use.is_measured or not self.use.named:
            return
        unclear = [
            value
            for value in filter(is_plain_word, self._unnamed)
            if not (words.lacks_it(value) or words.yes_or_no(value) or looks_like_a_date(value))
        ]
        if unclear and not self.use.is_negated:
            rows = self.deciding & column.where(unclear)
            yield self.screen.problem(
                f"In {column.name}, {int(rows.sum()):,} rows hold {column.show(rows)}, which no "
                f"recipe names. If any of that is a yes, add it.{self.screen.if_real()}"
            )

    def run_together_dates(self) -> Iterator[Problem]:
        """Dates such as 20220315 cannot be subtracted. They are in order if the year is first."""
        if not self.use.is_measured or self.variable.is_date:
            return
        numbers = self._column.numbers[self.screen.present]
        is_subtracted = _is_subtracted(self._column.name, self.expression)
        date_format = run_together_format(numbers, with_short_years=is_subtracted)
        if date_format is None:
            return
        thresholds = np.array([bound.value for bound in self.use.bounds])
        has_like_bounds = ((thresholds == 0) | (thresholds > np.median(numbers) / 2)).all()
        is_in_order = date_format.startswith("%Y") and has_like_bounds
        if is_subtracted or not is_in_order:
            yield self._misread(
                f"{self._column.name} looks like dates whose digits run together, such as "
                f"{np.sort(numbers)[len(numbers) // 2]:.0f}, but {self.expression.text!r} takes "
                "them as plain numbers. Save them as dates, such as 2020-12-31."
            )

    def _taken_in(self, values: Floats) -> Bools:
        """The rows whose number counts as a number, though the expression does not name it."""
        taken = np.full(len(values), self.use.is_open_ended)
        for bounds in self.use.ranges:
            within = [OPERATORS[bound.relation](values, bound.value) for bound in bounds]
            taken |= np.all(within, axis=0)
        return self.screen.counted & taken & ~self._named

    def codes(self) -> Iterator[Problem]:
        """Codes that are taken as numbers. That is serious, unless a label gives them a meaning."""
        column = self._column
        values = values_of(column, self.screen.present, self.variable)
        screen = replace(self.screen, counted=self._taken_in(values))
        if self.variable.is_date:
            yield from screen.codes(values, find=outlying)
            return
        meaningful = [
            code for code in screen.labelled_codes() if not words.is_unknown(screen.text_of(code))
        ]
        has_meaning = screen.counted & column.where(meaningful)
        others = replace(screen, counted=screen.counted & ~has_meaning)
        for problem in others.codes(values, find=outlying_codes):
            message = f"A subset or a derived column takes in doubtful values. {problem.message}"
            yield screen.problem(message, serious=True)
            return  # a labelled code may be far out too
        if (has_meaning & ~self.named_anywhere).any():
            yield screen.problem(
                f"{self.expression.text!r} takes {column.show(has_meaning)} in {column.name} as "
                f"plain numbers. If that is not meant, name them in it.{screen.if_real()}"
            )

    def unknown_levels(self) -> Iterator[Problem]:
        """Levels such as "don't know" that the expression passes over."""
        unnamed = replace(self.screen, counted=self.screen.counted & ~self.named_anywhere)
        yield from unnamed.levels(self.variable)


def _rows_named(column: Column, variable: Variable, use: Use) -> Bools:
    """The rows whose value an expression names."""
    if variable.is_date:
        return np.zeros(len(column.absent), dtype=bool)
    stored = dict(variable.codes) if variable.levels else {}
    levels = [level for level in map(variable.find_level, use.named) if level is not None]
    return column.where([stored.get(level, level) for level in levels])


def _of_another_kind(unnamed: list[Code], named: list[Code]) -> list[Code]:
    """Words among codes, codes among words, or either among dates. A word for no does no harm.

    One odd value, such as the grade "KG" among numbers, is no second coding.
    """
    others = [value for value in unnamed if not looks_like_a_date(value)]
    if named:
        named_kinds = set(map(is_plain_word, named))
        others = [value for value in others if is_plain_word(value) not in named_kinds]
    is_second_coding = len(others) > 1 if named else any(map(looks_like_a_date, unnamed))
    return [value for value in others if is_second_coding and not words.lacks_it(value)]


def _repeats(text: Code, named: Code, others: list[Code]) -> bool:
    """Whether a text is a `named` answer in other words. A bare yes or no has many other words."""
    said = words.yes_or_no(named)
    if said is None or words.yes_or_no(text) is not None or not isinstance(text, str):
        return words.say_the_same(text, named)
    if said == 0:
        return words.lacks_it(text)
    return words.opens_with(text) == 1 or any(words.negates(other, text) for other in others)


def _is_subtracted(name: str, expression: Expression) -> bool:
    """Whether a column itself is one side of a difference, or has a number added."""
    sums = [
        node
        for node in ast.walk(expression.tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    ]
    return any(name in (column_name(node.left), column_name(node.right)) for node in sums)


def suspect_inputs(
    spec: Spec,
    columns: Mapping[str, Column],
    wanted: Iterable[str],
    used: Bools | bool = True,
    subset: Expression | None = None,
    rows: str = "row",
) -> dict[str, list[Problem]]:
    """Screen what a subset reads, and the recipes behind some columns. Each column is told of once.

    Parameters
    ----------
    columns
        Those that are `wanted`, and all that they and the subset are made from.
    used
        The rows in the result.
    rows
        What a message calls a row.
    """
    recipes = Recipes(spec)
    expressions = [recipes[name] for name in recipes.behind(wanted)]
    choosing_rows = []
    if subset:
        expressions.append(subset)
        choosing_rows = [subset, *(recipes[name] for name in recipes.behind(subset.columns))]
    outcomes = outcome_columns(spec)
    making_outcomes = [recipes[name] for name in recipes.behind(outcomes)]

    inputs = []
    named = {name: np.zeros(len(column.absent), dtype=bool) for name, column in columns.items()}
    for expression in expressions:
        for name, use in uses(expression, expression is subset).items():
            is_a_copy = expression.is_a_column and expression is not subset
            if name in outcomes or is_a_copy:
                continue
            screen = Screen.of(spec, columns[name], used)
            variable = input_variable(screen.column, screen.present, use)
            deciding = screen.present if expression in choosing_rows else screen.counted
            named[name] |= _rows_named(screen.column, variable, use)  # in place, for all its inputs
            inputs.append(_Input(screen, expression, use, variable, deciding, named[name]))

    by_column: dict[str, list[Problem]] = {}
    for each in inputs:
        if each.screen.declared == ():
            continue
        found = [*each.idle_names(rows), *each.two_codings(), *each.run_together_dates()]
        if each.variable.levels is None:
            found += each.codes()
        elif each.expression is not subset or each.use.is_open_ended:
            found += each.unknown_levels()  # a subset that names its values leaves these out
        if not found and each.expression in making_outcomes:
            found += each.words_taken_as_no()
        name = each.screen.column.name
        by_column[name] = max(by_column.get(name, []), found, key=_gravity)
    return by_column


def _gravity(problems: list[Problem]) -> tuple[bool, bool]:
    return any(problem.serious for problem in problems), bool(problems)
