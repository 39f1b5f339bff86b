"""The strength of the exclusion restriction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.design.intervals import critical_value
from bayes_ppo.errors import Problem, listing
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

_STRONG_F = 10.0  # the rule of thumb for weak instruments
_SIGNIFICANCE_LEVEL = 0.01
_ENOUGH_AUDITED = 10  # of the false noes, and of the true ones
OTHER_EQUATION = {"participation": "reporting", "reporting": "participation"}


class _WaldTest(NamedTuple):
    """A test that some coefficients are all 0. The fields are columns of the check's table."""

    chi_square: float
    f_statistic: float
    p_value: float


def excluded_terms(setup: Setup) -> dict[str, list[int]]:
    """For each equation, the positions of the terms made from a variable that the other lacks."""
    excluded = {}
    for name, other in OTHER_EQUATION.items():
        other_variables = set(setup.equations[other].variables)
        excluded[name] = [
            position
            for position, variables in enumerate(setup.equations[name].term_variables)
            if not other_variables.issuperset(variables)
        ]
    return excluded


def _wald_statistic(fitted: Estimates, equation: str, terms: list[int]) -> float:
    """Wald's (Rθ)' (RVR')⁻¹ (Rθ), where R picks the coefficients of some of an equation's terms.

    With V = LL', that is the squared length of the shortest x for which RLx = Rθ. Least squares
    finds it without forming V.
    """
    layout = fitted.layout
    theta = fitted.centre if fitted.draws is None else fitted.draws.mean(axis=(0, 1))
    restrictions = layout.linear[layout.blocks[equation].start + np.array(terms)]
    restrictions = restrictions / np.linalg.norm(restrictions, axis=1, keepdims=True)
    standardised, *_ = np.linalg.lstsq(restrictions @ fitted.root, restrictions @ theta)
    chi_square = float(np.sum(standardised**2))
    if fitted.draws is None:
        return chi_square
    # The draws were widened for t already.
    return chi_square * (critical_value(0.95, fitted.df) / critical_value(0.95, None)) ** 2


def _wald_statistic_of_proofs(setup: Setup, equation: str, terms: list[int]) -> float:
    """The same terms' statistic in a linear regression of who proved it, on every regressor.

    A term that moves the false noes, or taking part, must move the share who prove it. One that
    moves only the false yeses does not, however strongly it enters the reporting equation.
    """
    rows = setup.rows
    weights = rows.sampling.weights
    tested = setup.blocks[equation].start + np.array(terms)
    is_control = np.ones(len(setup.columns), dtype=bool)
    is_control[tested] = False
    if "false_positives" in setup.blocks:  # it may repeat the excluded terms
        is_control[setup.blocks["false_positives"]] = False
    controls = np.vstack([np.ones(len(weights)), setup.columns[is_control]])

    def residuals_on(regressors: Floats, values: Floats) -> Floats:
        weighted = regressors * weights
        slopes, *_ = np.linalg.lstsq(weighted @ regressors.T, weighted @ values.T, rcond=1e-12)
        return values - slopes.T @ regressors

    # A yes that was never checked counts as proved in the same proportion as the others.
    checked = rows.proved | rows.members(seen.UNPROVED)
    proved_if_checked = rows.share(rows.proved) / rows.share(checked)
    proofs = rows.proved + rows.members(seen.UNCHECKED) * proved_if_checked
    excluded = residuals_on(controls, setup.columns[tested])
    proofs = residuals_on(controls, proofs)
    scores = excluded * weights * residuals_on(excluded, proofs)
    deviations = rows.sampling.deviations(scores.T)
    totals = excluded @ (weights * proofs)
    return float(totals @ np.linalg.pinv(deviations.T @ deviations) @ totals)


def _wald_test(chi_square: float, term_count: int, df: int | None) -> _WaldTest:
    """Judge a Wald statistic. With clusters, F is Korn and Graubard's adjusted one."""
    if df is None:
        return _WaldTest(chi_square, chi_square / term_count, chdtrc(term_count, chi_square))
    if term_count > df:  # the covariance has no inverse
        return _WaldTest(np.nan, np.nan, np.nan)
    denominator_df = df - term_count + 1
    f_statistic = chi_square * denominator_df / (df * term_count)
    return _WaldTest(chi_square, f_statistic, fdtrc(term_count, denominator_df, f_statistic))


