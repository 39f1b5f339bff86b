"""Numbers written as text, with either decimal mark and with thousands separators."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_ppo.arrays import Floats

_MOST_ANSWERS = 40  # the most codes that a question with several answers is taken to have


def _number_pattern(decimal: str, thousands: str) -> str:
    """The regular expression for a number. Groups of two digits are India's: 12,34,567."""
    separator = f"[{thousands} '’]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{2,3}})*{separator}[0-9]{{3}}"
    mantissa = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return rf"[+-]?(?:{mantissa})(?:[eE][+-]?[0-9]+)?|[+-]?(?i:inf|infinity)"


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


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
    fits_point = ~np.isnan(parse_numbers(cells, "."))
    fits_comma = ~np.isnan(parse_numbers(cells, ","))
    some_need_point = (fits_point & ~fits_comma).any()
    some_need_comma = (fits_comma & ~fits_point).any()
    if some_need_point == some_need_comma:
        return None
    return "." if some_need_point else ","


def as_typed(numbers: Floats) -> Floats:
    """Single-precision numbers as the short decimals that they stand for: 999.9, not 999.90002."""
    shortest_text = pa.array(numbers.astype(np.float32)).cast(pa.string())
    return shortest_text.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _half_occur_alone(codes: set[str], cells: set[str]) -> bool:
    return len(codes & cells) >= len(codes) / 2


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
    if not lists:
        return False
    codes = {part for parts in lists for part in parts}
    are_few = len(codes) <= _MOST_ANSWERS and len(distinct) < 200
    return are_few and _half_occur_alone({parts[0] for parts in lists}, distinct)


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
    may_be_thousands = all(len(part) == 3 for parts in lists for part in parts[1:])
    if may_be_thousands:
        return all(len(parts[0]) == 3 for parts in lists) and _half_occur_alone(codes, distinct)
    # No decimal has two commas, or a padded whole part.
    if any(len(parts) > 2 or re.fullmatch("0[0-9]+", parts[0]) for parts in lists):
        return True
    # No list repeats an answer, or pads only its second.
    decimal_count = sum(first == second or second.startswith("0") for first, second in lists)
    if len(codes) > _MOST_ANSWERS or decimal_count > max(1, len(lists) / 15):
        return False
    only_quarters = {second for _, second in lists} <= {"5", "25", "75"}
    if mark == ",":
        return codes <= distinct and not only_quarters
    return mark == "." or not only_quarters or "5" in distinct
