"""Dates, times and durations. Readers hand them on as text, so every format is treated alike."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats

_MONTH_NAMES = """january february march april may june july august september october november
december janvier février mars avril mai juin juillet août septembre octobre novembre décembre enero
febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre janeiro fevereiro
março maio junho julho setembro outubro novembro dezembro januar februar märz juni juli oktober
dezember gennaio febbraio aprile maggio giugno luglio settembre ottobre dicembre januari februari
maart mei augustus января февраля марта апреля мая июня июля августа сентября октября ноября
декабря"""
_MONTH = r"(?:{})\.?".format(
    "|".join(sorted({name[:cut] for name in _MONTH_NAMES.split() for cut in (3, 4, None)}))
)
_DAY = r"[0-3]?\d(?:st|nd|rd|th|er)?"
_YEAR = r"(?:\d\d){1,2}"
_GAP = r"(?:[\s,./'’-]|de |of )*"
_DATE = re.compile(
    r"(?:[^\W\d]+[.,]* )?(?:"  # a day of the week
    r"\d{4} ?[-/.年년] ?\d\d? ?[-/.月월] ?\d\d?[日일]?"  # 2020-03-14
    rf"|[0-3]?\d[-/.] ?[0-3]?\d[-/.] ?{_YEAR}"  # 14/03/20
    r"|[0-3]\d [01]\d \d{4}"  # 14 03 2020
    rf"|{_DAY}{_GAP}{_MONTH}(?:{_GAP}{_YEAR})?"  # 14 March, 14 March 2020
    rf"|{_MONTH}{_GAP}{_DAY}[\s,./-]+(?:[\d:]+ )?{_YEAR}"  # March 14, 2020
    rf"|\d{{4}}{_GAP}{_MONTH}{_GAP}{_DAY}"  # 2020 March 14
    r"|\d{8}(?=t\d)"  # 20200314T0930
    r")(?:[\st,:_]+(?:at )?\d.*| г\.)?",  # a time of day
    re.IGNORECASE,
)
# Without a year or a day these may name a survey's waves, so only many of them count as dates.
_PART_DATE = re.compile(
    rf"{_MONTH}{_GAP}\d{{1,4}}"  # March 2020
    r"|\d{4}[-/m][01]?\d"  # 2020-03
    r"|\d\d?/\d\d?(?:\d\d)?"  # 3/14, 3/2020
    r"|[0-3]\d\.[01]\d\.|[01]\d-[0-3]\d|[0-3]\d-[01]\d",  # 14.03., 03-14, 14-03
    re.IGNORECASE,
)
_MOST_WAVES = 24
_FULL_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*")
FEW_LEVELS = 6  # so few different times, or loosely written dates, are the levels of a factor
# Such as 1:05:30, 3:10 pm or 2 days 01:00.
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?)?(?P<minus>-)?(?P<hours>\d+)[:h](?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r"(?:z|[+-]\d\d:?\d\d|h|hrs?|hours|uhr)?"  # the local time of day is what matters
)
# Such as 2h 5m, or ISO 8601's PT2H5M.
_SPELLED = re.compile(
    r"(?:p(?:(?P<days>\d+)d)?t)?(?:(?P<hours>\d+) ?h(?:ours?|rs?)? ?)?"
    r"(?:(?P<minutes>\d+) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<seconds>[\d.]+) ?s(?:ec(?:ond)?s?)?)?"
)

_EPOCH = datetime.datetime(1970, 1, 1)
_TIME_OF_DAY = re.compile(r"(?P<date>.*?)(?:(?:T|,? )(?P<time>\d\d?:\d\d.*))?", re.DOTALL)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"),
    *("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%Y", "%m-%d-%Y"),
    *("%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_RUN_TOGETHER = ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m")
_SHORT_YEARS = ("%y%m%d", "%d%m%y", "%m%d%y")
_SAMPLED = 200
_NEARLY_ALL = 0.85
_YEARS = range(1900, 2100)


def clock_text(seconds: float) -> str:
    """Such as '1:05:30'."""
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}".rstrip("0").rstrip(".")
    return f"-{text}" if seconds < 0 else text


def as_text(cell: object) -> str:
    """A cell of a frame or a sheet as text."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return clock_text(pd.Timedelta(cell).total_seconds())
    if isinstance(cell, datetime.time):
        return clock_text(
            3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
        )
    return cell.decode() if isinstance(cell, bytes) else str(cell)


def looks_like_a_date(value: object) -> bool:
    """Whether a cell is a date with a day, in any format."""
    return isinstance(value, str) and _DATE.fullmatch(value) is not None