def _wald_table(fitted: Estimates) -> pd.DataFrame:
    """A row for each equation that has terms of its own."""
    rows = {}
    for equation, positions in excluded_terms(fitted.setup).items():
        if not positions:
            continue
        terms = fitted.setup.equations[equation].terms
        names = listing(terms[position] for position in positions)
        chi_square = _wald_statistic(fitted, equation, positions)
        test = _wald_test(chi_square, len(positions), fitted.df)
        of_proofs = _wald_statistic_of_proofs(fitted.setup, equation, positions)
        f_of_proofs = _wald_test(of_proofs, len(positions), fitted.df).f_statistic
        rows[equation] = (names, len(positions), *test, f_of_proofs)
    return pd.DataFrame(
        list(rows.values()),
        index=pd.Index(list(rows), name="equation"),
        columns=["terms", "df", *_WaldTest._fields, "f_of_proofs"],
    )


def _strongest(table: pd.DataFrame) -> pd.Series:
    return table.loc[table["f_statistic"].idxmax()]


def _strength(setup: Setup, exclusion: pd.Series) -> str:
    """What one equation's own variables are assumed to do, and how strong they are."""
    equation = str(exclusion.name)
    term_variables = setup.equations[equation].term_variables
    names = [name for term in excluded_terms(setup)[equation] for name in term_variables[term]]
    labels = listing(setup.variables[name].label for name in dict.fromkeys(names))
    does, does_not = "who takes part", "the answers"
    if equation != "participation":
        does, does_not = does_not, does
    return (
        f"The model takes {labels} to affect {does}, and not {does_not}. The strength of that "
        f"effect is F = {exclusion['f_statistic']:.1f}"
    )


def exclusion_strength(fitted: Estimates) -> CheckData:
    """A Wald statistic for each equation's own terms. Weak instruments' rule of 10 is borrowed."""
    table = _wald_table(fitted)
    if table.empty:
        reading = (
            "Both equations use the same variables, so the data cannot tell taking part from "
            "telling the truth: swapping them fits exactly as well. Add a variable that belongs in "
            "one equation only, such as interview length (reporting) or exposure (participation)."
        )
        return CheckData(table, reading, flagged=True)
    if table["f_statistic"].isna().all():
        reading = (
            "The excluded terms outnumber the design's degrees of freedom, so their strength "
            "cannot be tested. Use fewer of them, or use agnostic(), which needs none."
        )
        return CheckData(table, reading, flagged=True)

    is_strong = (table["f_statistic"] >= _STRONG_F) & (table["p_value"] < _SIGNIFICANCE_LEVEL)
    moves_proofs = table["f_of_proofs"] >= _STRONG_F
    if is_strong.any() and not (is_strong & moves_proofs).any():
        strongest = _strongest(table[is_strong])
        reading = (
            f"{_strength(fitted.setup, strongest)}, but it hardly moves the share who prove it "
            f"(F = {strongest['f_of_proofs']:.1f}). So it may move only the false yeses, and then "
            "says nothing of the false noes. Look for a stronger exclusion, or use agnostic(), "
            "which needs none."
        )
        return CheckData(table, reading, flagged=True)
    if is_strong.any():
        strongest = _strongest(table[is_strong & moves_proofs])
        reading = (
            f"{_strength(fitted.setup, strongest)}. So it matters, but the data cannot show that "
            "it belongs in one equation only."
        )
        return CheckData(table, reading, flagged=False)

    strongest = _strongest(table)
    if strongest["f_statistic"] < _STRONG_F:
        doubt = f"under {_STRONG_F:.0f}"
    else:
        doubt = "which these few clusters could give by chance"
    reading = (
        f"{_strength(fitted.setup, strongest)}, {doubt}, so the correction rests mostly on the "
        "assumed shape of the errors. Look for a stronger exclusion, or use agnostic(), which "
        "needs none."
    )
    return CheckData(table, reading, flagged=True)


def _audit_identifies_model(setup: Setup) -> bool:
    """Whether an audit has found enough of both kinds of no, or has covered every no."""
    false_noes = np.sum(setup.outcomes == seen.FALSE_NO)
    true_noes = np.sum(setup.outcomes == seen.TRUE_NO)
    if min(false_noes, true_noes) >= _ENOUGH_AUDITED:
        return True
    unaudited_noes = np.sum(setup.outcomes == seen.SAID_NO)
    return bool(false_noes + true_noes > 0 and unaudited_noes == 0)


def exclusion_problems(fitted: Estimates) -> Iterator[Problem]:
    """Report a weak or missing exclusion, unless an audit identifies the model by itself."""
    if _audit_identifies_model(fitted.setup):
        return
    check = exclusion_strength(fitted)
    if check.table.empty:
        yield Problem("no_exclusion", check.reading)
    elif check.flagged:
        yield Problem("weak_exclusion", check.reading)
