"""The strength of the exclusion restriction."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from bayes_ppo import seen
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import Problem, listing
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import critical_value
from bayes_ppo.survey.setup import Setup

_STRONG = 10.0
_LEVEL = 0.01
_AUDITED = 10


def excluded_terms(setup: Setup) -> dict[str, list[int]]:
    """For each equation, the positions of the terms made from a variable that the other lacks."""
    pairs = (("participation", "reporting"), ("reporting", "participation"))
    return {
        name: [
            j
            for j, variables in enumerate(setup.equations[name].term_variables)
            if set(variables) - set(setup.equations[other].variables)
        ]
        for name, other in pairs
    }


def _wald_test(fitted: Estimates, wald: float, count: int) -> tuple[float, float, float]:
    """χ², F and the p-value. With clusters, F is Korn and Graubard's adjusted one."""
    if (df := fitted.facts.get("df")) is None:
        return wald, wald / count, chdtrc(count, wald)
    if count > df:  # the covariance has no inverse
        return np.nan, np.nan, np.nan
    if fitted.draws is not None:  # the draws were widened for t already
        wald *= (critical_value(0.95, df) / critical_value(0.95, None)) ** 2
    f = wald * (df - count + 1) / (df * count)
    return wald, f, fdtrc(count, df - count + 1, f)


def exclusion_strength(fitted: Estimates) -> CheckData:
    """A Wald statistic for each equation's own terms. Weak instruments' rule of 10 is borrowed."""
    layout, rows = fitted.layout, {}
    centre = fitted.centre if fitted.draws is None else fitted.draws.mean(axis=(0, 1))
    for name, terms in excluded_terms(fitted.setup).items():
        if terms:
            picks = layout.linear[layout.blocks[name].start + np.array(terms)]
            picks = picks / np.linalg.norm(picks, axis=1, keepdims=True)
            wald = np.sum(np.linalg.lstsq(picks @ fitted.root, picks @ centre)[0] ** 2)
            names = listing(fitted.setup.equations[name].terms[j] for j in terms)
            rows[name] = (names, len(terms), *_wald_test(fitted, float(wald), len(terms)))
    columns = ["terms", "df", "chi_square", "f_statistic", "p_value"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="equation"), columns)
    if not rows:
        reading = (
            "Both equations use the same variables, so the data cannot tell taking part from "
            "telling the truth: swapping them fits exactly as well. Add a variable that belongs in "
            "one equation only, such as interview length (reporting) or exposure (participation)."
        )
        return CheckData("exclusion", table, reading, True)
    if table["f_statistic"].isna().all():
        reading = (
            "The excluded terms outnumber the design's degrees of freedom, so their strength "
            "cannot be tested. Use fewer of them, or use agnostic(), which needs none."
        )
        return CheckData("exclusion", table, reading, True)
    strong = (table["f_statistic"] >= _STRONG) & (table["p_value"] < _LEVEL)
    best, weak = table.loc[table["f_statistic"][strong | ~strong.any()].idxmax()], not strong.any()
    doubt = (
        f"under {_STRONG:.0f}"
        if best["f_statistic"] < _STRONG
        else "which these few clusters could give by chance"
    )
    strength = f"The strongest exclusion ({best['terms']}) has F = {best['f_statistic']:.1f}"
    reading = (
        f"{strength}, {doubt}, so the correction rests mostly on the assumed shape of "
        "the errors. Look for a stronger one, or use agnostic(), which needs none."
        if weak
        else (
            f"{strength}. That shows it matters; the data cannot show that it belongs in one "
            "equation only."
        )
    )
    return CheckData("exclusion", table, reading, weak)


def exclusion_problems(fitted: Estimates) -> Iterator[Problem]:
    """An audit that has found enough of both kinds of no identifies the model by itself."""
    found = [np.sum(fitted.setup.outcomes == code) for code in (seen.FALSE_NO, seen.TRUE_NO)]
    complete = sum(found) and not (fitted.setup.outcomes == seen.SAID_NO).any()
    if min(found) < _AUDITED and not complete:
        check = exclusion_strength(fitted)
        if check.flagged:
            yield Problem("weak_exclusion" if len(check.table) else "no_exclusion", check.reading)
