"""The survey's own figures, which need no model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_ppo.arrays import Bools, Grouping, Ints
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.intervals import critical_value, tails
from bayes_ppo.survey.build import read_setup
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_category, model_name, subgroups

_COLUMNS = ["n", "estimate", "std_error", "lower", "upper", "design_effect"]


def _everyone_who_answered(setup: Setup) -> Setup:
    """The same survey with no covariates, so that no row is lost for want of one."""
    assert setup.rows.source is not None
    spec = replace(setup.spec, participation="1", reporting="1", false_positives=None, groups={})
    return read_setup(setup.rows.source, spec)


def _share(setup: Setup, outcome: Bools, members: Bools, ci_prob: float) -> list[float]:
    """One row of the table. The interval is on the logit scale, as in R's `svyciprop`."""
    sampling = setup.rows.sampling
    weights = sampling.weights * members
    weights = weights / weights.sum()
    count = int(np.sum(outcome & members))
    size = int(members.sum())
    if count in (0, size):  # the design shows no variance, so the interval is Clopper and Pearson's
        reach = 1 - tails(ci_prob)[0] ** np.sum(weights**2)
        return [count, 1.0, 0.0, 1 - reach, 1.0, np.nan] if count else [0, 0, 0, 0, reach, np.nan]

    share = float(weights @ outcome)
    error = float(np.linalg.norm(sampling.deviations((weights * (outcome - share))[:, None])))
    df = sampling.take(members).degrees_of_freedom
    margin = critical_value(ci_prob, df) * error / (share * (1 - share))
    lower, upper = expit(logit(share) + np.array([-margin, margin]))
    if setup.clustered and len(np.unique(sampling.clusters[members])) == 1:
        return [count, share, np.nan, np.nan, np.nan, np.nan]  # one cluster shows no variance
    return [count, share, error, lower, upper, error**2 * (size - 1) / (share * (1 - share))]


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
    return pd.DataFrame(table, index, _COLUMNS)


def overall_shares(setup: Setup, ci_prob: float) -> pd.DataFrame:
    """Those shares among all the rows."""
    codes = np.zeros(setup.account.nobs, dtype=int)
    return shares_by_group(setup, codes, [""], ci_prob).droplevel("group")


def tabulate(setup: Setup, by: Grouping | None, bins: int | None, ci_prob: float) -> pd.DataFrame:
    """See `Model.tabulate`."""
    everyone = _everyone_who_answered(setup)
    if by is None:
        if bins is not None:
            raise SpecError("bins= needs by=.")
        return overall_shares(everyone, ci_prob)
    by = model_name(setup, by)
    if bins is None and isinstance(by, str) and is_category(setup, by):
        bins = 0
    codes, names, _ = subgroups(everyone, by, bins)
    return shares_by_group(everyone, codes, names, ci_prob)
