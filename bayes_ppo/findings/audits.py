"""What an audit would do for the agnostic interval."""

from typing import NamedTuple

from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.planning.precision import Forecast, forecast
from bayes_ppo.seen import UNCHECKED, Doubtful


class Audit(NamedTuple):
    """A number of respondents to check, and the interval's width in points afterwards."""

    size: int
    width: float


class AuditOutlook(NamedTuple):
    """The interval's `width` in points today, whom an audit would cover, and the useful ones."""

    width: float
    groups: list[Doubtful]
    audits: list[Audit]
    has_unaudited: bool
    has_several_doubts: bool


def _useful_audits(expected: Forecast) -> list[Audit]:
    """Audits of 100 and of 400, each only if it narrows the range by enough to notice."""
    sizes = {min(100, expected.left), min(400, expected.left)} - {0}
    narrowest = 200 * expected.now
    audits = []
    for size in sorted(sizes):
        _, assured_half_width = expected.half_widths(size)
        width = 200 * assured_half_width
        if width < 0.85 * narrowest and round(width) < round(narrowest):
            audits.append(Audit(size, width))
            narrowest = width
    return audits


def audit_outlook(fitted: Estimates) -> AuditOutlook:
    """The outlook for an agnostic fit."""
    expected = forecast(fitted)
    groups = list(fitted.setup.spec.doubtful)
    if any(stratum.group is UNCHECKED for stratum in expected.strata):
        groups.append(UNCHECKED)
    return AuditOutlook(
        width=200 * expected.now,
        groups=groups,
        audits=_useful_audits(expected),
        has_unaudited=expected.left > 0,
        has_several_doubts=len(expected.strata) > 1,
    )
