"""Bounds on prevalence that need no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.checks.check import Finding
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.quantity import critical_value
from bayes_ppo.estimators.point import design_facts
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup


def prevalence_bounds(setup: Setup, caps: float | Sequence[float], ci_prob: float) -> Finding:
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
        mean = weights @ values / len(weights)
        deviations = rows.sampling.deviations((weights * (values - mean) / len(weights))[:, None])
        return mean, multiplier * float(np.linalg.norm(deviations))

    proved = rows.seen == seen.PROVED
    floor, floor_reach = share(1.0 * (proved | (rows.seen == seen.FALSE_NO)))
    if isinstance(spec.proof_rate, float):
        true_yeses = proved / spec.proof_rate + (rows.seen == seen.SAID_YES)
        if spec.reported and weights @ true_yeses > weights @ rows.said_yes:
            true_yeses = 1.0 * rows.said_yes
    else:
        true_yeses = 1.0 * rows.said_yes if spec.reported else np.ones(len(weights))
    most, reach = share(true_yeses)
    scale = 1 / (1 - np.array(caps, dtype=float))
    table = pd.DataFrame(
        {
            "floor": floor,
            "ceiling": np.clip(most * scale, floor, 1),
            "lower": max(floor - floor_reach, 0),
            "upper": np.clip((most + reach) * scale, floor, 1),
        },
        pd.Index(caps, name="max_false_negative_rate"),
    )
    assumption = ""
    if spec.reported and not np.array_equal(true_yeses, rows.said_yes):
        table["ceiling_if_any_yes_is_true"] = np.clip(rows.share(rows.said_yes) * scale, floor, 1)
        assumption = (
            f" If failed checks may just be missing proof, that rises to {table.iloc[-1, -1]:.1%}."
        )
    elif not spec.reported and isinstance(spec.proof_rate, float):
        assumption = (
            f" That assumes that {spec.proof_rate:.0%} of participants who are asked can prove it."
        )
    reading = (
        f"At least {floor:.1%} take part, because they are confirmed. If no more than "
        f"{caps[-1]:.0%} of "
        f"participants deny it, at most {table['ceiling'].iloc[-1]:.1%} do.{assumption} This "
        "needs no model."
    )
    return Finding("bounds", table, reading, False)
