"""Stata, SPSS and SAS files."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.encoding import is_mostly_utf8, require_known
from bayes_ppo.files.names import locate
from bayes_ppo.files.numbers import as_typed
from bayes_ppo.files.raw import MissingRange, RawTable, Request
from bayes_ppo.files.times import clock_text

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_OLD_STATA_MISSING = 2.0**333  # a double's missing value, up to format 105
_XPORT_RECORD_BYTES = 80
_DAY = 86_400.0
_Value = TypeVar("_Value")


class _TimeFormat(NamedTuple):
    """Display formats that mark a value as a date or a time, and the seconds in its unit."""

    pattern: str
    unit: float
    time_alone: bool = False


class _Calendar(NamedTuple):
    """The day from which a program counts, and its formats in the order to try them."""

    epoch: str
    formats: tuple[_TimeFormat, ...]


_STATA = _Calendar(
    "1960-01-01",
    (
        _TimeFormat(
            r"%-?t[cC][^DNYCJMdnlm]*[Hh]{2}.*(?<![DNY])|%-?t[cC](MM|mm):(SS|ss).*",
            unit=1e-3,
            time_alone=True,
        ),
        _TimeFormat(r"%-?t[cC].*", unit=1e-3),
        _TimeFormat(r"%-?t?d.*", unit=_DAY),
    ),
)
_SPSS = _Calendar(
    "1582-10-14",
    (
        _TimeFormat(r"[DM]?TIME[\d.]*", unit=1.0, time_alone=True),
        _TimeFormat(r"([AEJS]?DATE|DATETIME|YMDHMS)[\d.]*", unit=1.0),
    ),
)
_SAS = _Calendar(
    "1960-01-01",
    (
        _TimeFormat(
            r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|NLTIME|[EB]8601T[MZ]|IS8601TM)[\d.]*",
            unit=1.0,
            time_alone=True,
        ),
        _TimeFormat(
            r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|([EB]|IS)8601D[TNZX])[\d.]*", unit=1.0
        ),
        _TimeFormat(
            r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[A-Z]?|WEEKDAT[EX]|WORDDAT[EX]|NLDATE|JULIAN|MONYY"
            r"|([EB]|IS)8601DA)[\d.]*",
            unit=_DAY,
        ),
    ),
)
_CALENDARS = {".dta": _STATA, ".sav": _SPSS, ".zsav": _SPSS, ".sas7bdat": _SAS, ".xpt": _SAS}


def _special_missing(value: _Value) -> _Value | str:
    """pyreadstat gives Stata's and SAS's .a to .z as bare letters."""
    return f".{value.lower()}" if isinstance(value, str) else value


def _time_writer(suffix: str, display: str | None) -> Callable[[float], str] | None:
    """If a display format marks a date or a time, the function that writes a value as text."""
    calendar = _CALENDARS[suffix]
    matching = [form for form in calendar.formats if re.fullmatch(form.pattern, display or "")]
    if not matching:
        return None
    time_format = matching[0]
    epoch = np.datetime64(calendar.epoch, "s")

    def write(value: float) -> str:
        seconds = value * time_format.unit
        # A whole date-time may be displayed as its time of day.
        if time_format.time_alone and abs(seconds) < 365 * _DAY:
            return clock_text(seconds)
        moment = epoch + np.timedelta64(round(seconds), "s")
        return str(moment).removesuffix("T00:00:00").replace("T", " ")

    return write


def _times_as_text(
    cells: pd.Series, write: Callable[[float], str], missing: list[MissingRange]
) -> pd.Series:
    """The `missing` values are blanked now, since they could not be told once they are text."""
    numbers = pd.to_numeric(cells, errors="coerce")
    for low, high in missing:
        numbers = numbers.mask(numbers.between(low, high))
    return numbers.map({number: write(number) for number in numbers.dropna().unique()})


def _is_old_stata(path: Path) -> bool:
    """A Stata file's first byte was the number of its format, in these formats."""
    with path.open("rb") as file:
        return path.suffix.lower() == ".dta" and 102 <= file.read(1)[0] <= 105


def _numeric_column(cells: pd.Series, single_precision: bool, old_stata: bool) -> pd.Series:
    """A column's numbers, with any special missing values among them as text such as '.a'."""
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    letters = cells.notna() & numbers.isna()
    if single_precision:
        numbers = pd.Series(as_typed(numbers.to_numpy()), cells.index)
    if old_stata:
        numbers = numbers.mask(numbers == _OLD_STATA_MISSING)
    if letters.any():
        return numbers.astype(object).mask(letters, cells[letters].map(_special_missing))
    return numbers


