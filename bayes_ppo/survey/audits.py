"""What an audit found, and signs that it does not represent the group it was drawn from."""

from collections.abc import Iterator

import numpy as np

from bayes_ppo.design.clustering import in_few_clusters
from bayes_ppo.errors import Problem
from bayes_ppo.seen import Doubtful
from bayes_ppo.survey.setup import Rows

_MOST_BLANK = 0.05


def _blank(rows: Rows, group: Doubtful) -> int:
    """The rows that were drawn for the audit, and have no finding.

    A column of chances may cover only those who were drawn, or everyone who could have been. In the
    second case a row is known to have been drawn only if its chance was 1.
    """
    if rows.audit_chances is None:
        return 0
    members = rows.members(group)
    chances = rows.audit_chances[members]
    unaudited = rows.seen[members] == group.code
    drawn = ~np.isnan(chances)
    if drawn.all() or np.sum(1 / chances[drawn]) > 2 * len(chances):
        drawn = chances == 1
    return int(np.sum(drawn & unaudited))


def audit_notes(rows: Rows, group: Doubtful) -> Iterator[str]:
    """The counts of one doubtful group's audit."""
    count = int(rows.audited(group).sum())
    if count:
        found = int((rows.seen == group.takes_part).sum())
        yield f"{count:,} {group.name} were audited; {found:,} of them take part."
    blank = _blank(rows, group)
    if blank:
        yield f"{blank:,} {group.name} were drawn for the audit, but have no finding."


def audit_problems(rows: Rows, group: Doubtful, clustered: bool) -> Iterator[Problem]:
    """Blank findings, chances that do not add up, and an audit in a few villages."""
    audited = rows.audited(group)
    size = int(rows.members(group).sum())
    blank = _blank(rows, group)
    count = int(audited.sum())
    if blank > _MOST_BLANK * (count + blank):
        found = int((rows.seen == group.takes_part).sum())
        yield Problem(
            "audit_incomplete",
            f"{blank:,} of the {count + blank:,} {group.name} who were drawn for the audit have no "
            "finding. The fit assumes that they are like the rest, but those who hide something "
            f"are hard to trace: from {found / (count + blank):.0%} to "
            f"{(found + blank) / (count + blank):.0%} of those drawn may take part. Trace them, or "
            "fit again with the blanks as 0 and then as 1.",
        )
    elif count and rows.audit_chances is not None:
        stands_for = 1 / rows.audit_chances[audited]
        error = float(stands_for @ (stands_for - 1)) ** 0.5
        if abs(stands_for.sum() - size) > max(0.15 * float(size), 3 * error):
            yield Problem(
                "audit_incomplete",
                f"By their audit_probability, the {count:,} audited {group.name} stand for "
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
