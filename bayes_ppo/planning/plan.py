"""An audit's size, its list of respondents, and what to expect of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Seed
from bayes_ppo.errors import DataError, SpecError, series, whole_number
from bayes_ppo.families.agnostic.family import AGNOSTIC
from bayes_ppo.families.agnostic.fit import agnostic_setup
from bayes_ppo.families.agnostic.problems import proof_is_unstated
from bayes_ppo.inference.nuts import make_seed
from bayes_ppo.planning import selection
from bayes_ppo.planning.precision import ASSURANCE, Forecast, forecast, open_groups
from bayes_ppo.seen import Doubtful
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.audit_list import FINDINGS
from bayes_ppo.survey.setup import Rows, Setup

_TABLE_SIZES = (0, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800)


@dataclass(frozen=True)
class Plan:
    """A planned audit.

    Attributes
    ----------
    size : int
        The number of respondents to audit.
    half_width : float or None
        The precision that was asked for, if any was.
    reachable : bool
        Whether this audit is assured of that precision.
    table : DataFrame
        The typical and the assured half-width at several sizes.
    reading : str
        The plan in words.
    rows : DataFrame
        The respondents to audit, with their chances of selection.
    probabilities : Series
        The chances to record for the rows that were audited earlier, as well as the new `rows`.
    """

    size: int
    half_width: float | None
    reachable: bool
    table: pd.DataFrame
    reading: str
    rows: pd.DataFrame
    probabilities: pd.Series


class _Sample(NamedTuple):
    """The chances to record for rows audited earlier and for new ones, a series for each group.

    Each series is indexed by position among the rows.
    """

    earlier: list[pd.Series]
    new: list[pd.Series]


def _points(share: float) -> str:
    return f"±{100 * share:.1f} points"


def _whom_to_check(outlook: Forecast, size: int, is_follow_up: bool) -> str:
    """Such as '60 of the 412 noes and 30 of the 95 unproved yeses'."""
    remaining = "remaining " if is_follow_up else ""
    phrases = [
        f"{count:,} of the {len(stratum.candidates):,} {remaining}{stratum.group.name}"
        for stratum, count in zip(outlook.strata, outlook.split(size), strict=True)
    ]
    return series(phrases)


def _how_drawn(outlook: Forecast) -> str:
    if any(np.ptp(stratum.scores) > 0 for stratum in outlook.strata):
        return "with unequal chances, which favour those who tell most"
    return "with equal chances"


def _reading(
    outlook: Forecast, size: int, goal: float | None, earlier_count: int, seed: int
) -> str:
    """The plan in words.

    Parameters
    ----------
    outlook : Forecast
        What an audit would bring.
    size : int
        The planned audit's size.
    goal : float or None
        The half-width that was asked for, if any was.
    earlier_count : int
        The number of rows that were audited before.
    seed : int
        The seed with which the respondents were drawn.
    """
    half_widths = outlook.half_widths(size)
    sentences = [f"The 95% interval for prevalence is now {_points(outlook.now)} (half its width)."]
    if goal is not None:
        if size == 0:
            sentences.append(
                f"That is within the {_points(goal)} wanted, so no further audit is needed."
            )
            return " ".join(sentences)
        if outlook.now <= goal:
            sentences.append(
                f"That is within the {_points(goal)} wanted, but only on the strength of the "
                "prior, which a small audit would test."
            )
        if half_widths.assured > goal:
            sentences.append(
                f"{_points(goal)} is out of reach with a chance of {ASSURANCE:.0%}, whatever the "
                "audit: the survey's own sampling error leaves "
                f"{_points(outlook.irreducible_half_width)} even if everyone's true status were "
                "known. The best that can be had is this."
            )

    whom = _whom_to_check(outlook, size, is_follow_up=earlier_count > 0)
    sentences.append(
        f"Checking {whom} gives an {ASSURANCE:.0%} chance of {_points(half_widths.assured)} or "
        f"better, and typically {_points(half_widths.typical)}."
    )
    if size < outlook.left:
        sentences.append(f"They were drawn {_how_drawn(outlook)} (seed {seed}).")
    sentences.append(
        f"Put each true status in a column {FINDINGS!r} of the list, as 1 or 0, and leave a blank "
        "for anyone who cannot be traced. Then name that list as audit_list=."
    )
    if earlier_count:
        sentences.append(
            f"The {earlier_count:,} rows audited earlier need new probabilities too: see "
            "probabilities."
        )
    return " ".join(sentences)


def _check_request(setup: Setup, half_width: float | None, size: int | None) -> None:
    """Refuse a request that is malformed, or that these rows cannot meet."""
    if (half_width is None) == (size is None):
        raise SpecError(
            "Give the precision wanted or the audit's size: half_width=0.04 or size=200."
        )
    if half_width is not None and not (is_number(half_width) and 0 < half_width < 0.5):
        raise SpecError(
            f"half_width must be a share under 0.5, such as 0.04 for ±4 points, not {half_width!r}."
        )
    unaudited = sum(int(np.sum(setup.rows.seen == group.code)) for group in open_groups(setup))
    present = [group for group in open_groups(setup) if setup.rows.members(group).any()]
    who = series([group.name for group in present])
    if not unaudited:
        raise DataError(f"All the {who} have been audited already, so there is nothing to plan.")
    if size is not None and whole_number("size", size, 1) > unaudited:
        raise SpecError(
            f"size is {size:,}, but only {unaudited:,} {who} are left to audit. Lower it."
        )
    if not setup.rows.labels.is_unique:
        raise DataError(
            "The data's index repeats, so it cannot name respondents. Use reset_index()."
        )


def _precision_table(outlook: Forecast, planned_size: int) -> pd.DataFrame:
    """The half-widths at the planned size, at some round sizes, and with everyone audited."""
    round_sizes = [size for size in _TABLE_SIZES if size < outlook.left]
    sizes = sorted({planned_size, outlook.left, *round_sizes})
    by_size = [outlook.half_widths(size) for size in sizes]
    return pd.DataFrame(
        {
            "typical_half_width": [half_widths.typical for half_widths in by_size],
            "half_width": [half_widths.assured for half_widths in by_size],
        },
        pd.Index(sizes, name="size"),
    )


def _earlier_chances(rows: Rows, group: Doubtful) -> pd.Series:
    """The chances with which a group's audited rows were drawn: equal ones, unless given."""
    audited = np.flatnonzero(rows.audited(group))
    if rows.audit_chances is None:
        return pd.Series(rows.audit_rate(group), index=audited, dtype=float)
    return pd.Series(rows.audit_chances[audited], index=audited, dtype=float)


