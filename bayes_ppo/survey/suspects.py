"""Values that may not be what they seem. Every column that affects a result comes through here.

Each remedy adds to what the specification already calls missing, so that it can be copied as it is.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem, ProblemWarning, listing
from bayes_ppo.files import words
from bayes_ppo.files.column import Column
from bayes_ppo.files.times import run_together_format
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Code
from bayes_ppo.survey.outliers import looks_like_a_code, outlying, outlying_codes, outlying_weights
from bayes_ppo.survey.variables import Variable, is_plain_word, values_of

_WRITTEN_BY_PROGRAMS = {".", "nan", "NaN", "<NA>", "NaT", "##N/A##"}
_TWO_LETTERS = re.compile("[A-Z]{2}")
_MOST_CODES = 10
_LARGE_PART = 0.2
_MOST_NUMBERED_LEVELS = 10
_MOST_COMPARED = 30


@dataclass(frozen=True)
class Screen:
    """The checks of one column.

    Attributes
    ----------
    present
        The rows that have a value. Each value is judged against all of them.
    counted
        Those among them that affect the result. Only these are reported.
    declared
        What the specification calls missing in this column. An empty list vouches for every value,
        and None means that it says nothing.
    is_in_data
        Whether `missing=` can name it. It cannot name an array that was passed as `by=`.
    """

    column: Column
    present: Bools
    counted: Bools
    declared: tuple[object, ...] | None
    is_in_data: bool = True

    @classmethod
    def of(cls, spec: Spec, column: Column, used: Bools | bool = True) -> "Screen":
        """The screen of a column, of which only some rows may be `used`."""
        declared = spec.missing.get(column.name)
        present = ~(column.absent | column.matches(declared or ()))
        return cls(column, present, present & used, declared)

    def problem(self, message: str, serious: bool = False) -> Problem:
        """A finding about this column."""
        if serious:
            return Problem("outlying_values", message, column=self.column.name)
        return Problem("suspect_codes", message, column=self.column.name)

    def _missing(self, values: Iterable[object]) -> str:
        if not self.is_in_data:
            return f"make {listing(values)} blank"
        return f"missing={{{self.column.name!r}: {[*(self.declared or ()), *values]}}}"

    def if_real(self) -> str:
        """How to vouch for a value. That would undo any codes that are declared already."""
        if self.declared or not self.is_in_data:
            return ""
        return f" If it is real, say so: {self._missing([])}."

    def blanks(self, is_outcome: bool = False) -> Iterator[Problem]:
        """Words that were taken as missing, and may be something else."""
        column = self.column
        has_categories = any(words.yes_or_no(word) is None for word in column.words)
        for word, count in column.blanked.items():
            if word in _WRITTEN_BY_PROGRAMS or word in (self.declared or ()):
                continue
            if word.startswith("#"):
                yield self.problem(
                    f"In {column.name}, {count:,} cells hold the spreadsheet error {word}, and "
                    "were taken as missing. If a look-up failed, mend it; if not, say so with "
                    f"{self._missing([word])}."
                )
            elif has_categories and not is_outcome:
                yield self.problem(
                    f"In {column.name}, {count:,} cells hold {word!r} among other words, and were "
                    'taken as missing. If it is a real category, keep it with read={"blanks": []}. '
                    f"If it is not, say so: {self._missing([word])}."
                )

    def _is_known_as_real(self, value: float) -> bool:
        """Whether it has a meaningful label, and was passed over when others were declared."""
        label = self.column.value_labels.get(value)
        return bool(self.declared and label and not words.is_unknown(label))

    def labelled_codes(self) -> list[float]:
        """The numbers whose label says that they are no answer, or names a reserved code."""
        column = self.column
        values = column.distinct(self.present & ~np.isnan(column.numbers))
        plain = [value for value in values if value not in column.value_labels]
        codes = []
        for value in values:
            label = column.value_labels.get(value)
            if label is None:
                continue
            is_apart = not plain or not min(plain) <= value <= max(plain)
            is_reserved = looks_like_a_code(value) and is_apart and abs(value) > 9
            is_reserved &= str(value) not in label
            if words.is_unknown(label) or (is_reserved and not self._is_known_as_real(value)):
                codes.append(value)
        return codes

    def codes(
        self,
        values: Floats,
        usual: Floats | None = None,
        find: Callable[[Floats], Iterable[float]] = outlying,
    ) -> Iterator[Problem]:
        """Numbers that probably stand for no answer, or are mistakes.

        Parameters
        ----------
        values
            The column as numbers.
        usual
            More values of the same variable, to judge these against.
        find
            Picks the values that lie far out.
        """
        if self.declared == () or not self.counted.any():
            return
        column = self.column
        labelled = self.counted & column.where(self.labelled_codes())
        if labelled.any():
            yield self.problem(
                f"{column.name} is used as a number, but {int(labelled.sum()):,} rows hold the "
                f"labelled codes {column.show(labelled)}. If they are not real values, declare "
                f"them: {self._missing(column.distinct(labelled))}.{self.if_real()}"
            )

        judged = np.append(values[self.present], [] if usual is None else usual)
        outliers = list(find(judged))
        if usual is not None:
            is_new = self.present & ((values < usual.min()) | (values > 1.5 * usual.max()))
            outliers += filter(looks_like_a_code, np.unique(values[is_new]))
        outliers = [value for value in outliers if not self._is_known_as_real(value)]
        far = self.counted & np.isin(values, outliers)
        if not far.any():
            return
        rest = judged[~np.isin(judged, outliers)]
        decides_slope = bool(judged.std() > 2 * rest.std())
        if not (decides_slope or (far & ~labelled).any()):
            return
        found = column.distinct(far)
        others = "" if (column.codes[far] >= 0).any() else f" ({rest.min():g} to {rest.max():g})"
        message = (
            f"{column.name} is {listing(found)} in {column.locate(far)}, far from its other "
            f"values{others}."
        )
        if len(found) <= _MOST_CODES:
            message += f" If that is a code for no answer, declare it: {self._missing(found)}."
        message += " Correct any mistake."
        yield self.problem(message + self.if_real(), serious=decides_slope)

    def weights(self) -> Iterator[Problem]:
        """Codes among the weights, and weights so large that they must be mistakes."""
        yield from self.codes(self.column.numbers, find=outlying_weights)

    def audit_chances(self) -> Iterator[Problem]:
        """Chances so small that a few audited rows stand for nearly everyone."""

        if self.declared == () or not self.counted.any():
            return
        weights = 1 / np.where(self.counted, self.column.numbers, np.inf)
        far = np.isin(weights, outlying_weights(weights[self.counted]))
        if weights[far].sum() > _LARGE_PART * weights.sum():
            yield self.problem(
                f"{self.column.name} is {self.column.show(far)} in {self.column.locate(far)}, far "
                f"below the other chances of an audit. Correct any mistake.{self.if_real()}",
                serious=True,
            )

    def dates_as_numbers(self, values: Floats) -> Iterator[Problem]:
        """A number that is probably a date, such as 15032022."""
        numbers = values[self.counted]
        if self.declared != () and run_together_format(numbers):
            yield self.problem(
                f"{self.column.name} is used as a number, but {numbers[0]:.0f} looks like a date. "
                f"If it is one, save it as a date, such as 2020-12-31.{self.if_real()}"
            )

    def names_as_numbers(self) -> Iterator[Problem]:
        """A number in a formula that is probably an identifier, since it has leading zeros."""
        column = self.column
        if self.declared != () and column.padded:
            yield self.problem(
                f"{column.name} is used as a number, but {column.padded!r} looks like a code or a "
                f"date. If it is one, write C({column.name}).{self.if_real()}"
            )

    def numbers_as_names(self, variable: Variable) -> Iterator[Problem]:
        """A factor in a formula that is probably a number, which pandas turned into categories."""
        name = self.column.name
        count = sum(not isinstance(level, str) for level in variable.levels or ())
        if self.column.ordered_levels is not None and count > _MOST_NUMBERED_LEVELS:
            yield self.problem(
                f"{name} holds {count} different numbers as categories, so each gets its own "
                "coefficient. pandas reads a Stata or SPSS column so if it has any value label. "
                "For one slope, give the file's path in place of the frame, or convert the column "
                f"with pd.to_numeric. If they are categories, write C({name})."
            )

    def levels(self, variable: Variable) -> Iterator[Problem]:
        """Levels that stand for no answer, or that are damaged."""
        if self.declared == ():
            return
        column = self.column
        values = column.distinct(self.counted)
        unknown = [each for each in values if words.is_unknown(column.value_labels.get(each, each))]
        are_codes = all(_TWO_LETTERS.fullmatch(str(level)) for level in variable.levels or ())
        if unknown and not are_codes:
            coded = self.counted & column.where(unknown)
            yield self.problem(
                f"In {column.name}, {int(coded.sum()):,} rows hold {column.show(coded)}, which "
                "counts as a level like any other. To leave those rows out, declare it: "
                f"{self._missing(unknown)}.{self.if_real()}"
            )
        if damaged := [word for word in column.words if "\ufffd" in word and word in values]:
            yield self.problem(
                f"In {column.name}, {listing(map(repr, damaged))} has a damaged letter, and is a "
                "level of its own. If it should be another level, retype it."
            )

    def text_of(self, value: Code) -> Code:
        """A value's label, or else the value."""
        return self.column.value_labels.get(value, value)

    @property
    def answers(self) -> list[Code]:
        """The different values that count, less those that stand for no answer."""
        values = self.column.distinct(self.counted)
        return [value for value in values if not words.is_unknown(self.text_of(value))]

    def two_codings(self) -> Iterator[Problem]:
        """Levels that may be one level under two names, as after two rounds were stacked."""
        values = self.answers
        if self.declared == () or not 1 < len(values) <= _MOST_COMPARED:
            return
        numbers = [value for value in values if not isinstance(value, str)]
        texts = [value for value in values if is_plain_word(value)]
        pairs = [pair for pair in combinations(texts, 2) if words.say_the_same(*pair)]
        if len(numbers) > 1 and len(texts) > 1:
            pairs.append((numbers[0], texts[0]))
        if pairs:
            first, second = pairs[0]
            yield self.problem(
                f"{self.column.name} has both {first!r} and {second!r}, so it seems to be coded in "
                "two ways, and each value is a level of its own. Code every row in one way."
                f"{self.if_real()}"
            )

    def covariate(self, variable: Variable, as_names: bool) -> Iterator[Problem]:
        """Every check of a formula's column. `as_names` says that the user made it a factor."""
        if variable.levels is not None:
            yield from self.levels(variable)
            yield from self.two_codings()
            if not as_names:
                yield from self.numbers_as_names(variable)
            return
        values = values_of(self.column, self.present, variable)
        yield from self.codes(values, find=outlying_codes if as_names else outlying)
        if not as_names:
            yield from list(self.dates_as_numbers(values)) or self.names_as_numbers()


def warn_of(problems: Iterable[Problem]) -> None:
    """Raise as warnings the problems of a column that is read after the fit."""
    for problem in problems:
        warnings.warn(str(problem), ProblemWarning, stacklevel=2)
