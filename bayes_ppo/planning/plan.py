"""An audit's size, its list of respondents, and what to expect of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError, SpecError, whole_number
from bayes_ppo.estimators.agnostic.fit import agnostic_setup, fit_agnostic, sample_agnostic
from bayes_ppo.estimators.sampling.nuts import Settings, make_seed
from bayes_ppo.planning import selection
from bayes_ppo.planning.precision import ASSURANCE, Forecast, forecast
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup

_SIZES = (0, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800)


@dataclass(frozen=True)
class Plan:
    """`probabilities` covers the noes that were audited earlier, as well as the new `rows`."""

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
    (typical, assured), left = expected.half_widths(size), len(expected.candidates)
    parts = [f"The 95% interval for prevalence is now {_points(expected.now)} (half its width)."]
    if goal is not None and size == 0:
        return (
            f"{parts[0]} That is within the {_points(goal)} wanted, so no further audit is needed."
        )
    if goal is not None and assured > goal:
        parts.append(
            f"{_points(goal)} is out of reach with a chance of {ASSURANCE:.0%}, whatever the "
            "audit: the survey's own sampling error, with any doubt about the proof rate, leaves "
            f"{_points(expected.own_reach)} even if the false noes were known. The best that can "
            "be had is this."
        )
    parts.append(
        f"Checking {size:,} of the {left:,} {'remaining ' * bool(earlier)}noes gives an "
        f"{ASSURANCE:.0%} chance of {_points(assured)} or better, and typically {_points(typical)}."
    )
    if size < left:
        how = (
            "with unequal chances, which favour those who tell most"
            if np.ptp(expected.scores)
            else "with equal chances"
        )
        parts.append(f"They were drawn {how} (seed {seed}).")
    parts.append(
        "Record what you find as audit=, and each row's probability as audit_probability=."
    )
    if earlier:
        parts.append(
            f"The {earlier:,} noes audited earlier need new probabilities too: see probabilities."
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
    left = int(np.sum(~setup.rows.said_yes & ~setup.rows.audited))
    if not left:
        raise DataError("Every no has been audited already, so there is nothing to plan.")
    if size is not None and whole_number("size", size, 1) > left:
        raise SpecError(f"size is {size:,}, but only {left:,} noes are left to audit. Lower it.")
    if not setup.rows.frame.index.is_unique:
        raise DataError(
            "The data's index repeats, so it cannot name respondents. Use reset_index()."
        )


def plan_audit(setup: Setup, half_width: float | None, size: int | None, random_seed: Any) -> Plan:
    """Plan for the agnostic model of these rows, which is the one that an audit informs."""
    setup, seed = agnostic_setup(setup), make_seed(random_seed)
    _check(setup, half_width, size)
    settings = Settings(500, progressbar=False)
    expected = forecast(
        sample_agnostic(setup, settings, 0) if setup.spec.groups else fit_agnostic(setup, "map")
    )
    rows, left = setup.rows, len(expected.candidates)
    count = int(size) if size is not None else expected.smallest(half_width or 0.0)
    sizes = sorted({count, left, *(each for each in _SIZES if each < left)})
    table = pd.DataFrame(
        map(expected.half_widths, sizes),
        pd.Index(sizes, name="size"),
        ["typical_half_width", "half_width"],
    )

    chances = selection.chances(expected.scores, count)
    chosen = selection.draw(
        chances, rows.sampling.clusters[expected.candidates], np.random.default_rng(seed)
    )
    done = np.flatnonzero(rows.audited)
    earlier = (
        np.full(len(done), rows.audit_rate)
        if rows.audit_chances is None
        else rows.audit_chances[done]
    )
    earlier, new = selection.pooled_chances(earlier, chances[chosen], left + len(done))
    index, picked = rows.frame.index, expected.candidates[chosen]
    everyone = np.argsort(positions := np.append(done, picked))
    return Plan(
        count,
        half_width,
        half_width is None or bool(table.loc[count, "half_width"] <= half_width),
        table,
        _reading(expected, count, half_width, len(done), seed),
        pd.DataFrame({"probability": new}, index[picked]),
        pd.Series(
            np.append(earlier, new)[everyone], index[positions[everyone]], name="probability"
        ),
    )
