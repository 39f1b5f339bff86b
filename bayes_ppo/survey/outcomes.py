"""From the answer, the check and the audit to what was seen of each respondent."""

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import DataError
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.coding import decode


def outcome_columns(spec: Spec) -> list[str]:
    """The columns of the answer, the check and the audit."""
    codings = [spec.reported, spec.validated, spec.validated and spec.validated.audit]
    return [coding.column for coding in codings if coding]


def what_was_seen(
    spec: Spec, columns: dict[str, Column], missing: dict[str, Bools], new: bool = False
) -> tuple[Ints, list[str]]:
    """Each row's code from `bayes_ppo.seen`, or 0 if it has no answer; and notes on the coding.

    `new` rows, read for prediction, need not include a yes.
    """
    audit = spec.validated.audit if spec.validated else None
    codings = {
        "reported": spec.reported,
        "validated": spec.validated and spec.validated.check,
        "audit": audit,
    }
    decoded: dict[str, tuple[Floats, str]] = {}
    for role, coding in ((role, coding) for role, coding in codings.items() if coding is not None):
        idle = "reported" in decoded and decoded["reported"][0] != (role == "validated")
        decoded[role] = decode(
            columns[coding.column], coding, role, missing[coding.column], new, idle
        )
    notes = [reading for _, reading in decoded.values()]
    values = {role: value for role, (value, _) in decoded.items()}
    if "validated" not in values:
        answer = values["reported"]
        return np.select([answer == 1, answer == 0], [seen.SAID_YES, seen.SAID_NO]), notes
    proved = values["validated"]
    check = columns[spec.check.column]
    if spec.reported is None:
        declared = missing[check.name] | check.matches(spec.check.missing)
        coded = ~np.isnan(check.numbers) | (check.codes >= 0)
        if (unclear := check.absent & coded & np.isnan(proved) & ~declared).any():
            raise DataError(
                f"Column {check.name!r} has the missing-value code {check.show(unclear)} in "
                f"{check.locate(unclear)}. Without reported=, that could mean 'said no, so not "
                "asked' or 'unknown'. List it under no= or missing= in bp.Validation."
            )
        return np.select([proved == 1, ~declared], [seen.PROVED, seen.NOT_PROVED]), notes

    proved_unasked = np.isnan(values["reported"]) & (proved == 1)
    if proved_unasked.any():
        notes.append(
            f"{int(proved_unasked.sum()):,} rows have proof in {check.name} but no answer in "
            f"{spec.reported.column}. They are kept as proved yeses."
        )
    yes = (values["reported"] == 1) | proved_unasked
    no = values["reported"] == 0
    if (impossible := no & (proved == 1)).any():
        raise DataError(
            f"Column {check.name!r} says proved in {check.locate(impossible)}, where "
            f"{spec.reported.column!r} says no. Only yeses are checked. Correct the answer or the "
            "check; if noes were checked at random, put their true status in an audit= column."
        )
    blank = seen.SAID_YES if spec.check.unchecked == "keep" else seen.FAILED
    if (count := int((yes & np.isnan(proved)).sum())) and blank == seen.FAILED:
        notes.append(f"{count:,} yeses with a blank check are taken to have failed it.")
    codes = np.select(
        [yes & (proved == 1), yes & (proved == 0), yes, no],
        [seen.PROVED, seen.FAILED, blank, seen.SAID_NO],
    )
    if audit is not None:
        truth = values["audit"]
        open_to_audit = np.isin(codes, [group.code for group in spec.auditable])
        if (stray := yes & ~np.isnan(truth) & (truth != proved) & ~open_to_audit).any():
            remedy = (
                "An audit covers the noes, and the yeses that were not proved. Leave it blank for "
                "the others, or correct the check."
                if spec.card
                else "The check settles each yes, so leave the audit blank for those that were "
                "checked. If an unproved yes can be true, say so with bp.Validation(..., "
                'proof="card").'
            )
            raise DataError(
                f"The audit column {audit.column!r} has a value that {check.name!r} does not "
                f"confirm in {check.locate(stray)}, where the answer is yes. {remedy}"
            )
        for group in spec.auditable:
            members = codes == group.code
            codes[members & (truth == 1)] = group.takes_part
            codes[members & (truth == 0)] = group.stays_out
    return codes, notes


def _audited(spec: Spec, codes: Ints) -> Bools:
    return np.isin(codes, [(group.takes_part, group.stays_out) for group in spec.auditable])


def audit_chances(spec: Spec, column: Column, absent: Bools, codes: Ints) -> Floats:
    """Each doubtful row's chance of being audited. It may be blank for those who were not."""
    chances = np.where(absent, np.nan, column.numbers)
    given = _audited(spec, codes) | (np.isin(codes, [g.code for g in spec.auditable]) & ~absent)
    if (wrong := given & ~((chances > 0) & (chances <= 1))).any():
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
    name, proved = spec.validated.column, codes == seen.PROVED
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
        raise DataError(
            f"Column {name!r} has no variation among the yeses: none failed the check. "
            f"{blanks if unchecked else ''}If nobody says yes falsely, "
            + ('use likelihood="po".' if spec.needs_failed_yeses else "mark every yes as proved.")
        )
    if spec.validated.audit and not _audited(spec, codes).any():
        raise DataError(
            f"The audit column {spec.validated.audit.column!r} is blank for every no. "
            "Fill it in, or remove audit=."
        )
