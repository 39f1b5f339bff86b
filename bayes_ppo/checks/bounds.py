"""Bounds on prevalence that need no model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import BoundsPlot, CheckData
from bayes_ppo.design.intervals import critical_value
from bayes_ppo.errors import SpecError
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Rows, Setup

_ROUNDING = 1e-12


class _Share(NamedTuple):
    """A weighted share of the rows, and the half-width of its interval."""

    estimate: float
    margin: float


def _share(rows: Rows, values: Floats, multiplier: float) -> _Share:
    mean, standard_error = rows.share_with_error(values)
    return _Share(mean, multiplier * standard_error)


def _fixed_proof_rate(setup: Setup) -> float | None:
    """The chance that a participant can prove it, or None if that is not a known number."""
    spec = setup.spec
    if spec.card_without_rate:  # for a card, 1 means that no rate was given
        return None
    return spec.proof_rate if isinstance(spec.proof_rate, float) else None


def _most_true_yeses(setup: Setup, proof_rate: float | None) -> Floats:
    """Each row's part in the largest number of true yeses that the data allow."""
    rows = setup.rows
    may_take_part = (rows.seen & seen.TAKES_PART) > 0
    if proof_rate is None:
        if not setup.spec.reported:
            return np.ones(len(rows.seen))
        not_shown_false = rows.said_yes & may_take_part
        return not_shown_false.astype(float)

    # Each proved yes stands for 1 / proof_rate true ones, and any unchecked yes may be true.
    unchecked = rows.members(seen.UNCHECKED) & may_take_part
    true_yeses = rows.proved / proof_rate + unchecked
    weights = rows.sampling.weights
    if setup.spec.reported and weights @ true_yeses > weights @ rows.said_yes:
        return rows.said_yes.astype(float)
    return true_yeses


def _audit_limit(rows: Rows, true_yeses: Floats, multiplier: float) -> _Share:
    """There can be no more false noes than noes whom no audit or document has cleared."""
    cleared = rows.cleared_noes
    if not rows.share(cleared):
        return _Share(1.0, 0.0)
    uncleared_noes = ~rows.said_yes & ~cleared
    limit = _share(rows, true_yeses + uncleared_noes, multiplier)
    return _Share(min(limit.estimate, 1), limit.margin)


def prevalence_bounds(setup: Setup, caps: float | Sequence[float], ci_prob: float) -> CheckData:
    """The floor of prevalence, and a ceiling for each cap on the false-negative rate.

    The floor is the share who proved it or were found by an audit, since they all take part. A
    ceiling is the largest possible share of true yeses, over 1 − cap. That share excludes failed
    checks only if proof is always at hand.

    Parameters
    ----------
    setup : Setup
        The survey. Its formulas are not used.
    caps : float or sequence of float
        The largest shares of participants who might deny it.
    ci_prob : float
        The probability of the interval whose ends widen the bounds for sampling error.
    """
    rows = setup.rows
    caps = list(np.atleast_1d(caps).tolist())
    if not caps or not all(is_number(cap) and 0 <= cap < 1 for cap in caps):
        raise SpecError(f"A cap on the false-negative rate must be at least 0 and under 1: {caps}.")
    if setup.spec.validated is None:
        raise SpecError("Bounds need validated=, the check of the yeses.")
    multiplier = critical_value(ci_prob, setup.degrees_of_freedom)

    confirmed = (rows.seen & seen.STAYS_OUT) == 0
    floor = _share(rows, confirmed.astype(float), multiplier)
    proof_rate = _fixed_proof_rate(setup)
    true_yeses = _most_true_yeses(setup, proof_rate)
    true_yes_share = _share(rows, true_yeses, multiplier)
    limit = _audit_limit(rows, true_yeses, multiplier)

    participants_per_true_yes = 1 / (1 - np.array(caps, dtype=float))
    ceilings = true_yes_share.estimate * participants_per_true_yes
    upper_ends = (true_yes_share.estimate + true_yes_share.margin) * participants_per_true_yes
    table = pd.DataFrame(
        {
            "floor": floor.estimate,
            "ceiling": np.minimum(ceilings, limit.estimate),
            "lower": max(floor.estimate - floor.margin, 0),
            "upper": np.minimum(upper_ends, min(limit.estimate + limit.margin, 1)),
        },
        pd.Index(caps, name="max_false_negative_rate"),
    )
    refuted = ceilings < floor.estimate - _ROUNDING
    table.loc[refuted, ["ceiling", "upper"]] = np.nan

    rests_on_proof_rate = proof_rate is not None and not np.array_equal(true_yeses, rows.said_yes)
    if setup.spec.reported and rests_on_proof_rate:
        cleared_share = rows.share(rows.cleared_noes)
        if_all_true = rows.share(rows.said_yes) * participants_per_true_yes
        loosest = np.minimum(if_all_true, 1 - cleared_share)
        table["ceiling_if_any_yes_is_true"] = np.where(loosest < floor.estimate, np.nan, loosest)
    return CheckData(table, _reading(table, proof_rate), bool(refuted.any()), BoundsPlot())


def _reading(table: pd.DataFrame, proof_rate: float | None) -> str:
    """The bounds under the last cap, in words."""
    bounds = table.iloc[-1]
    cap = f"{100 * table.index[-1]:g}%"
    sentences = [f"At least {bounds['floor']:.1%} take part, because they are confirmed."]

    refuted_caps = table.index[table["ceiling"].isna()]
    if len(refuted_caps):
        sentences.append(
            f"The audit has already found more false noes than a cap of "
            f"{100 * refuted_caps.max():g}% allows."
        )

    # A refuted cap has a ceiling of NaN, and so gets neither of these.
    if bounds["ceiling"] >= 1:
        sentences.append(f"If up to {cap} of participants may deny it, everyone could take part.")
    elif bounds["ceiling"] < 1:
        sentences.append(
            f"If no more than {cap} of participants deny it, at most {bounds['ceiling']:.1%} do."
        )
        loosest = bounds.get("ceiling_if_any_yes_is_true")
        if proof_rate is not None and (proof_rate < 1 or loosest is None):
            sentences.append(
                f"That assumes that {100 * proof_rate:g}% of participants who are asked "
                "can prove it."
            )
        if loosest is not None and not np.isnan(loosest):
            sentences.append(
                f"If every failed check may just be missing proof, it rises to {loosest:.1%}."
            )
    sentences.append("This needs no model of who misreports.")
    return " ".join(sentences)
