"""Stata, SPSS, SAS, Excel and Parquet files, and frames."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ppo.errors import DataError, listing, suggestion
from bayes_ppo.files.names import header_score, locate, tidy
from bayes_ppo.files.numbers import as_typed
from bayes_ppo.files.raw import RawTable
from bayes_ppo.files.text import HEADER_SEARCH
from bayes_ppo.spec.options import Reading

STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def _special_missing(value: Any) -> Any:
    """pyreadstat gives Stata's and SAS's .a to .z as bare letters."""
    return f".{value.lower()}" if isinstance(value, str) else value


def _numeric_column(cells: pd.Series, single_precision: bool) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    letters = cells.notna() & numbers.isna()
    if single_precision:
        numbers = pd.Series(as_typed(numbers.to_numpy()), cells.index)
    return (
        numbers.astype(object).mask(letters, cells[letters].map(_special_missing))
        if letters.any()
        else numbers
    )


def read_statistical(path: Path, wanted: Sequence[str], options: Reading) -> RawTable:
    """Read a Stata, SPSS or SAS file with its labels and its declared missing values."""
    import pyreadstat

    suffix = path.suffix.lower()
    reader = getattr(pyreadstat, STATISTICAL[suffix])
    _, meta = reader(str(path), metadataonly=True, encoding=options.encoding)
    positions = locate(wanted, meta.column_names, path.name)
    stored = {name: meta.column_names[i] for name, i in positions.items()}
    keep_codes = {} if suffix == ".xpt" else {"user_missing": True}
    content, meta = reader(
        str(path), usecols=list(set(stored.values())), encoding=options.encoding, **keep_codes
    )
    if suffix == ".xpt" and path.stat().st_size % 80:
        raise DataError(f"{path.name} is cut short: it ends inside a record. Copy it again.")
    columns, value_labels = {}, {}
    for name, original in stored.items():
        columns[name] = content[original]
        value_labels[name] = meta.variable_value_labels.get(original, {})
        if meta.readstat_variable_types[original] != "string":
            single = meta.readstat_variable_types[original] == "float"
            columns[name] = _numeric_column(content[original], single)
            value_labels[name] = {_special_missing(k): v for k, v in value_labels[name].items()}
    return RawTable(
        pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(content) + 1)),
        labels={name: meta.column_names_to_labels.get(stored[name]) or "" for name in stored},
        value_labels=value_labels,
        missing_ranges={
            name: [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(original, [])]
            for name, original in stored.items()
        },
    )


def read_excel(path: Path, wanted: Sequence[str], options: Reading) -> RawTable:
    """Read the stated sheet, or the only one that has the wanted columns."""
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(str(path)) as book:
        if options.sheet is not None and options.sheet not in book.sheet_names:
            hint = suggestion(options.sheet, book.sheet_names)
            raise DataError(f"{path.name} has no sheet {options.sheet!r}. {hint}")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([options.sheet] if options.sheet else book.sheet_names)
        }
    scores = {
        (name, position): header_score(cells, wanted)
        for name, rows in sheets.items()
        for position, cells in enumerate(rows[:HEADER_SEARCH])
    }
    if not scores:
        raise DataError(f"{path.name} is empty. Check the path, or export the data again.")
    complete = list(
        dict.fromkeys(key[0] for key, score in scores.items() if score[0] == len(wanted))
    )
    if len(complete) > 1:
        raise DataError(
            f"Several sheets of {path.name} have the model's columns ({listing(complete)}). "
            f'Choose one: read={{"sheet": "{complete[0]}"}}.'
        )
    sheet, top = max(scores, key=scores.__getitem__)
    positions = locate(wanted, sheets[sheet][top], f"sheet {sheet!r} of {path.name}")
    rows = {
        number: [cells[i] for i in positions.values()]
        for number, cells in enumerate(sheets[sheet][top + 1 :], start=top + 2)
        if any(tidy(cell) for cell in cells)
    }
    frame = pd.DataFrame(list(rows.values()), list(rows), list(positions), dtype=object)
    return RawTable(frame, decimal=None)


def read_parquet(path: Path, wanted: Sequence[str], _options: Reading) -> RawTable:
    """Read only the wanted columns."""
    from pyarrow import parquet

    header = parquet.read_schema(path).names
    names = {header[i] for i in locate(wanted, header, path.name).values()}
    frame = parquet.read_table(path, columns=list(names)).to_pandas()
    frame = frame.reset_index() if set(frame.index.names) & names else frame
    return read_frame(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), wanted)


def read_frame(frame: Any, wanted: Sequence[str]) -> RawTable:
    """Take the wanted columns of a pandas or polars frame."""
    positions = locate(wanted, list(frame.columns), "the data")
    if not isinstance(frame, pd.DataFrame):
        frame = frame.select(list({frame.columns[i] for i in positions.values()})).to_pandas()
        positions = locate(wanted, list(frame.columns), "the data")
    labels = frame.attrs.get("variable_labels", {})
    return RawTable(
        frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1),
        labels={name: labels.get(frame.columns[i], "") for name, i in positions.items()},
    )
