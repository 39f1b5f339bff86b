"""Signs that rows or values are not what they seem."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, Problem, listing
from bayes_ppo.files import words
from bayes_ppo.files.column import Column, plain_number
from bayes_ppo.files.layout import is_total
from bayes_ppo.survey.variables import Variable

_LARGE_LOSS = 0.2
_CODE = re.compile("[A-Z]{2}")


def _is_sum(value: float, others: Floats) -> bool:
    if not value > 0 or (9 * np.abs(others[:1000]) > value).any():  # quick, and nearly always so
        return False
    total = np.nansum(others)
    large = np.count_nonzero(others > 0) >= 20 and total > 10 * np.nanmax(np.abs(others))
    return bool(large and abs(value - total) <= 1e-4 * total)


def refuse_total_row(columns: Mapping[str, Column], used: Bools) -> None:
    """Refuse a first or last row that holds the sum of the others, in any format."""
    rows = np.flatnonzero(used)
    for column in columns.values():
        numbers = column.numbers[rows]
        for place in (0, *range(len(rows))[-3:]):
            row, others = rows[place], numbers[:place] if place else numbers[1:]
            summed = _is_sum(column.numbers[row], others)
            word = column.words[column.codes[row]] if column.codes[row] >= 0 else ""
            alone = is_total(word) and np.count_nonzero(column.codes == column.codes[row]) == 1
            if summed or (alone and len(column.words) == 1):
                raise DataError(
                    f"{column.locate(np.arange(len(used)) == row).capitalize()} is a total, not a "
                    f"respondent: its {column.name!r} is "
                    f"{'the sum of the other rows' if summed else repr(word)}. Remove it, or leave "
                    'it out with subset= or read={"skip": [...]}.'
                )


def lost_rows(causes: Mapping[str, int], eligible: int, kept: int) -> Iterator[Problem]:
    """A large share of the rows lost, with the columns that lack a value most often."""
    if eligible - kept >= _LARGE_LOSS * eligible:
        worst = sorted((name for name in causes if causes[name]), key=lambda name: -causes[name])
        yield Problem(
            "rows_lost",
            f"{eligible - kept:,} of {eligible:,} rows ({1 - kept / eligible:.0%}) were left out, "
            "for want of a usable value in "
            f"{listing(f'{name} ({causes[name]:,})' for name in worst)}. The estimates describe "
            "the rest only. Check how those columns were read, drop one from the formulas, or "
            "say whom the question was for with subset=.",
        )


def doubtful_blanks(columns: Mapping[str, Column]) -> Iterator[Problem]:
    """Words that were taken as missing, and may be something else."""
    for name, column in columns.items():
        coded = column.words and all(_CODE.fullmatch(word) for word in column.words)
        for word, count in column.blanked.items():
            if word.startswith("#"):
                yield Problem(
                    "suspect_codes",
                    f"In {name}, {count:,} cells hold the spreadsheet error {word}, and were taken "
                    f"as missing. If a look-up failed, mend it; if not, say so with "
                    f"missing={{{name!r}: [{word!r}]}}.",
                )
            elif word == "NA" and coded:
                yield Problem(
                    "suspect_codes",
                    f"In {name}, {count:,} cells hold 'NA' among other two-letter codes, and were "
                    'taken as missing. To keep them, use read={"blanks": []}.',
                )


def suspect_codes(
    columns: Mapping[str, Column], variables: Mapping[str, Variable]
) -> Iterator[Problem]:
    """Values of a covariate that probably stand for no answer."""
    for name, variable in variables.items():
        column = columns[name]
        if variable.levels is None:
            if (coded := column.where(list(column.value_labels))).any():
                codes = [plain_number(code) for code in np.unique(column.numbers[coded])]
                yield Problem(
                    "suspect_codes",
                    f"{name} is used as a number, but {int(coded.sum()):,} rows hold the labelled "
                    f"codes {column.show(coded)}. If they are not real values, declare them: "
                    f"missing={{{name!r}: {codes[-6:]}}}.",
                )
            continue
        values = column.distinct(np.ones(len(column.codes), dtype=bool))
        unknown = [
            value for value in values if words.is_unknown(column.value_labels.get(value, value))
        ]
        if unknown and not all(_CODE.fullmatch(str(level)) for level in variable.levels):
            coded = column.where(unknown)
            yield Problem(
                "suspect_codes",
                f"In {name}, {int(coded.sum()):,} rows hold {column.show(coded)}, which gets its "
                "own coefficient like any other level. To leave those rows out, declare it: "
                f"missing={{{name!r}: {unknown}}}.",
            )
