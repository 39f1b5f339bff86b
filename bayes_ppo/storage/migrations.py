"""Bringing a fit that was saved in an earlier format up to the present one.

All knowledge of earlier formats is here and in `agnostic_format_2`. The keys are brought up first,
a format at a time. Whatever must be computed from the fit's model comes after that.
"""

import re

from bayes_ppo.families.choice import family_of
from bayes_ppo.inference.diagnostics import diagnose
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.run import Run
from bayes_ppo.storage.agnostic_format_2 import with_unproved_logit
from bayes_ppo.storage.schema import Record, diagnostics_record, read_fit, read_setup

_AUDIT_NOTE = re.compile(r"([\d,]+) noes were audited")
_COLUMN_IN_MESSAGE = re.compile(r"In (.+?), |(.+?) is ")
_CODES_WITH_A_COLUMN = ("suspect_codes", "outlying_values")


def _keys_from_format_1(record: Record) -> None:
    """Format 2 added the agnostic model, unequal audits and counts of people."""
    if record["rows"]:
        record["rows"]["audit_chances"] = None
    record["fit"].setdefault("approximation", None)
    account = record["account"]
    account["weight_total"] = None
    # The count of audited noes was only in a sentence, which a fit without rows has too.
    matches = [_AUDIT_NOTE.match(note) for note in account["notes"]]
    account["audited"] = sum(int(match[1].replace(",", "")) for match in matches if match)
    for quantity in record["remembered"].values():
        quantity.setdefault("skewed", False)


def _keys_from_format_2(record: Record) -> None:
    """Format 3 added audits of unproved yeses and the codebook, and renamed a field."""
    for equation in record["equations"].values():
        equation["term_variables"] = equation.pop("behind")
    record["account"]["audited_unproved"] = 0
    record["account"]["codebook"] = []


def _keys_from_format_3(record: Record) -> None:
    """Format 4 gives a problem its column, and writes the keys that could be left out before."""
    for problem in (*record["problems"], *record["account"]["problems"]):
        match = _COLUMN_IN_MESSAGE.match(problem["message"])
        if match and problem["code"] in _CODES_WITH_A_COLUMN:
            problem["column"] = match[1] or match[2]
        else:
            problem["column"] = None
    record.setdefault("known_errors", {})
    record["account"].setdefault("found_to_take_part", {})
    for variable in record["variables"]:
        variable.setdefault("codes", [])
    facts = record["fit"]["facts"]
    facts.setdefault("df", None)
    facts.setdefault("not_fitted", [])
    facts.setdefault("status_coefficients", None)
    facts.setdefault("outside", False)
    facts.setdefault("extrapolated", False)
    if "diagnostics" in facts:
        facts["diagnostics"].setdefault("discarded", [])


_KEYS_FROM = {1: _keys_from_format_1, 2: _keys_from_format_2, 3: _keys_from_format_3}


def _add_diagnostics(record: Record) -> None:
    """Format 1 kept none, so they describe its final chains alone."""
    fit = record["fit"]
    setup = read_setup(record)
    diagnostics = diagnose(family_of(setup).layout(setup), Run(fit["draws"], fit["stats"]))
    fit["facts"]["diagnostics"] = diagnostics_record(diagnostics)


def read_any_format(record: Record, version: int) -> Estimates:
    """The fit in a record of this format version."""
    for earlier, bring_up in _KEYS_FROM.items():
        if version <= earlier:
            bring_up(record)
    if version == 1 and record["fit"]["draws"] is not None:
        _add_diagnostics(record)
    fitted = read_fit(record)
    if version == 2 and fitted.setup.spec.agnostic:
        fitted = with_unproved_logit(fitted)
    return fitted
