"""Where the data come from."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files import binary
from bayes_ppo.files.column import Column, make_column
from bayes_ppo.files.raw import CODE_STYLE, RawTable
from bayes_ppo.files.text import read_text
from bayes_ppo.spec.options import Reading

_Reader = Callable[[Path, Sequence[str], Reading], RawTable]
# Each ending's reader, and the options that the reader uses.
_FORMATS: dict[str, tuple[_Reader, tuple[str, ...]]] = {
    **dict.fromkeys(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ".gz"), (read_text, ("encoding", "decimal"))
    ),
    **dict.fromkeys(binary.STATISTICAL, (binary.read_statistical, ("encoding", "decimal"))),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), (binary.read_excel, ("sheet", "decimal"))),
    **dict.fromkeys((".parquet", ".pq"), (binary.read_parquet, ("decimal",))),
}


class Source:
    """A file or a frame, from which columns are read as they are needed.

    `inherited` options were stated for other data, so they count only where these leave a doubt.
    """

    def __init__(self, data: Any, options: Reading | None = None, inherited: bool = False) -> None:
        self._options = options or Reading()
        self._frame: Any = None
        usable: tuple[str, ...] = ("decimal",)
        if isinstance(data, str | os.PathLike):
            self._path = Path(data).expanduser().absolute()
            if not self._path.is_file():
                raise DataError(f"There is no file {data}. Check the path.")
            if self._path.suffix.lower() not in _FORMATS:
                raise DataError(f"Cannot tell the format of {data}. Use {', '.join(_FORMATS)}.")
            self._reader, usable = _FORMATS[self._path.suffix.lower()]
            self._stamp = self._path.stat().st_mtime_ns
        elif isinstance(data, pd.DataFrame):
            self._frame = data.copy(deep=False)  # copy-on-write keeps later edits out
        elif type(data).__module__.startswith("polars") and hasattr(data, "to_pandas"):
            self._frame = data.clone()
        else:
            raise DataError(
                "data must be a pandas or polars frame or a file's path, not "
                f"{type(data).__name__}."
            )
        self._fallback = self._options.decimal if inherited else None
        if inherited:
            self._options = Reading(self._options.encoding if "encoding" in usable else None)
        for name, value in vars(self._options).items():
            if value is not None and name not in usable:
                raise SpecError(
                    f"The read option {name!r} does not apply to these data. Remove it."
                )

    def read(self, wanted: Sequence[str]) -> tuple[dict[str, Column], RawTable]:
        """The wanted columns, and the table that they came from."""
        wanted = list(dict.fromkeys(wanted))
        raw = (
            self._read_file(wanted)
            if self._frame is None
            else binary.read_frame(self._frame, wanted)
        )
        if not len(raw.frame):
            raise DataError("The data have no rows. Check the file or the filter that made them.")
        if self._fallback and raw.decimal in (None, CODE_STYLE):
            raw = replace(raw, decimal=self._fallback)
        return {name: make_column(raw, name, self._options.decimal) for name in wanted}, raw

    def _read_file(self, wanted: Sequence[str]) -> RawTable:
        if not self._path.is_file() or self._path.stat().st_mtime_ns != self._stamp:
            raise DataError(f"{self._path.name} has changed since the model was built. Rebuild it.")
        try:
            return self._reader(self._path, wanted, self._options)
        except (DataError, MemoryError):
            raise
        except Exception as error:  # each library has its own error classes for a damaged file
            raise DataError(
                f"{self._path.name} cannot be read as a {self._path.suffix} file ({error}). Check "
                "that it is complete, and that its ending matches its format."
            ) from error
