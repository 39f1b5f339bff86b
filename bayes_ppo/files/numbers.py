"""Numbers written as text, with either decimal mark and with thousands separators."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_ppo.arrays import Floats

_MOST_ANSWERS = 40
_PATTERNS = {
    mark: rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}"
    rf"(?:[{group} '’][0-9]{{2,3}})*[{group} '’][0-9]{{3}})"
    rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?|[+-]?(?i:inf|infinity)"
    for mark, group in ((".", ","), (",", "."))
}


def parse_numbers(cells: pd.Series, decimal: str) -> Floats:
    """Each cell's number under one decimal mark, or NaN. The cells are already trimmed."""
    cells = cells.str.replace("−", "-").str.replace("[\u00a0\u202f\u2009]", " ", regex=True)
    # A whole number too long for a double is an identifier, and rounding would merge two of them.
    fits = cells.str.fullmatch(_PATTERNS[decimal]) & ~cells.str.fullmatch("[0-9]{16,}")
    plain = cells[fits].str.replace("[, '’]" if decimal == "." else "[. '’]", "", regex=True)
    numbers = np.full(len(cells), np.nan)
    numbers[fits.to_numpy()] = plain.str.replace(",", ".").astype("float64[pyarrow]").to_numpy()
    return numbers


def decimal_shown(cells: pd.Series) -> str | None:
    """The only decimal mark that the cells give clear evidence of, if there is one."""
    point, comma = (~np.isnan(parse_numbers(cells, mark)) for mark in ".,")
    only_point, only_comma = (point & ~comma).any(), (comma & ~point).any()
    return None if only_point == only_comma else "." if only_point else ","


def as_typed(numbers: Floats) -> Floats:
    """Single-precision numbers as the short decimals that they stand for: 999.9, not 999.90002."""
    return (
        pa.array(numbers.astype(np.float32))
        .cast(pa.string())
        .cast(pa.float64())
        .to_numpy(False, True)
    )


def groups_answers(cells: pd.Series) -> bool:
    """Whether what look like thousands, as in '1 888', may as well be the codes of two answers.

    They may if there are few different parts, and the first parts also occur alone.
    """
    distinct = set(cells.unique())
    lists = [
        re.split("[, ]", cell)
        for cell in distinct
        if re.fullmatch(r"\d{1,3}([, ][1-9]\d\d)+", cell)
    ]
    firsts = {parts[0] for parts in lists}
    few = len({part for parts in lists for part in parts}) <= _MOST_ANSWERS and len(distinct) < 200
    return bool(lists) and few and len(firsts & distinct) >= len(firsts) / 2


def lists_answers(cells: pd.Series, mark: str | None) -> bool:
    """Whether the commas in a column, as in 1,3, may join the codes of several answers.

    `mark` is the decimal mark that the rest of the file shows, if any. A column of decimals soon
    shows itself, by cells such as 2,2 and 3,0 or by halves alone.
    """
    distinct = set(cells.unique())
    lists = [re.split(", ?", cell) for cell in distinct if "," in cell]
    codes = {part for parts in lists for part in parts}
    if not lists or any("." in cell[1:] for cell in distinct):
        return False
    if not all(re.fullmatch("[0-9]{1,3}", code) for code in codes):
        return False
    if all(len(part) == 3 for parts in lists for part in parts[1:]):  # or thousands
        return (
            all(len(parts[0]) == 3 for parts in lists) and len(codes & distinct) >= len(codes) / 2
        )
    if any(len(parts) > 2 or re.fullmatch("0[0-9]+", parts[0]) for parts in lists):
        return True
    telling = sum(whole == part or part.startswith("0") for whole, part in lists)
    if len(codes) > _MOST_ANSWERS or (telling > 1 and telling > len(lists) / 15):
        return False
    halves = {part for _, part in lists} <= {"5", "25", "75"}
    if mark == ",":
        return codes <= distinct and not halves
    return mark == "." or not halves or "5" in distinct
