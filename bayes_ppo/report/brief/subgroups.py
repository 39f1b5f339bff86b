"""The share who take part in each subgroup or district."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.gaps import comes_from_proofs
from bayes_ppo.checks.predictive import predictive_check
from bayes_ppo.errors import SpecError, without_capital
from bayes_ppo.estimands.rates import subgroup_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Heading, Part, Picture, Text
from bayes_ppo.report.brief.findings import (
    CHECK_DRAWS,
    LEVEL,
    MANY_GROUPS,
    SMALLEST_GROUP,
    Voice,
    quote_share,
)
from bayes_ppo.report.brief.survey_figures import SHARE_NAMES, SurveyFigures
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_category, is_modelled, model_name, subgroups

# The US National Center for Health Statistics' limit on an interval for a share.
_WIDEST_INTERVAL = 0.30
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


@dataclass(frozen=True)
class Subgroups:
    """The brief's section on one grouping.

    Attributes
    ----------
    parts : list of Part
        Its text and its chart.
    lines : int
        The number of groups in the chart.
    appendix : list of Part
        Its table.
    check : CheckData or None
        Its predictive check, if that may be shown.
    """

    parts: list[Part]
    lines: int
    appendix: list[Part]
    check: CheckData | None


@dataclass(frozen=True)
class _Grouping:
    """A division of the respondents into subgroups.

    Attributes
    ----------
    by : str
        What the user, or `default_groupings`, called it.
    label : str
        Its name within a sentence.
    codes : array (n,)
        Each row's subgroup.
    levels : list of str
        The subgroups' values.
    """

    by: str
    label: str
    codes: Ints
    levels: list[str]

    @property
    def sizes(self) -> Ints:
        """The respondents in each subgroup."""
        return np.bincount(self.codes)

    @property
    def is_shown(self) -> Bools:
        """Whether each subgroup is large enough to show."""
        return self.sizes >= SMALLEST_GROUP

    @property
    def is_yes_or_no(self) -> bool:
        """Whether the grouping is by a dummy variable."""
        return self.levels == ["0", "1"]

    @property
    def names(self) -> list[str]:
        """What the brief calls each subgroup."""
        if self.is_yes_or_no:
            return ["no", "yes"]
        if phrases.is_a_place(self.label):
            return [phrases.place_name(self.label, level) for level in self.levels]
        return [phrases.level_name(level) for level in self.levels]


def _grouping(setup: Setup, by: str) -> _Grouping:
    codes, levels, label = subgroups(setup, by)
    grouping = _Grouping(by, phrases.level_name(without_capital(label)), codes, levels)
    if not grouping.is_shown.any():
        raise SpecError(
            f"Every subgroup of {by!r} has under {SMALLEST_GROUP} respondents. Choose a coarser "
            "by=."
        )
    return grouping


def _observed_events(setup: Setup) -> dict[str, Bools]:
    """Who said yes, if that is known, and who proved it, by the name of each in a chart."""
    events = {}
    if setup.spec.reported:
        events[SHARE_NAMES["reported"]] = setup.rows.said_yes
    events[SHARE_NAMES["validated"]] = setup.rows.proved
    return events


def _share_table(setup: Setup, grouping: _Grouping, prevalence: Quantity) -> pd.DataFrame:
    """The estimate, the interval, the level and the observed shares of each group that is shown."""
    is_shown = grouping.is_shown
    names = np.array(grouping.names, dtype=object)
    table = prevalence.frame(LEVEL).set_axis(names[is_shown])
    table["level"] = np.array(grouping.levels)[is_shown]
    weights = setup.rows.sampling.weights
    group_weights = np.bincount(grouping.codes, weights)
    for name, event in _observed_events(setup).items():
        shares = np.bincount(grouping.codes, weights * event) / group_weights
        table[name] = shares[is_shown]
    return table


def _range_sentence(table: pd.DataFrame, grouping: _Grouping, voice: Voice) -> str:
    order = np.argsort(table["estimate"].to_numpy())
    lowest = quote_share(table.iloc[order[0]]).estimate
    highest = quote_share(table.iloc[order[-1]]).estimate
    label = grouping.label
    if grouping.is_yes_or_no:  # its label may be no noun, such as "had business"
        label = f"“{label}”"
    spread = f"runs from {lowest} to {highest}"
    if lowest == highest:
        spread = f"is about {lowest} in each group shown"
    return f"By {label}, the estimated share who {voice.subject} {spread}."


def _extreme_sentence(names: pd.Index, group_by_draw: Ints, extreme: str) -> str:
    """Name the group that is "lowest" or "highest", if nine draws in ten agree on it."""
    votes = np.bincount(group_by_draw)
    if votes.max() >= _SURE * len(group_by_draw):
        return f"It is {extreme} for “{names[votes.argmax()]}”."
    return f"The survey cannot say which group is {extreme}."


def _extremes(names: pd.Index, draws: Floats) -> str:
    """Name the lowest and the highest group, from draws of shape (draws, groups)."""
    lowest = _extreme_sentence(names, draws.argmin(axis=1), "lowest")
    highest = _extreme_sentence(names, draws.argmax(axis=1), "highest")
    if "cannot say" in lowest and "cannot say" in highest:
        return "The survey cannot say which group is lowest or highest."
    return f"{lowest} {highest}"


def _rests_on_cards(setup: Setup, grouping: _Grouping, prevalence: Quantity) -> bool:
    """Whether the gap between the highest and the lowest group shown comes from the proofs."""
    shown = np.flatnonzero(grouping.is_shown)
    gaps = np.zeros(len(grouping.levels))
    gaps[shown] = prevalence.estimate - prevalence.estimate.min()
    lowest = shown[prevalence.estimate.argmin()]
    return bool(comes_from_proofs(setup, grouping.codes, gaps, lowest)[gaps.argmax()])


def _omission_sentence(omitted_count: int) -> str:
    groups_are = "One group is" if omitted_count == 1 else f"{omitted_count} groups are"
    return f"{groups_are} not shown, for having under {SMALLEST_GROUP} respondents."


def _check_by(fitted: Estimates, by: str) -> CheckData:
    return predictive_check(fitted, by, bins=None, ci_prob=LEVEL, random_seed=0, draws=CHECK_DRAWS)


def _with_model_caveats(
    text: str, fitted: Estimates, grouping: _Grouping, check: CheckData | None
) -> str:
    """The text, with a caveat if the model omits the grouping or fails its predictive check.

    That check is run here unless `check` already holds it.
    """
    if not is_modelled(fitted.setup, grouping.by):
        text += (
            f" The model has no term for {grouping.label}, so this reflects only each group’s mix "
            "of other characteristics."
        )
    if check is None:
        check = _check_by(fitted, grouping.by)
    if check.flagged:
        doubt = f"The model does not match the answers by {grouping.label}, so doubt these figures."
        text = f"{doubt} {text}"
    return text


def subgroup_section(
    fitted: Estimates, by: str, number: int, voice: Voice, survey_figures: SurveyFigures
) -> Subgroups:
    """Report the estimated share in each subgroup, beside the answers and the proofs.

    Parameters
    ----------
    fitted : Estimates
        The fit that leads the brief.
    by : str
        The column that divides the respondents into subgroups.
    number : int
        The grouping's place in the brief, which names its chart's files.
    voice : Voice
        Whom the brief is about, and what they do.
    survey_figures : SurveyFigures
        It tabulates the survey's own shares.
    """
    setup = fitted.setup
    grouping = _grouping(setup, by)
    rates = subgroup_rates(fitted, by, None)
    is_prevalence = rates.index.get_level_values("rate") == "prevalence"
    prevalence = rates.take(is_prevalence).take(grouping.is_shown)
    table = _share_table(setup, grouping, prevalence)

    sentences = [_range_sentence(table, grouping, voice)]
    if _rests_on_cards(setup, grouping, prevalence):
        sentences.append(
            "That difference comes from who showed proof, and not from the answers. The groups may "
            "differ only in keeping their proof, so they cannot be ranked."
        )
    elif len(table) > 1:
        sentences.append(_extremes(table.index, prevalence.draws()))
    has_varying_intercepts = model_name(setup, by) == setup.spec.group_column
    if has_varying_intercepts:
        sentences.append("The smaller a group, the more its estimate leans on the other groups.")
    is_imprecise = table["upper"] - table["lower"] > _WIDEST_INTERVAL
    if is_imprecise.any():
        table.index = [f"{name} †" if marked else name for name, marked in is_imprecise.items()]
        sentences.append(
            "A † marks an estimate that is too imprecise to use: its range is over "
            f"{100 * _WIDEST_INTERVAL:.0f} points wide."
        )
    omitted_count = int(np.sum(~grouping.is_shown))
    if omitted_count:
        sentences.append(_omission_sentence(omitted_count))
    text = " ".join(sentences)

    has_many_groups = len(table) >= MANY_GROUPS
    check = None if has_many_groups else _check_by(fitted, by)
    if fitted.family.averages_fitted_chances(setup, by):
        text = _with_model_caveats(text, fitted, grouping, check)

    axis_label = f"Share of {voice.people} who {voice.subject}"
    if has_many_groups:
        table = table.sort_values("estimate")
        canvas = plots.ranking(table, axis_label)
    else:
        observed = {name: table[name] for name in _observed_events(setup)}
        canvas = plots.shares(table, list(table.index), observed, axis_label)
    by_level = table.assign(name=table.index).set_index("level")
    appendix = survey_figures.by_subgroup(by, phrases.capital(grouping.label), by_level)
    alt = f"Dot plot of shares by {grouping.label}. {text}"
    return Subgroups(
        parts=[Text(text), Picture.of(f"subgroups_{number}", canvas, alt)],
        lines=len(table),
        appendix=[Heading(f"Estimates by {grouping.label}", 2), *appendix],
        check=None if omitted_count else check,  # its plot would show the small groups too
    )
