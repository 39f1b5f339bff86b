"""Stata, SPSS and SAS files."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files.encoding import is_mostly_utf8, require_known
from bayes_ppo.files.names import locate
from bayes_ppo.files.numbers import as_typed
from bayes_ppo.files.raw import RawTable, Request
from bayes_ppo.files.times import clock_text

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_OLD_STATA_MISSING = 2.0**333  # a double's missing value, up to format 105
_DAY = 86_400.0
# Display formats, by what a value counts: whether it is a time alone, and its unit in seconds.
_STATA_TIMES = (
    (r"%-?t[cC][^DNYCJMdnlm]*[Hh]{2}.*(?<![DNY])|%-?t[cC](MM|mm):(SS|ss).*", True, 1e-3),
    (r"%-?t[cC].*", False, 1e-3),
    (r"%-?t?d.*", False, _DAY),
)
_SPSS_TIMES = (
    (r"[DM]?TIME[\d.]*", True, 1.0),
    (r"([AEJS]?DATE|DATETIME|YMDHMS)[\d.]*", False, 1.0),
)
_SAS_TIMES = (
    (r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|NLTIME|[EB]8601T[MZ]|IS8601TM)[\d.]*", True, 1.0),
    (r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|([EB]|IS)8601D[TNZX])[\d.]*", False, 1.0),
    (
        r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[A-Z]?|WEEKDAT[EX]|WORDDAT[EX]|NLDATE|JULIAN|MONYY|([EB]|IS)8601DA)[\d.]*",
        False,
        _DAY,
    ),
)


def _special_missing(value: Any) -> Any:
    """pyreadstat gives Stata's and SAS's .a to .z as bare letters."""
    return f".{value.lower()}" if isinstance(value, str) else value


def _time_writer(suffix: str, display: str | None) -> Callable[[float], str] | None:
    """If a display format marks a date or a time, the function that writes a value as text."""
    spss = suffix.endswith("sav")
    formats = _STATA_TIMES if suffix == ".dta" else _SPSS_TIMES if spss else _SAS_TIMES
    found = next((f for f in formats if re.fullmatch(f[0], display or "")), None)
    if found is None:
        return None
    _, time_alone, unit = found
    epoch = np.datetime64("1582-10-14" if spss else "1960-01-01", "s")

    def write(value: float) -> str:
        # A whole date-time may be displayed as its time of day.
        if time_alone and abs(value * unit) < 365 * _DAY:
            return clock_text(value * unit)
        return (
            str(epoch + np.timedelta64(round(value * unit), "s"))
            .removesuffix("T00:00:00")
            .replace("T", " ")
        )

    return write


def _numeric_column(cells: pd.Series, single_precision: bool, old_stata: bool) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    letters = cells.notna() & numbers.isna()
    if single_precision:
        numbers = pd.Series(as_typed(numbers.to_numpy()), cells.index)
    if old_stata:
        numbers = numbers.mask(numbers == _OLD_STATA_MISSING)
    if letters.any():
        return numbers.astype(object).mask(letters, cells[letters].map(_special_missing))
    return numbers


def _decoder(stated: str | None, guessed: list[str]) -> Callable[[Any], Any]:
    """The function that turns bytes, which were read as Latin-1, into text. It fills `guessed`."""

    def decode(text: Any) -> Any:
        if not isinstance(text, str) or text.isascii():
            return text
        content = text.encode("latin-1")
        try:
            return content.decode(stated or "utf-8")
        except UnicodeDecodeError:
            if not stated and is_mostly_utf8(content):
                return content.decode("utf-8", "replace")
            guessed.append(text)
            return content.decode(stated or "cp1252", "replace")

    return decode


def _read(path: Path, request: Request, as_bytes: bool) -> RawTable:
    import pyreadstat

    suffix = path.suffix.lower()
    reader, stated = getattr(pyreadstat, READERS[suffix]), request.options.encoding
    guessed: list[str] = []
    decode = _decoder(stated, guessed) if as_bytes else lambda text: text
    options = {"encoding": "ISO-8859-1" if as_bytes else None, "disable_datetime_conversion": True}
    header = reader(str(path), metadataonly=True, **options)[1].column_names
    positions = locate(request.wanted, [decode(name) for name in header], path.name)
    stored = {name: header[i] for name, i in positions.items()}
    options |= {} if suffix == ".xpt" else {"user_missing": True}
    some = list(set(stored.values())) if request.wanted else None
    content, meta = reader(
        str(path), usecols=some, row_limit=request.rows(len(stored)) or 0, **options
    )
    if suffix == ".xpt" and path.stat().st_size % 80:
        raise DataError(f"{path.name} is cut short: it ends inside a record. Copy it again.")
    with path.open("rb") as file:
        old_stata = suffix == ".dta" and 102 <= file.read(1)[0] <= 105

    guessed.clear()
    columns, value_labels, ranges = {}, {}, {}
    for name, original in stored.items():
        cells, kind = content[original], meta.readstat_variable_types[original]
        code = decode if kind == "string" else _special_missing
        given = meta.variable_value_labels.get(original, {})
        value_labels[name] = {code(key): decode(label) for key, label in given.items()}
        ranges[name] = [
            (decode(r["lo"]), decode(r["hi"])) for r in meta.missing_ranges.get(original, [])
        ]
        if kind == "string":
            # The library decodes Stata's long strings itself. They have no fixed width.
            if suffix != ".dta" or meta.variable_storage_width[original]:
                cells = cells.map({text: decode(text) for text in cells.unique()})
        elif request.wanted:  # a first look at thousands of columns does without this
            cells = _numeric_column(cells, kind == "float", old_stata)
            if write := _time_writer(suffix, meta.original_variable_types.get(original)):
                numbers = pd.to_numeric(cells, errors="coerce")
                for low, high in ranges.pop(name):
                    numbers = numbers.mask(numbers.between(low, high))
                cells = numbers.map({x: write(x) for x in numbers.dropna().unique()})
        columns[name] = cells
    labels = {name: decode(meta.column_names_to_labels.get(stored[name]) or "") for name in stored}
    note = (
        f"Some text is not {stated}, and has � in place of a character."
        if stated
        else "Some text is not UTF-8 and was read as Western European (Windows-1252). If labels "
        'look wrong, state it: read={"encoding": "cp1250"}.'
    )
    return RawTable(
        pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(content) + 1)),
        labels=labels,
        value_labels=value_labels,
        missing_ranges=ranges,
        notes=(note,) if guessed else (),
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
