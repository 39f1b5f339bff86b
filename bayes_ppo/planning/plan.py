"""An audit's size, its list of respondents, and what to expect of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError, SpecError, whole_number
from bayes_ppo.families.agnostic.fit import agnostic_setup, fit_agnostic, sample_agnostic
from bayes_ppo.families.agnostic.problems import proof_is_unstated
from bayes_ppo.inference.nuts import Settings, make_seed
from bayes_ppo.planning import selection
from bayes_ppo.planning.precision import ASSURANCE, Forecast, Stratum, forecast
from bayes_ppo.seen import Doubtful
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Rows, Setup

_SIZES = (0, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800)


@dataclass(frozen=True)
class Plan:
    """`probabilities` covers the rows that were audited earlier, as well as the new `rows`."""

    size: int
    half_width: float | None
    reachable: bool
    table: pd.DataFrame
    reading: str
    rows: pd.DataFrame
    probabilities: pd.Series


def _points(share: float) -> str:
    return f"±{100 * share:.1f} points"


def _reading(expected: Forecast, size: int, goal: float | None, earlier: int, seed: int) -> str:
    (typical, assured), left = expected.half_widths(size), expected.left
    parts = [f"The 95% interval for prevalence is now {_points(expected.now)} (half its width)."]
    if goal is not None and size == 0:
        return (
            f"{parts[0]} That is within the {_points(goal)} wanted, so no further audit is needed."
        )
    if goal is not None and expected.now <= goal:
        parts.append(
            f"That is within the {_points(goal)} wanted, but only on the strength of the prior, "
            "which a small audit would test."
        )
    if goal is not None and assured > goal:
        parts.append(
            f"{_points(goal)} is out of reach with a chance of {ASSURANCE:.0%}, whatever the "
            f"audit: the survey's own sampling error leaves {_points(expected.own_reach)} even if "
            "everyone's true status were known. The best that can be had is this."
        )
    remaining = "remaining " if earlier else ""
    whom = " and ".join(
        f"{count:,} of the {len(stratum.candidates):,} {remaining}{stratum.group.name}"
        for stratum, count in zip(expected.strata, expected.split(size), strict=True)
    )
    parts.append(
        f"Checking {whom} gives an {ASSURANCE:.0%} chance of {_points(assured)} or better, and "
        f"typically {_points(typical)}."
    )
    if size < left:
        how = (
            "with unequal chances, which favour those who tell most"
            if any(np.ptp(stratum.scores) for stratum in expected.strata)
            else "with equal chances"
        )
        parts.append(f"They were drawn {how} (seed {seed}).")
    parts.append(
        "Put the findings and each row's probability in two new columns, and name those as audit= "
        "and audit_probability= of the validation."
    )
    if earlier:
        parts.append(
            f"The {earlier:,} rows audited earlier need new probabilities too: see probabilities."
        )
    return " ".join(parts)


def _check(setup: Setup, half_width: Any, size: Any) -> None:
    if (half_width is None) == (size is None):
        raise SpecError(
            "Give the precision wanted or the audit's size: half_width=0.04 or size=200."
        )
    if size is None and not (is_number(half_width) and 0 < half_width < 0.5):
        raise SpecError(
            f"half_width must be a share under 0.5, such as 0.04 for ±4 points, not {half_width!r}."
        )
    left = sum(int(np.sum(setup.rows.seen == group.code)) for group in setup.spec.doubtful)
    who = " and ".join(group.name for group in setup.spec.doubtful)
    if not left:
        raise DataError(f"All the {who} have been audited already, so there is nothing to plan.")
    if size is not None and whole_number("size", size, 1) > left:
        raise SpecError(f"size is {size:,}, but only {left:,} {who} are left to audit. Lower it.")
    if not setup.rows.frame.index.is_unique:
        raise DataError(
            "The data's index repeats, so it cannot name respondents. Use reset_index()."
        )


def _draw(
    rows: Rows, stratum: Stratum, size: int, rng: np.random.Generator
) -> tuple[pd.Series, pd.Series]:
    """The chances to record for one group's earlier rows and for its new ones, by position."""
    chances = selection.chances(stratum.scores, size)
    chosen = selection.draw(chances, rows.sampling.clusters[stratum.candidates], rng)
    done = np.flatnonzero(rows.audited(stratum.group))
    earlier, new = selection.pooled_chances(
        _earlier_chances(rows, stratum.group).to_numpy(), chances[chosen], len(chances) + len(done)
    )
    return pd.Series(earlier, done), pd.Series(new, stratum.candidates[chosen])


def _earlier_chances(rows: Rows, group: Doubtful) -> pd.Series:
    done = np.flatnonzero(rows.audited(group))
    given = rows.audit_chances
    return pd.Series(rows.audit_rate(group) if given is None else given[done], done, float)


def plan_audit(setup: Setup, half_width: float | None, size: int | None, random_seed: Any) -> Plan:
    """Plan for the agnostic model of these rows, which is the one that an audit informs."""
    setup, seed = agnostic_setup(setup), make_seed(random_seed)
    _check(setup, half_width, size)
    settings = Settings(500, progressbar=False)
    expected = forecast(
        sample_agnostic(setup, settings, 0) if setup.spec.groups else fit_agnostic(setup, "map")
    )
    rows, left = setup.rows, expected.left
    count = int(size) if size is not None else expected.smallest(half_width or 0.0)
    sizes = sorted({count, left, *(each for each in _SIZES if each < left)})
    table = pd.DataFrame(
        map(expected.half_widths, sizes),
        pd.Index(sizes, name="size"),
        ["typical_half_width", "half_width"],
    )

    rng, new = np.random.default_rng(seed), []
    earlier = {group: _earlier_chances(rows, group) for group in setup.spec.doubtful}
    for stratum, own in zip(expected.strata, expected.split(count), strict=True):
        earlier[stratum.group], drawn = _draw(rows, stratum, own, rng)
        new.append(drawn)

    def named(parts: list[pd.Series]) -> pd.Series:
        chances = pd.concat(parts).sort_index()
        return pd.Series(chances.to_numpy(), rows.frame.index[chances.index], name="probability")

    reading = _reading(expected, count, half_width, sum(map(len, earlier.values())), seed)
    if proof_is_unstated(setup):
        reading += (
            " This plan counts every unproved yes as false, because the kind of check was not "
            'stated. If it is a card, say proof="card" and plan again.'
        )
    return Plan(
        count,
        half_width,
        half_width is None or bool(table.loc[count, "half_width"] <= half_width),
        table,
        reading,
        named(new).to_frame(),
        named([*earlier.values(), *new]),
    )
