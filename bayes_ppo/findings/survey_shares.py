"""The shares that the survey itself would publish."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.estimands.tabulation import (
    everyone_who_answered,
    overall_shares,
    shares_by_group,
    subgroups_among,
)
from bayes_ppo.findings.standards import LEVEL
from bayes_ppo.survey.setup import Account, Setup


class SurveyShares(NamedTuple):
    """A table of `Model.tabulate`, the rows that it covers, and their number in any subgroups."""

    table: pd.DataFrame
    covered: Account
    sizes: dict[str, int]


def widest_rows(setup: Setup) -> Setup:
    """Everyone who answered or, if they cannot be read, the rows that the model uses."""
    if setup.rows.survey is not None:  # a saved fit has none
        with suppress(DataError):  # a row that the model does not use may have a faulty weight
            return everyone_who_answered(setup)
    return setup


def overall(everyone: Setup) -> SurveyShares:
    """The shares among all of the `widest_rows`."""
    return SurveyShares(overall_shares(everyone, LEVEL), everyone.account, {})


def by_subgroup(everyone: Setup, model: Setup, by: str, wanted: list[str]) -> SurveyShares:
    """The shares in subgroups that include the `wanted` ones."""
    tabulated = everyone
    codes, levels = subgroups_among(tabulated, model, by)
    if not set(wanted) <= set(levels):
        tabulated = model  # other rows gave other bins
        codes, levels = subgroups_among(tabulated, model, by)
    sizes = dict(zip(levels, np.bincount(codes).tolist(), strict=True))
    return SurveyShares(shares_by_group(tabulated, codes, levels, LEVEL), tabulated.account, sizes)
