"""Where the data come from."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import pandas as pd

from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files import archive, statistical
from bayes_ppo.files.column import Column, make_column
from bayes_ppo.files.frames import read_frame, read_parquet
from bayes_ppo.files.raw import CODE_STYLE, RawTable, Request
from bayes_ppo.files.spreadsheet import read_spreadsheet
from bayes_ppo.files.text import read_text
from bayes_ppo.spec.options import Reading

if TYPE_CHECKING:
    import polars


class _Format(NamedTuple):
    """A format's reader, and the options that it uses beyond the `_COMMON_OPTIONS`."""

    reader: Callable[[Path, Request], RawTable]
    options: tuple[str, ...]


_COMMON_OPTIONS = ("decimal", "blanks")
_TEXT = _Format(read_text, ("encoding", "header", "skip"))
_STATISTICAL = _Format(statistical.read_statistical, ("encoding",))
_SPREADSHEET = _Format(read_spreadsheet, ("sheet", "header", "skip"))
_PARQUET = _Format(read_parquet, ())
_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), _TEXT),
    **dict.fromkeys(statistical.READERS, _STATISTICAL),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), _SPREADSHEET),
    **dict.fromkeys((".parquet", ".pq"), _PARQUET),
}


def _is_polars_frame(data: object) -> "TypeGuard[polars.DataFrame]":
    """Tell one without importing polars, which may not be installed."""
    return type(data).__module__.startswith("polars") and hasattr(data, "to_pandas")


class Source:
    """A file or a frame, from which columns are read as they are needed.

    `inherited` options were stated for other data, so they count only where these leave a doubt.
    """

    def __init__(
        self, data: object, options: Reading | None = None, inherited: bool = False
    ) -> None:
        self.options = options or Reading()
        self._frame: pd.DataFrame | polars.DataFrame | None = None
        usable: tuple[str, ...] = ()
        if isinstance(data, str | os.PathLike):
            usable = self._open(Path(data), None if inherited else self.options.member)
        elif isinstance(data, pd.DataFrame):
            copies_on_write = not pd.__version__.startswith("2.")
            self._frame = data.copy(deep=not copies_on_write)
        elif _is_polars_frame(data):
            self._frame = data.clone()
        else:
            raise DataError(
                "data must be a pandas or polars frame or a file's path, not "
                f"{type(data).__name__}."
            )
        self._inherited_decimal = self.options.decimal if inherited else None
        if inherited:
            encoding = self.options.encoding if "encoding" in usable else None
            self.options = Reading(encoding, blanks=self.options.blanks)
        for name in self.options.given:
            if name not in (*usable, *_COMMON_OPTIONS):
                raise SpecError(
                    f"The read option {name!r} does not apply to these data. Remove it."
                )

    def _open(self, path: Path, member: str | None) -> tuple[str, ...]:
        """Find the file and its format, and return the further options that apply to it."""
        self._path = path.expanduser().absolute()
        if not self._path.is_file():
            raise DataError(f"There is no file {path}. Check the path.")
        self._name = archive.inner_name(self._path, _FORMATS, member)
        suffix = Path(self._name).suffix.lower()
        if suffix not in _FORMATS:
            endings = ", ".join([*_FORMATS, *archive.PACKED])
            raise DataError(f"Cannot tell the format of {path}. Use {endings}.")
        self._reader, usable = _FORMATS[suffix]
        self._modified_at = self._path.stat().st_mtime_ns
        return (*usable, "member") if path.suffix.lower() == ".zip" else usable

    def table(self, wanted: Sequence[str]) -> RawTable:
        """The wanted columns as they are stored."""
        return self._table(Request(list(dict.fromkeys(wanted)), self.options))

    def preview(self) -> RawTable:
        """The first rows of every column."""
        return self._table(Request(None, self.options))

    @property
    def is_file(self) -> bool:
        """Whether the data are a file's, and not a frame's."""
        return self._frame is None

    def read(
        self, wanted: Sequence[str], only_numbers: Collection[str] = ()
    ) -> tuple[dict[str, Column], RawTable]:
        """The wanted columns, and the table that they came from.

        A cell of the columns in `only_numbers`, such as weights, cannot list several answers.
        """
        raw = self.table(wanted)
        if self._inherited_decimal and raw.decimal in (None, CODE_STYLE):
            raw = replace(raw, decimal=self._inherited_decimal)
        columns = {
            name: make_column(raw, name, self.options, name in only_numbers) for name in raw.frame
        }
        return columns, raw

    def _table(self, request: Request) -> RawTable:
        raw = self._read_file(request) if self._frame is None else read_frame(self._frame, request)
        if not len(raw.frame):
            raise DataError("The data have no rows. Check the file or the filter that made them.")
        return raw

    def _read_file(self, request: Request) -> RawTable:
        if not self._path.is_file() or self._path.stat().st_mtime_ns != self._modified_at:
            raise DataError(f"{self._path.name} has changed since the model was built. Rebuild it.")
        try:
            with archive.unpacked(self._path, self._name) as path:
                raw = self._reader(path, request)
        except DataError:
            raise
        except MemoryError:
            raise DataError(
                f"There is not enough memory to read {self._path.name}. Save only the columns and "
                "rows that the model needs, or use a larger computer."
            ) from None
        except Exception as error:  # each library has its own error classes for a damaged file
            raise DataError(
                f"{self._path.name} cannot be read as a {Path(self._name).suffix} file ({error}). "
                "Check that it is complete, and that its ending matches its format."
            ) from error
        return replace(raw, frame=raw.frame.rename_axis(f"{raw.row_word}_in_file"))
