"""From the answer, the check and the audit to what was seen of each respondent."""

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import DataError
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Coding
from bayes_ppo.survey.coding import decode


def outcome_columns(spec: Spec) -> list[str]:
    """The columns of the answer, the check and the audit."""
    codings = [spec.reported, spec.validated, spec.validated and spec.validated.audit]
    return [coding.column for coding in codings if coding]


def seen_columns(spec: Spec) -> list[str]:
    """Those, and any column of documents, which may be a covariate or a grouping as well."""
    document = [spec.document.column] if spec.document else []
    return list(dict.fromkeys([*outcome_columns(spec), *document]))


def _without_answers(spec: Spec, check: Column, proved: Floats, missing: Bools) -> Ints:
    """Each row's code, where only the check is known."""
    declared = missing | check.matches(spec.check.missing)
    unclear = check.absent & check.has_value & np.isnan(proved) & ~declared
    if unclear.any():
        raise DataError(
            f"Column {check.name!r} has the missing-value code {check.show(unclear)} in "
            f"{check.locate(unclear)}. Without reported=, that could mean 'said no, so not "
            "asked' or 'unknown'. List it under no= or missing= in bp.Validation."
        )
    return np.select([proved == 1, ~declared], [seen.PROVED, seen.NOT_PROVED])


def _with_answers(
    spec: Spec, check: Column, answers: Floats, proved: Floats
) -> tuple[Ints, list[str]]:
    """Each row's code from its answer and its check, and notes on any that lack one of them."""
    assert spec.reported is not None
    notes = []
    proved_unasked = np.isnan(answers) & (proved == 1)
    if proved_unasked.any():
        notes.append(
            f"{int(proved_unasked.sum()):,} rows have proof in {check.name} but no answer in "
            f"{spec.reported.column}. They are kept as proved yeses."
        )
    yes = (answers == 1) | proved_unasked
    no = answers == 0
    impossible = no & (proved == 1)
    if impossible.any():
        raise DataError(
            f"Column {check.name!r} says proved in {check.locate(impossible)}, where "
            f"{spec.reported.column!r} says no. Only yeses are checked. Correct the answer or the "
            "check; if noes were checked at random, put their true status in an audit= column."
        )
    if_unchecked = seen.SAID_YES if spec.check.unchecked == "keep" else seen.FAILED
    unchecked_count = int(np.sum(yes & np.isnan(proved)))
    if unchecked_count and if_unchecked == seen.FAILED:
        notes.append(f"{unchecked_count:,} yeses with a blank check are taken to have failed it.")
    codes = np.select(
        [yes & (proved == 1), yes & (proved == 0), yes, no],
        [seen.PROVED, seen.FAILED, if_unchecked, seen.SAID_NO],
    )
    return codes, notes


def _with_audit(spec: Spec, check: Column, codes: Ints, proved: Floats, found: Floats) -> Ints:
    """The codes, with the true status that an audit `found` wherever it was in doubt."""
    assert spec.check.audit is not None
    is_settled = (codes != 0) & ~np.isin(codes, [group.code for group in spec.auditable])
    contradicted = is_settled & ~np.isnan(found) & (found != proved)
    if contradicted.any():
        remedy = (
            "An audit covers the noes, and the yeses that were not proved. Leave it blank for "
            "the others, or correct the check."
            if spec.card
            else "The check settles each yes, so leave the audit blank for those that were "
            "checked. If an unproved yes can be true, say so with bp.Validation(..., "
            'proof="card").'
        )
        raise DataError(
            f"The audit column {spec.check.audit.column!r} has a value that {check.name!r} does "
            f"not confirm in {check.locate(contradicted)}, where the answer is yes. {remedy}"
        )
    audited = codes.copy()
    for group in spec.auditable:
        audited[(codes == group.code) & (found == 1)] = group.takes_part
        audited[(codes == group.code) & (found == 0)] = group.stays_out
    return audited


def _with_documents(codes: Ints, is_holder: Bools) -> Ints:
    """The codes, with the holders' noes settled. Any finding of an audit stands."""
    is_no = (codes != 0) & ((codes & seen.SAID_YES) == 0)
    settled = np.where(codes == seen.FALSE_NO, seen.FALSE_NO, seen.TRUE_NO) | seen.ON_DOCUMENT
    return np.where(is_no & is_holder, settled, codes)


def holds_document(spec: Spec, column: Column, missing: Bools) -> Bools:
    """Whose document was seen. That of a blank was not."""
    assert spec.document is not None
    values, _ = decode(column, spec.document, "document", missing, new=True)
    return values == 1