def dates_among(words: Sequence[str]) -> list[str]:
    """The words that are dates."""
    if len(words) <= FEW_LEVELS:  # such as the names of waves
        return [word for word in words if _FULL_DATE.fullmatch(word)]
    dates = list(filter(looks_like_a_date, words))
    partial_dates = [word for word in words if _PART_DATE.fullmatch(word)]
    if len(partial_dates) > _MOST_WAVES:
        return dates + partial_dates
    return dates


def _minutes(found: re.Match[str] | None) -> float:
    """A match of `_CLOCK` or `_SPELLED` in minutes, or NaN."""
    if found is None or not found[0]:
        return np.nan
    parts = found.groupdict()

    def amount(unit: str) -> float:
        return float((parts[unit] or "0").replace(",", "."))

    hours = amount("hours")
    if parts.get("half") == "a":
        hours = hours % 12
    elif parts.get("half") == "p":
        hours = hours % 12 + 12
    minutes = 60 * hours + amount("minutes") + amount("seconds") / 60
    if parts.get("minus"):
        minutes = -minutes
    return 24 * 60 * amount("days") + minutes


def minutes_of(words: Sequence[str]) -> Floats:
    """Each duration in minutes, or each time of day in minutes since midnight; else NaN.

    Beside 1:02:10, a time such as 35:12 could be in hours or in minutes, and is left unread.
    """
    clocks = [_CLOCK.fullmatch(word.lower()) for word in words]
    if any(found and found["seconds"] for found in clocks):
        clocks = [
            found if found and (found["seconds"] or found["half"]) else None for found in clocks
        ]
    # One unit alone, as in '5m', may be metres or a level's name.
    spelled = [_SPELLED.fullmatch(word.lower()) for word in words]
    if not any(found and sum(map(bool, found.groups())) > 1 for found in spelled):
        spelled = [None] * len(words)
    return np.array(
        [_minutes(clock or units) for clock, units in zip(clocks, spelled, strict=True)]
    )


def _all_parsed(texts: Sequence[str], date_format: str) -> tuple[datetime.datetime, ...]:
    """The dates, or nothing unless every text has this format."""
    try:
        return tuple(datetime.datetime.strptime(text, date_format) for text in texts)
    except ValueError:
        return ()


def day_number(text: object) -> float | None:
    """The days from 1970 to a date that is written as 2020-12-31. None for anything else."""
    dates = _all_parsed([text], "%Y-%m-%d") if isinstance(text, str) else ()
    return float((dates[0] - _EPOCH).days) if dates else None


def date_text(days: float) -> str:
    """The reverse of `days_of`."""
    moment = np.datetime64(_EPOCH, "s") + np.timedelta64(round(days * 86_400), "s")
    return str(moment).removesuffix("T00:00:00")


def days_of(words: Sequence[str]) -> Floats | None:
    """Each date as days from 1970, with a time of day as a fraction.

    It is None unless one format reads them all, and no other reads them differently.
    """
    parts = [found for word in words if (found := _TIME_OF_DAY.fullmatch(word))]
    dates = list(dict.fromkeys(found["date"] for found in parts))
    readings = set()
    for date_format in _DATE_FORMATS:
        reading = _all_parsed(dates, date_format)
        if reading:
            readings.add(reading)
    if len(readings) != 1:
        return None
    by_text = dict(zip(dates, readings.pop(), strict=True))
    whole_days = np.array([(by_text[found["date"]] - _EPOCH).days for found in parts])
    minutes = [_minutes(_CLOCK.fullmatch((found["time"] or "0:00").lower())) for found in parts]
    days = whole_days + np.array(minutes) / (24 * 60)
    return None if np.isnan(days).any() else days


def _is_date(number: float, date_format: str) -> bool:
    width = len(_EPOCH.strftime(date_format))
    text = f"{number:0{width}.0f}"
    dates = _all_parsed([text], date_format) if len(text) == width else ()
    return bool(dates) and dates[0].year in _YEARS


def run_together_format(numbers: Floats, with_short_years: bool = False) -> str | None:
    """The format of dates that are stored as numbers, such as 20220315, if nearly all these are.

    A year of two digits is allowed only on request, since many codes look like such a date.
    """
    sample = numbers[numbers != 0]
    sample = sample[:: len(sample) // _SAMPLED + 1]
    if len(np.unique(sample)) < 2 or (sample % 1).any() or np.median(sample) < 10_000:
        return None
    for date_format in (*_RUN_TOGETHER, *(_SHORT_YEARS if with_short_years else ())):
        if np.mean([_is_date(number, date_format) for number in sample]) >= _NEARLY_ALL:
            return date_format
    return None
