"""pandas and polars frames, and Parquet files."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.layout import is_total, stands_out
from bayes_ppo.files.names import locate
from bayes_ppo.files.raw import RawTable, Request
from bayes_ppo.files.size import refuse_size

if TYPE_CHECKING:
    import polars

_BYTES_PER_CELL = 8


def read_parquet(path: Path, request: Request) -> RawTable:
    """Read only the wanted columns."""
    from pyarrow import dataset, parquet

    header = parquet.read_schema(path).names
    names = {header[i] for i in locate(request.wanted, header, path.name).values()}
    most_rows = request.rows(len(names))
    if most_rows is None:
        refuse_size(path.name, _BYTES_PER_CELL * len(names) * parquet.read_metadata(path).num_rows)
        frame = parquet.read_table(path, columns=list(names)).to_pandas()
    else:
        frame = dataset.dataset(path).head(most_rows).to_pandas()
    if set(frame.index.names) & names:  # pandas has restored a wanted column as the index
        frame = frame.reset_index()
    return read_frame(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), request)


def _refuse_total(frame: pd.DataFrame) -> None:
    """Refuse a last row that is labelled as a total."""
    for position, cell in enumerate(frame.iloc[-1].tolist()):
        if is_total(cell) and stands_out(cell, frame.iloc[:, position].tolist()):
            raise DataError(
                f"Row {frame.index[-1]} is a total ({cell!r}), not a respondent. Remove it."
            )


def read_frame(frame: "pd.DataFrame | polars.DataFrame", request: Request) -> RawTable:
    """Take the wanted columns of a pandas or polars frame."""
    positions = locate(request.wanted, list(frame.columns), "the data")
    if not isinstance(frame, pd.DataFrame):
        frame = frame.select(list({frame.columns[i] for i in positions.values()})).to_pandas()
        positions = locate(request.wanted, list(frame.columns), "the data")
    if request.wanted and len(frame):
        _refuse_total(frame)
    labels = frame.attrs.get("variable_labels", {})
    return RawTable(
        frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1),
        labels={name: labels.get(frame.columns[i], "") for name, i in positions.items()},
    )
