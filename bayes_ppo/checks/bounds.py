"""Bounds on prevalence that need no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.intervals import critical_value, design_facts
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup


def prevalence_bounds(setup: Setup, caps: float | Sequence[float], ci_prob: float) -> CheckData:
    """The floor, and a ceiling for each cap on the false-negative rate.

    Everyone who proved it, or was found by an audit, takes part. At most everyone who said yes
    truthfully does so and says so: that excludes failed checks only if proof is always at hand.
    """
    rows, spec = setup.rows, setup.spec
    caps = list(np.atleast_1d(caps).tolist())
    if not caps or not all(is_number(cap) and 0 <= cap < 1 for cap in caps):
        raise SpecError(f"A cap on the false-negative rate must be at least 0 and under 1: {caps}.")
    if spec.validated is None:
        raise SpecError("Bounds need validated=, the check of the yeses.")
    weights = rows.sampling.weights
    multiplier = critical_value(ci_prob, design_facts(setup).get("df"))

    def share(values: np.ndarray) -> tuple[float, float]:
        mean, error = rows.share_with_error(values)
        return mean, multiplier * error

    proved = rows.seen == seen.PROVED
    floor, floor_reach = share(1.0 * (rows.seen & seen.STAYS_OUT == 0))
    rate = None if spec.card and spec.proof_rate == 1.0 else spec.proof_rate
    possible = 1.0 * (rows.said_yes & (rows.seen != seen.FALSE_YES))
    if isinstance(rate, float):
        true_yeses = proved / spec.proof_rate + (rows.seen == seen.SAID_YES)
        if spec.reported and weights @ true_yeses > weights @ rows.said_yes:
            true_yeses = 1.0 * rows.said_yes
    else:
        true_yeses = possible if spec.reported else np.ones(len(weights))
    most, reach = share(true_yeses)
    scale = 1 / (1 - np.array(caps, dtype=float))
    out = rows.share(rows.seen == seen.TRUE_NO)
    # With an audit, there can be no more false noes than noes who were not cleared.
    limit, limit_reach = share(true_yeses + (~rows.said_yes & (rows.seen != seen.TRUE_NO)))
    limit, limit_reach = (min(limit, 1), limit_reach) if out else (1.0, 0.0)
    refuted = most * scale < floor - 1e-12
    table = pd.DataFrame(
        {
            "floor": floor,
            "ceiling": np.minimum(most * scale, limit),
            "lower": max(floor - floor_reach, 0),
            "upper": np.minimum((most + reach) * scale, min(limit + limit_reach, 1)),
        },
        pd.Index(caps, name="max_false_negative_rate"),
    )
    table.loc[refuted, ["ceiling", "upper"]] = np.nan
    if spec.reported and isinstance(rate, float) and not np.array_equal(true_yeses, rows.said_yes):
        loosest = np.minimum(rows.share(rows.said_yes) * scale, 1 - out)
        table["ceiling_if_any_yes_is_true"] = np.where(loosest < floor, np.nan, loosest)
    return CheckData("bounds", table, _reading(table, rate), bool(refuted.any()))


def _reading(table: pd.DataFrame, proof_rate: object) -> str:
    last, cap = table.iloc[-1], f"{100 * table.index[-1]:g}%"
    parts = [f"At least {last['floor']:.1%} take part, because they are confirmed."]
    if len(refuted := table.index[table["ceiling"].isna()]):
        parts.append(
            f"The audit has already found more false noes than a cap of "
            f"{100 * refuted.max():g}% allows."
        )
    if last["ceiling"] >= 1:
        parts.append(f"If up to {cap} of participants may deny it, everyone could take part.")
    elif last["ceiling"] < 1:
        parts.append(
            f"If no more than {cap} of participants deny it, at most {last['ceiling']:.1%} do."
        )
        loosest = last.get("ceiling_if_any_yes_is_true")
        if isinstance(proof_rate, float) and (proof_rate < 1 or loosest is None):
            parts.append(
                f"That assumes that {100 * proof_rate:g}% of participants who are asked "
                "can prove it."
            )
        if loosest is not None:
            parts.append(
                f"If every failed check may just be missing proof, it rises to {loosest:.1%}."
            )
    return " ".join([*parts, "This needs no model of who misreports."])
