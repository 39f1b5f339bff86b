"""Signs that rows or values are not what they seem."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, listing
from bayes_ppo.files import words
from bayes_ppo.files.column import Column, plain_number
from bayes_ppo.survey.variables import Variable, telling_labels

_LARGE_LOSS = 0.2
_WRITTEN_BY_PROGRAMS = {".", "nan", "NaN", "<NA>", "NaT"}
_CODE = re.compile("[A-Z]{2}")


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
                    column=name,
                )
            elif column.words and word not in _WRITTEN_BY_PROGRAMS | (set() if coded else {"NA"}):
                yield Problem(
                    "suspect_codes",
                    f"In {name}, {count:,} cells hold {word!r} among other words, and were taken "
                    'as missing. If it is a real category, keep it with read={"blanks": []}.',
                    column=name,
                )


def _far_above(values: Floats) -> Floats:
    """The values above a gap that is too wide for the column's own upper tail.

    Distances are from the lower quartile, on a log scale. The tail's usual step is Hill's estimate.
    """
    distances = np.sort(values) - np.quantile(values, 0.25)
    first = max(int(0.6 * len(values)), int(np.searchsorted(distances, 0, "right")))
    logs = np.log(distances[first:])
    for gap in np.flatnonzero(np.diff(logs) > np.log(2)):
        beyond, tail = (
            np.sort(values)[first + gap + 1 :],
            logs[: gap + 1][-max(len(values) // 20, 10) :],
        )
        distinct = np.unique(beyond)
        # A code for no answer is whole and repeats, where the largest of a skewed measure do not.
        repeated = (
            len(distinct) <= 3 and len(beyond) >= 3 * len(distinct) and not (distinct % 1).any()
        )
        limit = max(np.log(2 if repeated else 4), (3 if repeated else 10) * np.mean(tail - tail[0]))
        if logs[gap + 1] - logs[gap] > limit and (
            repeated or len(beyond) <= max(len(values) / 100, 3)
        ):
            return distinct
    return values[:0]


def outlying(values: Floats) -> Floats:
    """The values that lie far out from the rest of their column, or that alone are negative."""
    distinct = np.unique(values)
    negative = distinct[distinct < 0]
    alone = len(negative) <= 3 and len(distinct) > 20 and (negative % 1 == 0).all()
    steps = np.diff(distinct[len(negative) :]) if alone else np.ones(1)
    # A scale that simply runs on below zero, as temperatures do, has them one step apart.
    runs_on = len(negative) > 1 and (np.diff([*negative, 0]) == steps.min()).all()
    odd = negative if alone and not runs_on and np.sum(values < 0) > 2 else negative[:0]
    far = np.unique([*odd, *_far_above(values), *-_far_above(-values)])
    return far[far != 0]  # having none of something is an ordinary answer


def _suspect_numbers(column: Column, values: Floats, vouched_for: bool) -> Iterator[Problem]:
    name = column.name
    labelled = telling_labels(column, [v for v in column.value_labels if v in values])
    if labelled:
        coded = column.where(labelled)
        yield Problem(
            "suspect_codes",
            f"{name} is used as a number, but {int(coded.sum()):,} rows hold the labelled codes "
            f"{column.show(coded)}. If they are not real values, declare them: "
            f"missing={{{name!r}: {sorted(labelled)[-6:]}}}.",
            column=name,
        )
    if vouched_for:
        return
    if (far := np.isin(values, outlying(values))).any():
        codes, rest = [plain_number(value) for value in np.unique(values[far])], values[~far]
        message = (
            f"{name} is {listing(codes)} in {column.locate(far)}, far from its other values "
            f"({rest.min():g} to {rest.max():g}). If that is a code for no answer, declare it: "
            f"missing={{{name!r}: {codes[-6:]}}}. If it is real, say so: missing={{{name!r}: []}}."
        )
        if values.std() > 2 * rest.std():  # they would decide the slope
            yield Problem("outlying_values", message, column=name)
        elif not set(codes) <= set(labelled):
            yield Problem("suspect_codes", message, column=name)
    dated = pd.to_datetime(
        pd.Series(np.unique(values)[:500]).map("{:.10g}".format), format="%Y%m%d", errors="coerce"
    )
    if column.padded or (values.min() > 19_000_000 and dated.notna().all()):
        example = repr(column.padded) if column.padded else plain_number(values[0])
        yield Problem(
            "suspect_codes",
            f"{name} is used as a number, but {example} looks like a code or a date. If it is one, "
            f"write C({name}). If it is a number, say so: missing={{{name!r}: []}}.",
            column=name,
        )


def _suspect_levels(column: Column, variable: Variable) -> Iterator[Problem]:
    values, name = column.distinct(np.ones(len(column.codes), dtype=bool)), column.name
    unknown = [value for value in values if words.is_unknown(column.value_labels.get(value, value))]
    if unknown and not all(_CODE.fullmatch(str(level)) for level in variable.levels or ()):
        coded = column.where(unknown)
        yield Problem(
            "suspect_codes",
            f"In {name}, {int(coded.sum()):,} rows hold {column.show(coded)}, which gets its "
            "own coefficient like any other level. To leave those rows out, declare it: "
            f"missing={{{name!r}: {unknown}}}.",
            column=name,
        )
    if damaged := [word for word in column.words if "\ufffd" in word and word in values]:
        yield Problem(
            "suspect_codes",
            f"In {name}, {listing(map(repr, damaged))} has a damaged letter, and is a level of its "
            "own. If it should be another level, retype it.",
            column=name,
        )


def suspect_codes(
    column: Column, variable: Variable, values: Any, in_c: bool, vouched_for: bool
) -> Iterator[Problem]:
    """Values of a covariate that probably stand for something else.

    A column is `vouched_for` if the user has declared that it has no codes for a missing value.
    """
    if variable.levels is not None:
        return _suspect_levels(column, variable)
    return _suspect_numbers(column, values, vouched_for or in_c)
