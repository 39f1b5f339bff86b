"""The survey's own figures, which need no model."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Grouping, Ints
from bayes_ppo.design.shares import SubgroupDesign
from bayes_ppo.errors import ProblemWarning, SpecError
from bayes_ppo.survey.build import item_setup
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_category, model_name, subgroups

# The problems that put the survey's own figures in doubt.
OF_THE_SHARES = ("rows_lost", "lost_rows_differ", "outlying_values", "misread_values")


def everyone_who_answered(setup: Setup) -> Setup:
    """The same survey with every row that was left out for want of a covariate put back."""
    if setup.account.has_every_answer:
        return setup
    assert setup.rows.survey is not None
    spec = replace(setup.spec, participation="1", reporting="1", false_positives=None, groups={})
    return item_setup(setup.rows.survey, spec)


def share_table(
    design: SubgroupDesign,
    outcome: Bools,
    mean_weight: float,
    ci_prob: float,
    among: Bools | None = None,
) -> pd.DataFrame:
    """One outcome's share, with a row for each subgroup. It may be `among` only some rows."""
    codes = design.codes
    eligible = np.ones(len(codes)) if among is None else among
    weights = design.sampling.weights * eligible
    bases = np.bincount(codes, eligible).astype(int)
    totals = np.bincount(codes, weights)
    shares = np.bincount(codes, weights * outcome) / np.where(bases > 0, totals, np.nan)
    precision = design.precision((weights * outcome)[None], weights[None])
    lower, upper = np.where(bases > 0, precision.interval(shares, ci_prob), np.nan)
    binomial = shares * (1 - shares)
    columns = {
        "n": np.bincount(codes[outcome], minlength=design.count),
        "estimate": shares,
        "std_error": np.sqrt(binomial * precision.variance),
        "lower": lower,
        "upper": upper,
        "design_effect": np.where(binomial > 0, precision.variance * (bases - 1), np.nan),
        "base": bases,
        "weighted_base": totals * mean_weight,
    }
    return pd.DataFrame(columns)


def shares_by_group(setup: Setup, codes: Ints, names: list[str], ci_prob: float) -> pd.DataFrame:
    """The shares who said yes, who proved it and who did not, in each subgroup of some rows."""
    rows = setup.rows
    outcomes = {"validated": rows.proved}
    if setup.spec.reported:
        outcomes = {"reported": rows.said_yes, **outcomes, "unproved": rows.said_yes & ~rows.proved}
    index = pd.MultiIndex.from_product([names, list(outcomes)], names=["group", "share"])
    design = SubgroupDesign(setup.design, codes)
    mean_weight = setup.mean_weight
    tables = [share_table(design, outcome, mean_weight, ci_prob) for outcome in outcomes.values()]
    return pd.concat(tables).sort_index(kind="stable").set_axis(index)


def overall_shares(setup: Setup, ci_prob: float) -> pd.DataFrame:
    """Those shares among all the rows."""
    codes = np.zeros(setup.account.nobs, dtype=int)
    return shares_by_group(setup, codes, [""], ci_prob).droplevel("group")


def subgroups_among(
    tabulated: Setup, model: Setup, by: Grouping, bins: int | None = None
) -> tuple[Ints, list[str]]:
    """Each `tabulated` row's subgroup, and their names. `by` is read as the `model` reads it."""
    by = model_name(model, by)
    if bins is None and isinstance(by, str) and is_category(model, by):
        bins = 0
    codes, names, _ = subgroups(tabulated, by, bins)
    return codes, names


def tabulate_among(
    tabulated: Setup, model: Setup, by: Grouping | None, bins: int | None, ci_prob: float
) -> pd.DataFrame:
    """The shares among the `tabulated` rows, overall or by subgroup."""
    if by is not None:
        codes, names = subgroups_among(tabulated, model, by, bins)
        return shares_by_group(tabulated, codes, names, ci_prob)
    if bins is not None:
        raise SpecError("bins= needs by=.")
    return overall_shares(tabulated, ci_prob)


def tabulate(setup: Setup, by: Grouping | None, bins: int | None, ci_prob: float) -> pd.DataFrame:
    """See `Model.tabulate`."""
    everyone = everyone_who_answered(setup)
    for problem in everyone.account.problems:
        is_of_a_covariate = problem.column in everyone.variables
        if problem.code in OF_THE_SHARES and not is_of_a_covariate:
            warnings.warn(str(problem), ProblemWarning, stacklevel=3)
    return tabulate_among(everyone, setup, by, bins, ci_prob)
