"""Refusing an expression that would go by a column's codes where its writer sees the labels.

Stata's ``encode`` stores the doses "0" to "3" as 1 to 4, so ``doses >= 3`` has two readings.
"""

import ast
import re
from collections.abc import Mapping

from bayes_ppo.errors import SpecError, listing
from bayes_ppo.files import words
from bayes_ppo.survey.comparisons import Bound, Use, uses
from bayes_ppo.survey.expressions import OPERATORS, Expression, refuse_bare_dates
from bayes_ppo.survey.quoting import in_formula
from bayes_ppo.survey.variables import Variable

_NUMBER = re.compile(r"(?:^-)?\d+(?:\.\d+)?")
_NUMBER_WORDS = {"none": 0, "zero": 0, "one": 1, "once": 1, "two": 2, "twice": 2, "three": 3}
_NUMBER_WORDS |= {"four": 4, "five": 5, "six": 6, "seven": 7, "eight": 8, "nine": 9, "ten": 10}


def _with_digits(label: str) -> str:
    """'2 doses' for 'Two doses'."""
    first, space, rest = label.partition(" ")
    return f"{_NUMBER_WORDS.get(first.lower(), first)}{space}{rest}"


class _NumberedLabels:
    """The labels of a factor that show a number, such as "2018", "3 doses" or "15-19".

    Attributes
    ----------
    codes, numbers : dict
        Each such label's code, and the numbers that it shows.
    """

    def __init__(self, variable: Variable) -> None:
        self.name = in_formula(variable.name)
        answers = {
            label: code
            for label, code in variable.codes
            if isinstance(label, str) and not isinstance(code, str) and not words.is_unknown(label)
        }
        self._all_codes = list(answers.values())
        texts = {label: _with_digits(label) for label in answers}
        self.codes = {label: answers[label] for label in answers if _NUMBER.search(texts[label])}
        self.numbers = {
            label: list(map(float, _NUMBER.findall(texts[label]))) for label in self.codes
        }
        amounts = [
            label
            for label, numbers in self.numbers.items()
            if _NUMBER.match(texts[label]) and len(numbers) == 1
        ]
        self.are_amounts = len(amounts) == len(self.codes)
        differ = any(self.numbers[label][0] != code for label, code in self.codes.items())
        are_common = len(amounts) > 2 or 2 * len(self.codes) > len(answers)
        self.hide_codes = bool(variable.levels) and differ and are_common

    def is_ambiguous(self, bound: Bound) -> bool:
        """Whether a comparison may have meant the labels, and would then pick other rows."""
        holds = OPERATORS[bound.relation]
        by_code = [label for label, code in self.codes.items() if holds(code, bound.value)]
        if by_code == self.picked(bound):
            return False
        is_a_code = min(self._all_codes) - 1 <= bound.value <= max(self._all_codes) + 1
        shown = [number for numbers in self.numbers.values() for number in numbers]
        if bound.relation is ast.Eq:  # a number that is no code is matched with the labels
            return bound.value in self._all_codes and [bound.value] in self.numbers.values()
        if self.are_amounts:
            return not is_a_code or min(shown) <= bound.value <= max(shown)
        return not is_a_code or bound.value in shown

    def picked(self, bound: Bound) -> list[str]:
        """The labels whose first number meets a comparison."""
        holds = OPERATORS[bound.relation]
        return [label for label, numbers in self.numbers.items() if holds(numbers[0], bound.value)]

    def refusal(self, expression: Expression, remedy: str) -> SpecError:
        """The error, which shows the codes behind the labels."""
        pairs = listing(f"{label!r} as {code}" for label, code in self.codes.items())
        return SpecError(
            f"In {expression.text!r}, {self.name} could mean its labels or its codes, since the "
            f"file stores {pairs}. For the labels, {remedy}. For the codes, write I({self.name})."
        )


def _refuse_numbered_labels(expression: Expression, variable: Variable, use: Use) -> None:
    labels = _NumberedLabels(variable)
    if not labels.hide_codes:
        return
    if use.as_number and labels.are_amounts:
        raise labels.refusal(expression, "save the column as plain numbers")
    for match in [Bound(ast.Eq, value) for value in use.named if not isinstance(value, str)]:
        if labels.is_ambiguous(match):
            raise labels.refusal(
                expression, f"write each in quotes, as {labels.picked(match)[0]!r}"
            )
    for bounds in use.ranges:
        if any(map(labels.is_ambiguous, bounds)):
            picked = [
                label for label in labels.codes if all(label in labels.picked(b) for b in bounds)
            ]
            example = f", as in {labels.name} in {picked}" if picked else ""
            raise labels.refusal(expression, f"list those that you mean{example}")


def _refuse_reversed_truth(expression: Expression, variable: Variable, use: Use) -> None:
    """Where 1 is labelled "No", a column cannot stand for true or false by itself."""
    is_truth = use.as_condition or any(isinstance(value, bool) for value in use.named)
    for label, code in variable.codes if is_truth else ():
        if code in (0, 1) and words.yes_or_no(label) == 1 - code:
            raise SpecError(
                f"In {expression.text!r}, {variable.name} is used as true or false, but the file "
                f"stores {label!r} as {code}. Compare it with a label, as in "
                f"{in_formula(variable.name)} == {label!r}."
            )


def refuse_ambiguous_level(variable: Variable, value: float) -> None:
    """Refuse a number that is one level's code, and another's label."""
    labels = _NumberedLabels(variable)
    match = Bound(ast.Eq, value)
    if labels.hide_codes and labels.is_ambiguous(match):
        raise SpecError(
            f"In {variable.name}, {value:g} is the code of {variable.find_level(value)!r}, and not "
            f"of {labels.picked(match)[0]!r}. Give the label that you mean, in quotes."
        )


def refuse_misreadings(
    expression: Expression, variables: Mapping[str, Variable], is_subset: bool = False
) -> None:
    """Refuse an expression that would not be computed as it reads."""
    refuse_bare_dates(expression.text)
    for name, use in uses(expression, is_subset).items():
        _refuse_numbered_labels(expression, variables[name], use)
        _refuse_reversed_truth(expression, variables[name], use)
