"""pandas and polars frames, and Parquet files."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.layout import is_total, stands_out
from bayes_ppo.files.names import locate
from bayes_ppo.files.raw import RawTable, Request
from bayes_ppo.files.size import refuse_size


def read_parquet(path: Path, request: Request) -> RawTable:
    """Read only the wanted columns."""
    from pyarrow import dataset, parquet

    header = parquet.read_schema(path).names
    names = {header[i] for i in locate(request.wanted, header, path.name).values()}
    if (most := request.rows(len(names))) is None:
        refuse_size(path.name, 8 * len(names) * parquet.read_metadata(path).num_rows)
        frame = parquet.read_table(path, columns=list(names)).to_pandas()
    else:
        frame = dataset.dataset(path).head(most).to_pandas()
    frame = frame.reset_index() if set(frame.index.names) & names else frame
    return read_frame(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), request)


def read_frame(frame: Any, request: Request) -> RawTable:
    """Take the wanted columns of a pandas or polars frame."""
    positions = locate(request.wanted, list(frame.columns), "the data")
    if not isinstance(frame, pd.DataFrame):
        frame = frame.select(list({frame.columns[i] for i in positions.values()})).to_pandas()
        positions = locate(request.wanted, list(frame.columns), "the data")
    if request.wanted and len(frame):
        for j, cell in enumerate(frame.iloc[-1].tolist()):
            if is_total(cell) and stands_out(cell, frame.iloc[:, j].tolist()):
                raise DataError(
                    f"Row {frame.index[-1]} is a total ({cell!r}), not a respondent. Remove it."
                )
    labels = frame.attrs.get("variable_labels", {})
    return RawTable(
        frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1),
        labels={name: labels.get(frame.columns[i], "") for name, i in positions.items()},
    )