def what_was_seen(
    spec: Spec, columns: dict[str, Column], missing: dict[str, Bools], new: bool = False
) -> tuple[Ints, list[str]]:
    """Each row's code from `bayes_ppo.seen`, or 0 if it has no answer; and notes on the coding.

    `new` rows, read for prediction, need not include a yes.
    """
    notes = []

    def read(role: str, coding: Coding, not_asked: Bools | bool = False) -> Floats:
        name = coding.column
        values, note = decode(columns[name], coding, role, missing[name], new, not_asked)
        notes.append(note)
        return values

    if spec.reported is None:
        check = columns[spec.check.column]
        proved = read("validated", spec.check.check)
        return _without_answers(spec, check, proved, missing[check.name]), notes
    answers = read("reported", spec.reported)
    if spec.validated is None:
        return np.select([answers == 1, answers == 0], [seen.SAID_YES, seen.SAID_NO]), notes

    check = columns[spec.check.column]
    proved = read("validated", spec.check.check, not_asked=answers != 1)
    codes, about_blanks = _with_answers(spec, check, answers, proved)
    if spec.check.audit is not None:
        found = read("audit", spec.check.audit, not_asked=answers != 0)
        codes = _with_audit(spec, check, codes, proved, found)
    if spec.document is not None:
        is_holder = read("document", spec.document) == 1
        unmarked = int(np.sum((codes == seen.PROVED) & ~is_holder))
        if unmarked:
            notes.append(f"{unmarked:,} rows have proof, though no document is recorded.")
        codes = _with_documents(codes, is_holder)
    return codes, notes + about_blanks


def _audited(spec: Spec, codes: Ints) -> Bools:
    return np.isin(codes, [(group.takes_part, group.stays_out) for group in spec.auditable])


def audit_chances(spec: Spec, column: Column, absent: Bools, codes: Ints) -> Floats:
    """Each doubtful row's chance of being audited. It may be blank for those who were not."""
    chances = np.where(absent, np.nan, column.numbers)
    is_unaudited = np.isin(codes, [group.code for group in spec.auditable])
    must_be_a_chance = _audited(spec, codes) | (is_unaudited & ~absent)
    wrong = must_be_a_chance & ~((chances > 0) & (chances <= 1))
    if wrong.any():
        raise DataError(
            f"The audit_probability column {column.name!r} must be above 0 and at most 1 for an "
            f"audited row, and that or blank for any other. It is "
            f"{column.show(wrong & ~column.absent) or 'blank'} in {column.locate(wrong)}. Give "
            "each chance of selection. An audit says nothing of people who could never be chosen: "
            "leave their whole group out with subset=."
        )
    return chances


def refuse_no_variation(spec: Spec, codes: Ints) -> None:
    """Refuse outcomes from which the likelihood can learn nothing."""
    yes = (codes & seen.SAID_NO) == 0
    if spec.reported and spec.uses_answers and (yes.all() or not yes.any()):
        raise DataError(
            f"Column {spec.reported.column!r} has no variation: every row used says "
            f"{'yes' if yes.all() else 'no'}. Check its coding, and any subset."
        )
    if not spec.validated:
        return
    name = spec.validated.column
    proved = codes == seen.PROVED
    if proved.all() or not proved.any():
        raise DataError(
            f"Column {name!r} has no variation: {'every' if proved.all() else 'no'} row used is "
            "proved. Check its coding, and any subset."
        )
    unchecked = int(np.sum((codes == seen.SAID_YES) | (codes & seen.NEVER_CHECKED > 0)))
    blanks = 'If a blank means "no proof", use bp.Validation(..., unchecked="failed"). '
    if unchecked and not spec.uses_answers:
        raise DataError(
            f"Column {name!r} is blank for {unchecked:,} yeses, and PO has no place for a yes that "
            f"was never checked. {blanks}Otherwise use PPO."
        )
    failed = np.any(codes & ~np.uint8(seen.FAILED) == 0)
    if not failed and (unchecked or spec.needs_failed_yeses) and spec.uses_check:
        remedy = 'use likelihood="po"' if spec.needs_failed_yeses else "mark every yes as proved"
        raise DataError(
            f"Column {name!r} has no variation among the yeses: none failed the check. "
            f"{blanks if unchecked else ''}If nobody says yes falsely, {remedy}."
        )


def refuse_empty_audit(spec: Spec, codes: Ints) -> None:
    """Refuse an audit that has no finding on anyone in doubt."""
    if spec.validated and spec.validated.audit and not _audited(spec, codes).any():
        raise DataError(
            f"The audit column {spec.validated.audit.column!r} is blank for every no. "
            "Fill it in, or remove audit=."
        )
