"""An audit that comes back as its own file: the list of respondents, with their findings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Ints
from bayes_ppo.errors import DataError, SpecError, listing
from bayes_ppo.files.column import Column, name_rows
from bayes_ppo.files.names import fold
from bayes_ppo.files.source import Source
from bayes_ppo.spec.arguments import vary_spec
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Coding

FINDINGS = "found"
CHANCES = "probability"


def with_listed_audit(spec: Spec, findings: str) -> Spec:
    """The specification, with the list's usual columns wherever it names no others."""
    check = spec.check
    audit = check.audit or Coding(findings)
    chances = check.audit_probability or CHANCES
    return vary_spec(spec, validated=replace(check, audit=audit, audit_probability=chances))


def _as_key(cell: object) -> str:
    """An identifier in one form. A spreadsheet saves 007 and 7.0 alike as 7."""
    text = "" if pd.isna(cell) else str(cell).strip().removeprefix("'").removesuffix(".0")
    return str(int(text)) if text.isdecimal() else text


def _keys(frame: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(frame.astype(object).map(_as_key))


class AuditList:
    """The list's columns, spread over the rows of the survey.

    Parameters
    ----------
    listed : frame or path
        The list.
    items : sequence of Spec
        The items whose audits it holds. Without `id`, it names each respondent's place in the file.

    Attributes
    ----------
    columns : set of str
        Those that are read from the list, and not from the survey.
    """

    def __init__(self, listed: object, items: Sequence[Spec]) -> None:
        if isinstance(listed, pd.DataFrame) and all(listed.index.names):
            listed = listed.reset_index()  # a plan's rows are indexed by the identifiers
        self._source = Source(listed)
        self._id_columns = list(items[0].id)
        self.columns = set()
        for item in items:
            assert item.check.audit is not None
            self.columns |= {item.check.audit.column, item.check.audit_probability}

    def _require(self, names: Sequence[str], remedy: str) -> None:
        present = {fold(name) for name in self._source.preview().frame.columns}
        lacking = [name for name in names if fold(name) not in present]
        if lacking:
            raise DataError(f"The audit list has no column {listing(lacking)}. {remedy}")

    def _survey_keys(self, survey: Source, rows: pd.Index) -> pd.DataFrame:
        if self._id_columns:
            return survey.table(self._id_columns).frame
        if not survey.is_file:
            raise SpecError("audit_list= needs id=, the columns that name each respondent.")
        return rows.to_frame()

    def _places(self, survey: Source, rows: pd.Index) -> Ints:
        """Where each row of the survey is in the list, or -1."""
        in_survey = self._survey_keys(survey, rows)
        names = list(in_survey.columns)
        self._require(names, "Give id= the columns that name the respondents in both files.")
        raw = self._source.table(names)
        listed = _keys(raw.frame[names])
        keys = _keys(in_survey)
        faults = {
            "repeats": listed.duplicated(keep=False),
            "names nobody in the data": ~listed.isin(keys),
            "names several rows of the data": listed.isin(keys[keys.duplicated()]),
        }
        for fault, wrong in faults.items():
            if wrong.any():
                where = name_rows(raw.frame.index[wrong], raw.row_word)
                raise DataError(
                    f"The audit list's {listing(names)} {fault} in {where}. Give each respondent "
                    "one line, with the identifiers that the plan gave."
                )
        return listed.get_indexer(keys)

    def read(self, wanted: Sequence[str], survey: Source, like: Column) -> dict[str, Column]:
        """Some columns of the list, on the rows of a column of the survey. Others are blank."""
        self._require(wanted, "Keep the columns that the plan wrote.")
        columns, _ = self._source.read(wanted)
        places = self._places(survey, like.rows)
        is_listed = places >= 0
        return {
            name: replace(
                column,
                numbers=np.where(is_listed, column.numbers[places], np.nan),
                codes=np.where(is_listed, column.codes[places], -1),
                absent=np.where(is_listed, column.absent[places], True),
                rows=like.rows,
                row_word=like.row_word,
            )
            for name, column in columns.items()
        }
