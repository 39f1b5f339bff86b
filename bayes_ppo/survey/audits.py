"""What an audit found, and signs that it does not represent the group it was drawn from."""

from collections.abc import Iterator

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools
from bayes_ppo.design.clustering import in_few_clusters
from bayes_ppo.errors import Problem
from bayes_ppo.seen import Doubtful
from bayes_ppo.survey.setup import Rows

_MOST_UNTRACED = 0.2  # beyond this, the traced cannot be trusted to speak for the rest
_MOST_FALSE_ON_DOCUMENT = 0.01  # of everyone


def untraced(rows: Rows, group: Doubtful) -> Bools:
    """The members of a group who were drawn for the audit, and have no finding.

    A column of chances may cover only those who were drawn, or everyone who could have been. In the
    second case a row is known to have been drawn only if its chance was 1.
    """
    members = rows.members(group)
    if rows.audit_chances is None:
        return np.zeros_like(members)
    chances = rows.audit_chances
    drawn = members & ~np.isnan(chances)
    if np.array_equal(drawn, members) or np.sum(1 / chances[drawn]) > 2 * members.sum():
        drawn = chances == 1
    return drawn & (rows.seen == group.code)


def audit_notes(rows: Rows, group: Doubtful) -> Iterator[str]:
    """The counts of one doubtful group's audit."""
    count = int(rows.audited(group).sum())
    if count:
        found = int((rows.seen == group.takes_part).sum())
        yield f"{count:,} {group.name} were audited; {found:,} of them take part."
    blank = int(untraced(rows, group).sum())
    if blank:
        yield f"{blank:,} {group.name} were drawn for the audit, but have no finding."


def audit_problems(rows: Rows, group: Doubtful, clustered: bool) -> Iterator[Problem]:
    """Blank findings, chances that do not add up, and an audit in a few villages."""
    audited = rows.audited(group)
    size = int(rows.members(group).sum())
    is_blank = untraced(rows, group)
    blank = int(is_blank.sum())
    count = int(audited.sum())
    if blank:
        found = int((rows.seen == group.takes_part).sum())
        is_few = blank <= _MOST_UNTRACED * (count + blank)
        yield Problem(
            "audit_untraced" if is_few else "audit_incomplete",
            f"{blank:,} of the {count + blank:,} {group.name} who were drawn for the audit have no "
            "finding. The fit assumes that they are like the rest, but those who hide something "
            f"are hard to trace: from {found / (count + blank):.0%} to "
            f"{(found + blank) / (count + blank):.0%} of those drawn may take part."
            + ("" if is_few else " Trace more of them."),
        )
    if count and rows.audit_chances is not None:
        stands_for = 1 / rows.audit_chances[audited | is_blank]
        error = float(stands_for @ (stands_for - 1)) ** 0.5
        if abs(stands_for.sum() - size) > max(0.15 * float(size), 3 * error):
            yield Problem(
                "audit_incomplete",
                f"By their audit_probability, the {count + blank:,} {group.name} drawn stand for "
                f"{stands_for.sum():,.0f}, but there are {size:,}. Some kind of respondent may be "
                "missing from the audit, which then says nothing of them. Check the chances, and "
                "audit every kind.",
            )
    clusters = len(np.unique(rows.sampling.clusters[audited]))
    everyone = np.zeros(len(audited), dtype=int)
    if (
        clustered
        and count > 2 * clusters
        and in_few_clusters(rows.sampling, 1.0 * audited, everyone)[0]
    ):
        yield Problem(
            "audit_in_few_clusters",
            f"The audit of the {group.name} covers only {clusters} of the "
            f"{len(np.unique(rows.sampling.clusters))} clusters, so it cannot show how much they "
            "differ, and the intervals may be too narrow. Audit across the survey, as "
            "plan_audit() does.",
        )


def document_problems(rows: Rows) -> Iterator[Problem]:
    """An audit that finds participants among the noes whose document was seen."""
    is_false = rows.seen == seen.FALSE_NO | seen.ON_DOCUMENT
    chances = np.ones(len(is_false)) if rows.audit_chances is None else rows.audit_chances
    stands_for = 1 / np.nan_to_num(chances[is_false], nan=1.0)
    missed = rows.sampling.weights[is_false] @ (stands_for - 1) / len(is_false)
    if is_false.any() and (rows.audit_chances is None or missed > _MOST_FALSE_ON_DOCUMENT):
        yield Problem(
            "audit_conflict",
            f"The audit found that {int(is_false.sum()):,} noes take part although their document "
            "was seen. The fit takes every other such no to be true, so it may be too low. Remove "
            "document=, so that the audit speaks for all the noes.",
        )
