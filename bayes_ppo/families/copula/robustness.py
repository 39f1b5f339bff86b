"""The same question put to PO and PPO, both copulas and the shift."""

import numpy as np
import pandas as pd

from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.problems import with_problems
from bayes_ppo.families.copula.rivals import priors_without_shift, rival_setup
from bayes_ppo.inference.density import Method
from bayes_ppo.survey.setup import Setup


def _variant(setup: Setup, name: str, copula: str) -> Setup:
    varied = rival_setup(setup, "po" if name == "PO" else "ppo")
    shift = (setup.spec.false_positives or "1") if name == "PPO with shift" else None
    priors = varied.spec.priors if shift else priors_without_shift(varied)
    return varied.vary(copula=copula, false_positives=shift, priors=priors)


def _obstacle(setup: Setup, name: str) -> str | None:
    """Why a variant cannot use what the fit used, in words for any reader."""
    if name != "PO":
        return None if setup.spec.reported else "It needs the answers as well as the checks."
    if setup.spec.validated.audit:
        return "It cannot use the audit."
    return "It cannot use unchecked yeses." if "unchecked" in setup.account.shares else None


def robustness(
    setup: Setup, method: Method, ci_prob: float, note: str = "", checked: bool = True
) -> CheckData:
    """Prevalence under six variants. It is flagged if they spread wider than a typical interval.

    Unless `checked`, the problems listed are only those that the search itself finds.
    """
    rows, refused = {}, {}
    for name in ("PO", "PPO", "PPO with shift"):
        if reason := _obstacle(setup, name):
            refused[name] = reason
            continue
        for copula in ("normal", "amh"):
            try:
                fitted = fit_point(_variant(setup, name, copula), method)
            except (DataError, SpecError) as error:
                refused[name] = str(error)
                continue
            fitted = with_problems(fitted) if checked else fitted
            rates = overall_rates(fitted).frame(ci_prob)
            rows[name, copula] = {
                **rates.loc["prevalence"],
                "false_negative_rate": rates.loc["false_negative_rate", "estimate"],
                "rho": fitted.modes[0].rho,
                "problems": ", ".join(dict.fromkeys(problem.code for problem in fitted.problems)),
            }
    if not rows:
        raise SpecError(next(iter(refused.values())))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "copula"])
    low, high = table["estimate"].min(), table["estimate"].max()
    width = float(np.median(table["upper"] - table["lower"]))
    flagged = bool(high - low > width)
    reading = (
        f"Across {len(table)} variants of the model, prevalence runs from {low:.1%} to {high:.1%}. "
    )
    reading += (
        f"That spread of {100 * (high - low):.1f} points exceeds the intervals (typically "
        f"{100 * width:.1f} points wide): the answer depends on assumptions, and no single "
        "interval shows the real uncertainty."
        if flagged
        else (
            f"That is within a typical interval ({100 * width:.1f} points wide), so the choice "
            "among them matters little. They share their other assumptions, so they can all "
            "be wrong."
        )
    )
    if setup.spec.known:
        reading += " All use the outside figure, which draws them together."
    reading += "".join(f" {name} was left out. {reason}" for name, reason in refused.items())
    return CheckData("robustness", table, reading + note, flagged, {"shares": setup.account.shares})
