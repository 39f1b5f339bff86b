"""The labels of results that have a row for each respondent, by which they are joined to data."""

import warnings
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from bayes_ppo.errors import DataError, ProblemWarning, listing
from bayes_ppo.files.column import name_rows
from bayes_ppo.files.source import Source


def _as_pandas_reads(cells: pd.Series, is_text_file: bool) -> pd.Series:
    """A column as pandas would give it, since that is what it will be joined to."""
    if is_text_file:
        cells = cells.astype(object).mask(cells == "")
        with suppress(ValueError):
            cells = pd.to_numeric(cells)
    if pd.api.types.is_float_dtype(cells) and (cells % 1 == 0).all():
        return cells.astype("int64")
    return cells


def identifiers(source: Source, names: Sequence[str]) -> pd.Index | None:
    """Each row's values in some of the data's own columns, if any are named."""
    if not names:
        return None
    raw = source.table(names)
    columns = [_as_pandas_reads(raw.frame[name], raw.row_word == "line") for name in names]
    return pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])


def require_distinct(ids: pd.Index, rows: pd.Index, row_word: str) -> None:
    """Refuse identifiers that are blank or shared. `rows` are what messages call those rows."""
    faults = {
        "is blank": ids.to_frame().isna().any(axis=1).to_numpy(),
        "repeats": ids.duplicated(keep=False),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise DataError(
                f"The id ({listing(ids.names)}) {fault} in {name_rows(rows[wrong], row_word)}. "
                "Give columns that together name each respondent, such as the cluster, the "
                "household and the line."
            )


def warn_of_file_rows() -> None:
    """Say that rows are labelled by their place in a file, which is not how pandas counts."""
    warnings.warn(
        "The index gives each respondent's line or row in the file, counted from 1. pandas counts "
        "respondents from 0, so a join on this index would give each a neighbour's values. Name "
        'the columns to join on, as in bp.Model(..., id=["cluster", "household", "line"]).',
        ProblemWarning,
        stacklevel=5,  # past the estimand and the public method, to the user's line
    )
