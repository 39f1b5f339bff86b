"""The share who take part in each subgroup or district, and what can be said of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Ints
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.gaps import RawShares, comes_from_proofs
from bayes_ppo.checks.predictive import predictive_check
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.rates import subgroup_rates
from bayes_ppo.findings import survey_shares
from bayes_ppo.findings.standards import CHECK_DRAWS, LEVEL, MANY_GROUPS
from bayes_ppo.findings.survey_shares import SurveyShares
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import (
    SMALLEST_GROUP,
    is_category,
    is_modelled,
    model_name,
    subgroups,
)

# The share of the draws that must agree before a group is called the lowest or the highest.
_SURE = 0.9


def default_groupings(setup: Setup) -> list[str]:
    """Any districts, and up to two of the participation formula's other variables."""
    group_column = setup.spec.group_column
    variables = setup.variables_in("participation")
    names = sorted(variables, key=lambda name: not is_category(setup, name))  # categories first
    if group_column:
        names.insert(0, group_column)

    districts = []
    with_few_groups = []
    for name in names:
        codes, _, _ = subgroups(setup, name)
        sizes = np.bincount(codes)
        shown_count = int(np.sum(sizes >= SMALLEST_GROUP))
        fewest_districts = 2 if name == group_column else MANY_GROUPS
        if shown_count >= fewest_districts and is_category(setup, name):
            districts.append(name)
        if shown_count == len(sizes) and 2 <= shown_count < MANY_GROUPS:
            with_few_groups.append(name)
    return list(dict.fromkeys([*districts[:1], *with_few_groups[:2]]))


@dataclass(frozen=True, kw_only=True)
class SubgroupFindings:
    """The findings on one grouping.

    Attributes
    ----------
    column, label, levels
        The grouping's column and label, and all of its subgroups.
    table
        By level, for those large enough to show: prevalence with its interval, and the shares
        "reported" and "validated" among the same rows.
    lowest, highest
        The level that is so in nine draws out of ten, if any is.
    rests_on_cards
        Whether the gap between the highest and the lowest estimate comes from the proofs.
    with_unsuited_priors
        The levels that would get clearly different priors if they were fitted alone.
    lacks_a_term, misfits
        For rates that rest on the formulas: whether those leave the grouping out, and whether they
        fail its predictive check.
    check
        That check, if its plot may be shown.
    """

    column: str
    label: str
    levels: list[str]
    table: pd.DataFrame
    survey_shares: SurveyShares
    lowest: str | None
    highest: str | None
    rests_on_cards: bool
    is_pooled: bool
    with_unsuited_priors: list[str]
    lacks_a_term: bool
    misfits: bool
    check: CheckData | None


def _agreed_level(levels: list[str], level_by_draw: Ints) -> str | None:
    votes = np.bincount(level_by_draw)
    return levels[votes.argmax()] if votes.max() >= _SURE * len(level_by_draw) else None


def _rests_on_cards(setup: Setup, codes: Ints, is_shown: Bools, prevalence: Quantity) -> bool:
    shown = np.flatnonzero(is_shown)
    gaps = np.zeros(len(is_shown))
    gaps[shown] = prevalence.estimate - prevalence.estimate.min()
    lowest = shown[prevalence.estimate.argmin()]
    return bool(comes_from_proofs(setup, codes, gaps, lowest)[gaps.argmax()])


def subgroup_findings(
    fitted: Estimates, by: str, everyone: Setup, needs_check: bool = False
) -> SubgroupFindings:
    """The findings by one column.

    Parameters
    ----------
    everyone
        The rows of the survey's own figures.
    needs_check
        Whether the brief still lacks a predictive check to show.
    """
    setup = fitted.setup
    rows = setup.rows
    codes, levels, label = subgroups(setup, by)
    is_shown = np.bincount(codes) >= SMALLEST_GROUP
    if not is_shown.any():
        raise SpecError(
            f"Every subgroup of {by!r} has under {SMALLEST_GROUP} respondents. Choose a coarser "
            "by=."
        )
    shown = [levels[code] for code in np.flatnonzero(is_shown)]

    rates = subgroup_rates(fitted, by, None)
    prevalence = rates.take(rates.index.get_level_values("rate") == "prevalence").take(is_shown)
    table = prevalence.frame(LEVEL).set_axis(shown)
    if setup.spec.reported:
        table["reported"] = RawShares.of(rows, rows.said_yes, codes).shares[is_shown]
    table["validated"] = RawShares.of(rows, rows.proved, codes).shares[is_shown]

    rests_on_formulas = fitted.family.averages_fitted_chances
    may_show_check = needs_check and len(shown) < MANY_GROUPS and is_shown.all()
    check = None
    if rests_on_formulas or may_show_check:
        check = predictive_check(fitted, by, None, LEVEL, random_seed=0, draws=CHECK_DRAWS)
    is_unsuited = fitted.family.with_unsuited_priors(setup, codes) & is_shown
    draws = prevalence.draws()
    return SubgroupFindings(
        column=by,
        label=label,
        levels=levels,
        table=table,
        survey_shares=survey_shares.by_subgroup(everyone, setup, by, shown),
        lowest=_agreed_level(shown, draws.argmin(axis=1)),
        highest=_agreed_level(shown, draws.argmax(axis=1)),
        rests_on_cards=_rests_on_cards(setup, codes, is_shown, prevalence),
        is_pooled=model_name(setup, by) == setup.spec.group_column,
        with_unsuited_priors=[levels[code] for code in np.flatnonzero(is_unsuited)],
        lacks_a_term=rests_on_formulas and not is_modelled(setup, by),
        misfits=rests_on_formulas and check is not None and check.flagged,
        check=check if may_show_check else None,
    )
