"""Values that may not be what they seem. Every column that affects a result comes through here.

Each remedy adds to what the specification already calls missing, so that it can be copied as it is.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem, ProblemWarning, listing
from bayes_ppo.files import words
from bayes_ppo.files.column import Column, plain_number
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.outcomes import outcome_columns
from bayes_ppo.survey.outliers import looks_like_a_code, outlying
from bayes_ppo.survey.variables import Variable, describe, values_of

_WRITTEN_BY_PROGRAMS = {".", "nan", "NaN", "<NA>", "NaT", "##N/A##"}
_TWO_LETTERS = re.compile("[A-Z]{2}")
_MOST_CODES = 10
_MOST_NUMBERED_LEVELS = 10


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

    def _problem(self, message: str, serious: bool = False) -> Problem:
        if serious:
            return Problem("outlying_values", message, column=self.column.name)
        return Problem("suspect_codes", message, column=self.column.name)

    def _missing(self, values: Iterable[object]) -> str:
        if not self.is_in_data:
            return f"make {listing(values)} blank"
        return f"missing={{{self.column.name!r}: {[*(self.declared or ()), *values]}}}"

    def _if_real(self) -> str:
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
                yield self._problem(
                    f"In {column.name}, {count:,} cells hold the spreadsheet error {word}, and "
                    "were taken as missing. If a look-up failed, mend it; if not, say so with "
                    f"{self._missing([word])}."
                )
            elif has_categories and not is_outcome:
                yield self._problem(
                    f"In {column.name}, {count:,} cells hold {word!r} among other words, and were "
                    'taken as missing. If it is a real category, keep it with read={"blanks": []}. '
                    f"If it is not, say so: {self._missing([word])}."
                )

    def _is_known_as_real(self, value: float) -> bool:
        """Whether it has a meaningful label, and was passed over when others were declared."""
        label = self.column.value_labels.get(value)
        return bool(self.declared and label and not words.is_unknown(label))

    def _labelled_codes(self) -> list[float]:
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
        self, values: Floats, usual: Floats | None = None, skewed: bool = False
    ) -> Iterator[Problem]:
        """Numbers that probably stand for no answer.

        Parameters
        ----------
        values
            The column as numbers.
        usual
            More values of the same variable, to judge these against.
        skewed
            Whether real values may lie far out too, so that only those like a code are reported.
        """
        if self.declared == () or not self.counted.any():
            return
        column = self.column
        labelled = self.counted & column.where(self._labelled_codes())
        if labelled.any():
            yield self._problem(
                f"{column.name} is used as a number, but {int(labelled.sum()):,} rows hold the "
                f"labelled codes {column.show(labelled)}. If they are not real values, declare "
                f"them: {self._missing(column.distinct(labelled))}.{self._if_real()}"
            )

        judged = np.append(values[self.present], [] if usual is None else usual)
        outliers = [value for value in outlying(judged) if looks_like_a_code(value) or not skewed]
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
        found = [plain_number(value) for value in np.unique(values[far])]
        message = (
            f"{column.name} is {listing(found)} in {column.locate(far)}, far from its other values "
            f"({rest.min():g} to {rest.max():g})."
        )
        if len(found) <= _MOST_CODES and not column.words:
            message += f" If that is a code for no answer, declare it: {self._missing(found)}."
        else:
            message += " Correct any that are mistakes."
        yield self._problem(message + self._if_real(), serious=decides_slope)

    def names_as_numbers(self, values: Floats) -> Iterator[Problem]:
        """A number in a formula that is probably an identifier or a date."""
        if self.declared == ():
            return
        column = self.column
        digits = pd.Series(np.unique(values)[:500]).map("{:.10g}".format)
        dates = pd.to_datetime(digits, format="%Y%m%d", errors="coerce")
        if column.padded or (values.min() > 19_000_000 and dates.notna().all()):
            example = repr(column.padded) if column.padded else plain_number(values[0])
            yield self._problem(
                f"{column.name} is used as a number, but {example} looks like a code or a date. If "
                f"it is one, write C({column.name}).{self._if_real()}"
            )

    def numbers_as_names(self, variable: Variable) -> Iterator[Problem]:
        """A factor in a formula that is probably a number, which pandas turned into categories."""
        name = self.column.name
        count = sum(not isinstance(level, str) for level in variable.levels or ())
        if self.column.ordered_levels is not None and count > _MOST_NUMBERED_LEVELS:
            yield self._problem(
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
            yield self._problem(
                f"In {column.name}, {int(coded.sum()):,} rows hold {column.show(coded)}, which "
                "counts as a level like any other. To leave those rows out, declare it: "
                f"{self._missing(unknown)}.{self._if_real()}"
            )
        if damaged := [word for word in column.words if "\ufffd" in word and word in values]:
            yield self._problem(
                f"In {column.name}, {listing(map(repr, damaged))} has a damaged letter, and is a "
                "level of its own. If it should be another level, retype it."
            )

    def condition(self, variable: Variable) -> Iterator[Problem]:
        """Every check of what a subset or a derived column reads. A code as a number is serious."""
        if variable.levels is not None:
            yield from self.levels(variable)
            return
        for problem in self.codes(values_of(self.column, self.present, variable), skewed=True):
            yield self._problem(
                f"A subset or a derived column takes in doubtful values. {problem.message}",
                serious=True,
            )
            return  # a labelled code may be far out too

    def covariate(self, variable: Variable, as_names: bool) -> Iterator[Problem]:
        """Every check of a formula's column. `as_names` says that the user made it a factor."""
        if variable.levels is not None:
            yield from self.levels(variable)
            if not as_names:
                yield from self.numbers_as_names(variable)
            return
        values = values_of(self.column, self.present, variable)
        yield from self.codes(values, skewed=as_names)
        if not as_names:
            yield from self.names_as_numbers(values)


def suspect_values(
    spec: Spec,
    columns: dict[str, Column],
    used: Bools,
    variables: dict[str, Variable],
    as_names: set[str],
    subset: Expression | None,
    recipes: list[Expression],
) -> Iterator[Problem]:
    """Screen the blanks, the weights, the covariates, and what the expressions read.

    `recipes` are those of the derived columns. `as_names` are the covariates that the user made
    factors.
    """
    outcomes = outcome_columns(spec)
    for name, column in columns.items():
        yield from Screen.of(spec, column).blanks(is_outcome=name in outcomes)
    if spec.design and spec.design.weights:
        weights = columns[spec.design.weights].take(used)
        yield from Screen.of(spec, weights).codes(weights.numbers, skewed=True)

    by_column = {}
    for name, variable in variables.items():
        screen = Screen.of(spec, columns[name].take(used))
        by_column[name] = list(screen.covariate(variable, name in as_names))
    for expression in [*filter(None, [subset]), *recipes]:
        # A subset that names its values leaves out a "don't know", but a recipe makes a no of it.
        for name in expression.open_ended if expression is subset else expression.columns:
            if by_column.get(name) or name in outcomes:
                continue
            screen = Screen.of(spec, columns[name], used)
            variable = describe(screen.column, screen.present, as_factor=True)
            if name in expression.open_ended or variable.levels is not None:
                by_column[name] = list(screen.condition(variable))
    for problems in by_column.values():
        yield from problems


def warn_of(problems: Iterable[Problem]) -> None:
    """Raise as warnings the problems of a column that is read after the fit."""
    for problem in problems:
        warnings.warn(str(problem), ProblemWarning, stacklevel=2)
