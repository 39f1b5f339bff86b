"""Rows that summarise the respondents, and are none themselves."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError
from bayes_ppo.files.column import Column
from bayes_ppo.files.layout import is_total

_LAST_ROWS = 6
_SORTED_RUN = 8
_COINCIDENCE = 1e-5
_SUMMARIES: dict[str, Callable[[Floats], float | np.number]] = {
    "sum": np.nansum,
    "mean": np.nanmean,
    "median": np.nanmedian,
    "minimum": np.nanmin,
    "maximum": np.nanmax,
    "standard deviation": lambda values: np.nanstd(values, ddof=1),
    "variance": lambda values: np.nanvar(values, ddof=1),
    "count": lambda values: np.sum(~np.isnan(values)),
}


def _is_sum(value: float, others: Floats) -> bool:
    if not value > 0 or (9 * np.abs(others[:1000]) > value).any():  # quick, and nearly always so
        return False
    total = np.nansum(others)
    large = np.count_nonzero(others > 0) >= 20 and total > 10 * np.nanmax(np.abs(others))
    return bool(large and abs(value - total) <= 1e-4 * total)


def _is_sorted(values: Floats, place: int) -> bool:
    """Whether the rows up to this one rise or fall steadily, so that it is bound to be extreme."""
    steps = np.diff(values[place - _SORTED_RUN : place + 1])
    steps = steps[~np.isnan(steps)]
    return bool((steps >= 0).all() or (steps <= 0).all())


def _chance_of_coincidence(columns: list[tuple[Floats, float]], place: int) -> float:
    """About how likely a respondent is to have this row's numbers, each within its rounding."""
    free = [(values, gap) for values, gap in columns if not _is_sorted(values, place)]
    alike = np.array([np.abs(values[:place] - values[place]) <= gap for values, gap in free])
    if len(free) < 2 or alike.all(axis=0).any():  # another respondent has the same
        return 1.0
    chances = np.maximum(alike.sum(axis=1), 1) / place
    # Columns that move together are one coincidence, not several.
    together = np.abs(np.corrcoef([np.nan_to_num(values[:place]) for values, _ in free])) > 0.7
    return float(np.prod(chances[~np.triu(together, 1).any(axis=0)]))


def _rounding(value: float) -> float:
    """Half a unit in a number's last decimal place."""
    _, _, decimals = np.format_float_positional(value).partition(".")
    return 0.5 * 10.0 ** -len(decimals) + 1e-9


def _summary_in(numbers: list[Floats], place: int) -> str | None:
    """The summary of the rows above that this row has in every column, if not by coincidence."""
    filled = [values for values in numbers if np.isfinite(values[place])]
    if len(filled) < 2:
        return None
    columns = [(values, _rounding(values[place])) for values in filled]
    for name, summary in _SUMMARIES.items():
        matches = all(
            abs(summary(values[:place]) - values[place]) <= gap for values, gap in columns
        )
        if matches and _chance_of_coincidence(columns, place) < _COINCIDENCE:
            return name
    return None


def _refusal(column: Column, row: int, reason: str) -> DataError:
    return DataError(
        f"{column.locate(np.arange(len(column.numbers)) == row).capitalize()} is a total or other "
        f"summary, not a respondent: {reason}. Remove it, or leave it out with subset= or "
        'read={"skip": [...]}.'
    )


def refuse_summary_rows(columns: Mapping[str, Column], used: Bools) -> None:
    """Refuse a first row that sums the others, or a last one that summarises them in any way."""
    rows = np.flatnonzero(used)
    numbers = [column.numbers[rows] for column in columns.values()]
    for column, values in zip(columns.values(), numbers, strict=True):
        for place in (0, *range(len(rows))[-3:]):
            code = column.codes[rows[place]]
            if _is_sum(values[place], values[:place] if place else values[1:]):
                raise _refusal(
                    column, rows[place], f"its {column.name!r} is the sum of the other rows"
                )
            lone_word = code == 0 and len(column.words) == np.sum(column.codes == 0) == 1
            if lone_word and is_total(column.words[0]):
                raise _refusal(column, rows[place], f"its {column.name!r} is {column.words[0]!r}")
    # The most varied column nearly always settles it, so that goes first.
    numbers.sort(key=lambda values: -len(np.unique(values[:200])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may be blank or constant
        for place in range(max(len(rows) - _LAST_ROWS, 20), len(rows)):
            name = _summary_in(numbers, place)
            if name:
                raise _refusal(
                    column, rows[place], f"each of its numbers is the {name} of those above"
                )
