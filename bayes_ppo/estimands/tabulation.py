"""The survey's own figures, which need no model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_ppo.arrays import Bools, Grouping, Ints
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.intervals import critical_value, tails
from bayes_ppo.survey.build import read_setup
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_category, model_name, subgroups


class _Share(NamedTuple):
    """A row of the table."""

    n: int
    estimate: float
    std_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    design_effect: float = np.nan


def everyone_who_answered(setup: Setup) -> Setup:
    """The same survey with every row that was left out for want of a covariate put back."""
    if setup.account.has_every_answer:
        return setup
    assert setup.rows.source is not None
    spec = replace(setup.spec, participation="1", reporting="1", false_positives=None, groups={})
    return read_setup(setup.rows.source, spec)


def _share(setup: Setup, outcome: Bools, members: Bools, ci_prob: float) -> _Share:
    """One row of the table. The interval is on the logit scale, as in R's `svyciprop`."""
    sampling = setup.rows.sampling
    weights = sampling.weights * members
    weights = weights / weights.sum()
    count = int(np.sum(outcome & members))
    size = int(members.sum())
    if count in (0, size):  # the design shows no variance, so the interval is Clopper and Pearson's
        lower_tail, _ = tails(ci_prob)
        effective_size = 1 / np.sum(weights**2)
        reach = 1 - lower_tail ** (1 / effective_size)
        if count == 0:
            return _Share(count, estimate=0.0, std_error=0.0, lower=0.0, upper=reach)
        return _Share(count, estimate=1.0, std_error=0.0, lower=1 - reach, upper=1.0)

    share = float(weights @ outcome)
    if setup.clustered and len(np.unique(sampling.clusters[members])) == 1:
        return _Share(count, share)  # one cluster shows no variance
    error = sampling.standard_error(weights * (outcome - share))
    degrees_of_freedom = sampling.take(members).degrees_of_freedom
    margin = critical_value(ci_prob, degrees_of_freedom) * error / (share * (1 - share))
    lower = expit(logit(share) - margin)
    upper = expit(logit(share) + margin)
    simple_variance = share * (1 - share) / (size - 1)
    return _Share(count, share, error, lower, upper, design_effect=error**2 / simple_variance)


def shares_by_group(setup: Setup, codes: Ints, names: list[str], ci_prob: float) -> pd.DataFrame:
    """The shares who said yes, who proved it and who did not, in each subgroup of some rows."""
    rows = setup.rows
    outcomes = {"validated": rows.proved}
    if setup.spec.reported:
        outcomes = {"reported": rows.said_yes, **outcomes, "unproved": rows.said_yes & ~rows.proved}
    index = pd.MultiIndex.from_product([names, list(outcomes)], names=["group", "share"])
    table = [
        _share(setup, outcome, codes == code, ci_prob)
        for code in range(len(names))
        for outcome in outcomes.values()
    ]
    return pd.DataFrame(table, index)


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
    return tabulate_among(everyone_who_answered(setup), setup, by, bins, ci_prob)
