"""Numbers written as text, with either decimal mark and with thousands separators."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_ppo.arrays import Floats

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
