"""The share who take part in each subgroup or district."""

from dataclasses import dataclass

import numpy as np

from bayes_ppo.errors import listing, without_capital
from bayes_ppo.findings.standards import MANY_GROUPS, is_imprecise
from bayes_ppo.findings.subgroups import SubgroupFindings
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Heading, Part, Picture, Text
from bayes_ppo.report.brief.quoting import TOO_IMPRECISE, Voice, quote_share
from bayes_ppo.report.brief.survey_figures import SHARE_NAMES, SurveyFigures
from bayes_ppo.survey.subgroups import SMALLEST_GROUP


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
    """

    parts: list[Part]
    lines: int
    appendix: list[Part]


def _is_yes_or_no(found: SubgroupFindings) -> bool:
    """Whether the grouping is by a dummy variable."""
    return found.levels == ["0", "1"]


def _label(found: SubgroupFindings) -> str:
    """The grouping's name within a sentence."""
    return phrases.level_name(without_capital(found.label))


def _name(found: SubgroupFindings, level: str, voice: Voice) -> str:
    """What the brief calls a subgroup."""
    if voice.level(found.column, level) != level:
        return voice.level(found.column, level)
    if _is_yes_or_no(found):
        return "yes" if level == "1" else "no"
    if phrases.is_a_place(_label(found)):
        return phrases.place_name(_label(found), level)
    return phrases.level_name(level)


def _range_sentence(found: SubgroupFindings, voice: Voice) -> str:
    table = found.table
    order = np.argsort(table["estimate"].to_numpy())
    lowest = quote_share(table.iloc[order[0]]).estimate
    highest = quote_share(table.iloc[order[-1]]).estimate
    label = _label(found)
    if _is_yes_or_no(found):  # its label may be no noun, such as "had business"
        label = f"“{label}”"
    spread = f"runs from {lowest} to {highest}"
    if lowest == highest:
        spread = f"is about {lowest} in each group shown"
    return f"By {label}, the estimated share who {voice.subject} {spread}."


def _extreme_sentence(
    found: SubgroupFindings, level: str | None, extreme: str, voice: Voice
) -> str:
    if level is None:
        return f"The survey cannot say which group is {extreme}."
    return f"It is {extreme} for “{_name(found, level, voice)}”."


def _extremes(found: SubgroupFindings, voice: Voice) -> str:
    """Name the lowest and the highest group."""
    if found.lowest is None and found.highest is None:
        return "The survey cannot say which group is lowest or highest."
    lowest = _extreme_sentence(found, found.lowest, "lowest", voice)
    highest = _extreme_sentence(found, found.highest, "highest", voice)
    return f"{lowest} {highest}"


def _omission_sentence(omitted_count: int) -> str:
    groups_are = "One group is" if omitted_count == 1 else f"{omitted_count} groups are"
    return f"{groups_are} not shown, for having under {SMALLEST_GROUP} respondents."


def _text(found: SubgroupFindings, voice: Voice, has_imprecise: bool) -> str:
    label = _label(found)
    sentences = []
    if found.misfits:
        sentences.append(
            f"The model does not match the answers by {label}, so doubt these figures."
        )
    sentences.append(_range_sentence(found, voice))
    if found.rests_on_cards:
        sentences.append(
            "That difference comes from who showed proof, and not from the answers. The groups may "
            "differ only in keeping their proof, so they cannot be ranked."
        )
    elif len(found.table) > 1:
        sentences.append(_extremes(found, voice))
    if found.is_pooled:
        sentences.append("The smaller a group, the more its estimate leans on the other groups.")
    if found.with_unsuited_priors:
        unsuited = found.with_unsuited_priors
        names = listing(f"“{_name(found, level, voice)}”" for level in unsuited)
        sentences.append(
            f"The share who say yes is so unusual for {names} that the assumptions made for the "
            "whole survey may not suit there."
        )
    if has_imprecise:
        sentences.append(f"A † marks an estimate that is {TOO_IMPRECISE}.")
    omitted_count = len(found.levels) - len(found.table)
    if omitted_count:
        sentences.append(_omission_sentence(omitted_count))
    if found.lacks_a_term:
        sentences.append(
            f"The model has no term for {label}, so this reflects only each group’s mix of other "
            "characteristics."
        )
    return " ".join(sentences)


def subgroup_section(
    found: SubgroupFindings, number: int, voice: Voice, survey_figures: SurveyFigures
) -> Subgroups:
    """Report the estimated share in each subgroup, beside the answers and the proofs.

    Parameters
    ----------
    found : SubgroupFindings
        The figures for one grouping.
    number : int
        The grouping's place in the brief, which names its chart's files.
    voice : Voice
        Whom the brief is about, and what they do.
    survey_figures : SurveyFigures
        It lays out the survey's own shares.
    """
    label = _label(found)
    by_level = found.table.rename(columns=SHARE_NAMES)
    is_marked = by_level.apply(is_imprecise, axis=1)
    by_level["name"] = [
        f"{_name(found, level, voice)} †" if marked else _name(found, level, voice)
        for level, marked in is_marked.items()
    ]
    text = _text(found, voice, is_marked.any())

    axis_label = f"Share of {voice.people} who {voice.subject}"
    if len(by_level) >= MANY_GROUPS:
        by_level = by_level.sort_values("estimate")
        canvas = plots.ranking(by_level.set_index("name"), axis_label)
    else:
        table = by_level.set_index("name")
        observed = {name: table[name] for name in SHARE_NAMES.values() if name in table}
        canvas = plots.shares(table, list(table.index), observed, axis_label)
    appendix = survey_figures.by_subgroup(found.survey_shares, phrases.capital(label), by_level)
    alt = f"Dot plot of shares by {label}. {text}"
    return Subgroups(
        parts=[Text(text), Picture.of(f"subgroups_{number}", canvas, alt)],
        lines=len(by_level),
        appendix=[Heading(f"Estimates by {label}", 2), *appendix],
    )
