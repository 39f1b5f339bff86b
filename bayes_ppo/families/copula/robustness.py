"""The same question put to PO and PPO, both copulas and the shift."""

import numpy as np
import pandas as pd

from bayes_ppo.checks.check import CheckData, RobustnessPlot
from bayes_ppo.checks.problems import with_problems
from bayes_ppo.checks.refits import RefitBasis
from bayes_ppo.copulas import COPULAS
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula.rivals import priors_without_shift, rival_setup
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

_MODELS = ("PO", "PPO", "PPO with shift")


def _variant(setup: Setup, model: str, copula: str) -> Setup:
    """The same rows and formulas under one of the `_MODELS` and one of the `COPULAS`."""
    likelihood = "po" if model == "PO" else "ppo"
    rival = rival_setup(setup, likelihood)
    if model == "PPO with shift":
        shift = setup.spec.false_positives or "1"
        return rival.vary(copula=copula, false_positives=shift, priors=rival.spec.priors)
    return rival.vary(copula=copula, false_positives=None, priors=priors_without_shift(rival))


def _obstacle(setup: Setup, model: str) -> str | None:
    """Why a variant cannot use what the fit used, in words for any reader. None if it can."""
    if model == "PO":
        if setup.spec.check.audit:
            return "It cannot use the audit."
        if "unchecked" in setup.account.shares:
            return "It cannot use unchecked yeses."
    elif not setup.spec.reported:
        return "It needs the answers as well as the checks."
    return None


def _table_row(fitted: Estimates, ci_prob: float) -> dict[str, float | str]:
    """One variant's prevalence with its interval, and what helps to judge it."""
    rates = overall_rates(fitted).frame(ci_prob)
    problem_codes = dict.fromkeys(problem.code for problem in fitted.problems)
    return {
        **rates.loc["prevalence"],
        "false_negative_rate": rates.loc["false_negative_rate", "estimate"],
        "rho": fitted.modes[0].rho,
        "problems": ", ".join(problem_codes),
    }


def _judge_spread(table: pd.DataFrame) -> tuple[bool, str]:
    """Whether the estimates spread wider than a typical interval, and that finding in words."""
    lowest = table["estimate"].min()
    highest = table["estimate"].max()
    spread = highest - lowest
    typical_width = float(np.median(table["upper"] - table["lower"]))
    too_wide = bool(spread > typical_width)
    reading = (
        f"Across {len(table)} variants of the model, prevalence runs from {lowest:.1%} to "
        f"{highest:.1%}. "
    )
    if too_wide:
        reading += (
            f"That spread of {100 * spread:.1f} points exceeds the intervals (typically "
            f"{100 * typical_width:.1f} points wide): the answer depends on assumptions, and no "
            "single interval shows the real uncertainty."
        )
    else:
        reading += (
            f"That is within a typical interval ({100 * typical_width:.1f} points wide), so the "
            "choice among them matters little. They share their other assumptions, so they can "
            "all be wrong."
        )
    return too_wide, reading


def robustness(
    family: Family, basis: RefitBasis, ci_prob: float, checked: bool = True
) -> CheckData:
    """Prevalence under six variants. It is flagged if they spread wider than a typical interval.

    Parameters
    ----------
    basis : RefitBasis
        The model to vary, and how to fit each variant.
    ci_prob : float
        The probability of each interval.
    checked : bool
        Whether to look for each variant's problems. If not, those listed are only the ones that
        the search itself finds.
    """
    setup, method, note = basis
    rows = {}
    reasons_left_out = {}
    for model in _MODELS:
        obstacle = _obstacle(setup, model)
        if obstacle:
            reasons_left_out[model] = obstacle
            continue
        for copula in COPULAS:
            try:
                variant = _variant(setup, model, copula)
                fitted = family.maximise(variant, method)
            except (DataError, SpecError) as error:
                reasons_left_out[model] = str(error)
                continue
            if checked:
                fitted = with_problems(fitted)
            rows[model, copula] = _table_row(fitted, ci_prob)
    if not rows:
        first_reason = next(iter(reasons_left_out.values()))
        raise SpecError(first_reason)

    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "copula"])
    flagged, reading = _judge_spread(table)
    if setup.spec.known:
        reading += " All use the outside figure, which draws them together."
    for model, reason in reasons_left_out.items():
        reading += f" {model} was left out. {reason}"
    return CheckData(table, reading + note, flagged, RobustnessPlot(setup.account.shares))