class _Decoder:
    """Turns strings into text, if they were read `as_bytes`: as Latin-1, one letter a byte.

    Attributes
    ----------
    has_guessed : bool
        Whether some string was not in the `stated` encoding or, without one, in UTF-8.
    """

    def __init__(self, stated: str | None, as_bytes: bool) -> None:
        self.stated = stated
        self.as_bytes = as_bytes
        self.has_guessed = False

    def __call__(self, value: _Value) -> _Value | str:
        if not self.as_bytes or not isinstance(value, str) or value.isascii():
            return value
        content = value.encode("latin-1")
        try:
            return content.decode(self.stated or "utf-8")
        except UnicodeDecodeError:
            if not self.stated and is_mostly_utf8(content):
                return content.decode("utf-8", "replace")
            self.has_guessed = True
            return content.decode(self.stated or "cp1252", "replace")

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of any guess."""
        if not self.has_guessed:
            return ()
        if self.stated:
            return (f"Some text is not {self.stated}, and has � in place of a character.",)
        return (
            "Some text is not UTF-8 and was read as Western European (Windows-1252). If labels "
            'look wrong, state it: read={"encoding": "cp1250"}.',
        )


def _read(path: Path, request: Request, as_bytes: bool) -> RawTable:
    """Read the file. The library decodes its text, unless that is read `as_bytes`."""
    import pyreadstat

    suffix = path.suffix.lower()
    reader = getattr(pyreadstat, READERS[suffix])
    options = {"encoding": "ISO-8859-1" if as_bytes else None, "disable_datetime_conversion": True}
    _, metadata = reader(str(path), metadataonly=True, **options)
    header = metadata.column_names
    # The header has its own decoder, so that a guess at an unwanted name earns no note.
    decode_name = _Decoder(request.options.encoding, as_bytes)
    positions = locate(request.wanted, [decode_name(name) for name in header], path.name)
    stored_names = {name: header[position] for name, position in positions.items()}

    if suffix != ".xpt":
        options["user_missing"] = True
    content, metadata = reader(
        str(path),
        usecols=list(set(stored_names.values())) if request.wanted else None,
        row_limit=request.rows(len(stored_names)) or 0,
        **options,
    )
    if suffix == ".xpt" and path.stat().st_size % _XPORT_RECORD_BYTES:
        raise DataError(f"{path.name} is cut short: it ends inside a record. Copy it again.")
    old_stata = _is_old_stata(path)

    decode = _Decoder(request.options.encoding, as_bytes)
    columns = {}
    labels = {}
    value_labels = {}
    missing_ranges = {}
    for name, stored in stored_names.items():
        cells = content[stored]
        kind = metadata.readstat_variable_types[stored]
        labels[name] = decode(metadata.column_names_to_labels.get(stored) or "")
        read_code = decode if kind == "string" else _special_missing
        value_labels[name] = {
            read_code(code): decode(label)
            for code, label in metadata.variable_value_labels.get(stored, {}).items()
        }
        missing_ranges[name] = [
            MissingRange(decode(ends["lo"]), decode(ends["hi"]))
            for ends in metadata.missing_ranges.get(stored, [])
        ]
        if kind == "string":
            # The library decodes Stata's long strings itself. They have no fixed width.
            if suffix != ".dta" or metadata.variable_storage_width[stored]:
                cells = cells.map({text: decode(text) for text in cells.unique()})
        elif request.wanted:  # a first look at thousands of columns does without this
            cells = _numeric_column(cells, kind == "float", old_stata)
            write = _time_writer(suffix, metadata.original_variable_types.get(stored))
            if write:
                cells = _times_as_text(cells, write, missing_ranges.pop(name))
        columns[name] = cells
    return RawTable(
        pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(content) + 1)),
        labels=labels,
        value_labels=value_labels,
        missing_ranges=missing_ranges,
        notes=decode.notes,
    )


def read_statistical(path: Path, request: Request) -> RawTable:
    """Read a file with its labels and its declared missing values.

    The library gives up at one bad byte anywhere, so text is decoded here, string by string,
    unless the file names its encoding and keeps to it.
    """
    import pyreadstat

    if request.options.encoding:
        require_known(request.options.encoding)
    elif path.suffix.lower() not in (".dta", ".xpt"):
        try:
            return _read(path, request, as_bytes=False)
        except (pyreadstat.ReadstatError, UnicodeDecodeError):
            pass  # if the file is damaged, the second reading says so
    return _read(path, request, as_bytes=True)