def _draw_sample(setup: Setup, outlook: Forecast, size: int, seed: int) -> _Sample:
    """Draw an audit of a given `size`, split among the groups as the `outlook` advises."""
    rows = setup.rows
    rng = np.random.default_rng(seed)
    # A group with nobody left to audit has no stratum, and keeps these chances.
    earlier = {group: _earlier_chances(rows, group) for group in setup.spec.auditable}
    new = []
    for stratum, stratum_size in zip(outlook.strata, outlook.split(size), strict=True):
        chances = selection.chances(stratum.scores, stratum_size)
        chosen = selection.draw(chances, rows.sampling.clusters[stratum.candidates], rng)
        audited = earlier[stratum.group]
        group_size = len(stratum.candidates) + len(audited)
        combined = selection.combined_chances(audited.to_numpy(), chances[chosen], group_size)
        earlier[stratum.group] = pd.Series(combined.earlier, index=audited.index)
        new.append(pd.Series(combined.new, index=stratum.candidates[chosen]))
    return _Sample(list(earlier.values()), new)


def _by_respondent(labels: pd.Index, by_position: list[pd.Series]) -> pd.Series:
    """Join chances that are indexed by position, and give them the respondents' labels."""
    chances = pd.concat(by_position).sort_index()
    return pd.Series(chances.to_numpy(), labels[chances.index], name="probability")


def plan_audit(
    setup: Setup,
    half_width: float | None,
    size: int | None,
    random_seed: Seed,
) -> Plan:
    """Plan for the agnostic model of these rows, which is the one that an audit informs.

    Parameters
    ----------
    setup : Setup
        A model of any family.
    half_width : float or None
        The half-width wanted of the 95% interval for prevalence. Give this or `size`.
    size : int or None
        The number of respondents to audit.
    random_seed : int, Generator or None
        The seed with which they are drawn.
    """
    setup = agnostic_setup(setup)
    seed = make_seed(random_seed)
    _check_request(setup, half_width, size)

    fitted = AGNOSTIC.maximise(setup, "map")
    outlook = forecast(fitted)
    if size is None:
        assert half_width is not None
        planned_size = outlook.smallest_size(half_width)
    else:
        planned_size = int(size)
    table = _precision_table(outlook, planned_size)
    reachable = half_width is None or bool(table.loc[planned_size, "half_width"] <= half_width)

    sample = _draw_sample(setup, outlook, planned_size, seed)
    earlier_count = sum(len(chances) for chances in sample.earlier)
    reading = _reading(outlook, planned_size, half_width, earlier_count, seed)
    largest = fitted.family.largest_doubt(fitted)
    if largest and len(outlook.strata) > 1:
        reading = f"The {largest.name} move the estimate most. {reading}"
    if proof_is_unstated(setup):
        reading += (
            " This plan counts every unproved yes as false, because the kind of check was not "
            'stated. If it is a card, say proof="card" and plan again.'
        )
    labels = setup.row_labels()
    return Plan(
        size=planned_size,
        half_width=half_width,
        reachable=reachable,
        table=table,
        reading=reading,
        rows=_by_respondent(labels, sample.new).to_frame(),
        probabilities=_by_respondent(labels, [*sample.earlier, *sample.new]),
    )
