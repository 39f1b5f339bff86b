"""Signs that an audit does not represent the group that it was drawn from."""

from collections.abc import Iterator

from bayes_ppo.errors import Problem
from bayes_ppo.seen import Doubtful
from bayes_ppo.survey.setup import Rows


def audit_gaps(rows: Rows, group: Doubtful) -> Iterator[Problem]:
    """Whether the audited rows, at their stated chances, stand for about as many as there are."""
    if rows.audit_chances is None:
        return
    stands_for, size = 1 / rows.audit_chances[rows.audited(group)], int(rows.members(group).sum())
    gap = abs(stands_for.sum() - size)
    if gap > max(0.3 * size, 4 * float(stands_for @ (stands_for - 1)) ** 0.5):
        yield Problem(
            "audit_incomplete",
            f"By their audit_probability, the {len(stands_for):,} audited {group.name} stand for "
            f"{stands_for.sum():,.0f}, but there are {size:,}. Some kind of respondent may be "
            "missing from the audit, which then says nothing of them. Check the chances, and audit "
            "every kind.",
        )
