"""Putting the brief together, and writing it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_ppo.errors import SpecError
from bayes_ppo.findings.brief import Findings
from bayes_ppo.findings.standards import MANY_GROUPS
from bayes_ppo.report.brief import appendix, first_page, subgroups
from bayes_ppo.report.brief.document import Bullets, Document, Heading, Part, Text
from bayes_ppo.report.brief.effects import Effects
from bayes_ppo.report.brief.formats import write_html, write_word
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.phrases import in_sentence
from bayes_ppo.report.brief.quoting import Voice, quote_share
from bayes_ppo.report.brief.survey_figures import SurveyFigures
from bayes_ppo.report.problems import doubts_about_rates, in_plain_words
from bayes_ppo.writing import write_bytes

# A printed page holds two charts of subgroups with 14 lines between them, and each chart's margins.
_CHART_MARGIN_LINES = 3
_SUBGROUP_PAGE_LINES = 14 + 2 * _CHART_MARGIN_LINES

_REFUSED_ENDINGS = {".doc", ".pdf", ".odt", ".rtf"}


class _Topic(NamedTuple):
    """What one topic adds to the main text, and what it adds to the appendix."""

    main: list[Part]
    appendix: list[Part]


def voice_of(options: Options, level_labels: Mapping[tuple[str, str], str]) -> Voice:
    """The words that the user chose."""
    subject = options.subject or "take part"
    return Voice(options.people.strip(), subject.strip().rstrip(".?"), level_labels)


def _title(options: Options, voice: Voice) -> str:
    if options.title:
        return options.title
    if options.subject or options.people != "people":
        return f"How many {voice.people} {voice.subject}?"
    return "Who really takes part?"


def _clear_signs(effects: pd.DataFrame) -> pd.Series:
    """1 for each effect whose interval is above zero, -1 for each below it, and otherwise 0."""
    is_positive = effects["lower"] > 0
    is_negative = effects["upper"] < 0
    return is_positive.astype(int) - is_negative.astype(int)


def _reversed_variables(effects: Effects, naive: pd.DataFrame) -> list[str]:
    """The labels of the variables for which the answers at face value have the opposite sign."""
    is_reversed = _clear_signs(effects.table) * _clear_signs(naive) < 0
    names = dict.fromkeys(name for name, _ in effects.table.index[is_reversed])
    return [in_sentence(effects.setup, name) for name in names]


def _differences(findings: Findings, voice: Voice) -> _Topic:
    """The effects on participation, beside those of a probit that takes the answers as true."""
    effects = Effects(findings.participation, voice)
    if effects.table.empty:
        return _Topic(main=[], appendix=[])
    naive = findings.face_value_effects

    guide = (
        f"Each line compares {voice.people} who differ in one way only. A dot to the left of "
        f"zero means less likely {voice.to_do}; where its range crosses zero, the difference "
        "is unclear."
    )
    reversed_variables = _reversed_variables(effects, naive)
    if reversed_variables:
        labels = " and ".join(reversed_variables)
        guide += f" Taken at face value, the answers point the wrong way for {labels}."
    chart = effects.chart(voice.to_do, naive)
    return _Topic(
        main=[Heading("Differences between groups"), Text(guide), *chart],
        appendix=[Heading(f"Differences in who is likely {voice.to_do}", 2), *effects.grid(naive)],
    )


def _rate_in_words(rate: pd.Series) -> str:
    quoted = quote_share(rate)
    return f"{quoted.estimate} (95% range {quoted.span})"


def _how_often_false(findings: Findings, voice: Voice) -> list[Part]:
    false_noes = _rate_in_words(findings.rates.loc["false_negative_rate"])
    false_yeses = _rate_in_words(findings.rates.loc["false_positive_rate"])
    text = (
        f"Of the {voice.people} who really {voice.subject}, an estimated {false_noes} are counted "
        "as a no."
    )
    if findings.lead.setup.spec.uses_answers:
        text += f" Of the others, {false_yeses} are counted as a yes."
    else:
        text += (
            " This model uses only who proved it, so it does not measure false yeses. Its "
            "comparisons of false answers assume that a false yes and a false no arise alike."
        )
    return [Heading("How often the answers are false"), Text(text)]


def _place_subgroups(sections: list[subgroups.Subgroups]) -> _Topic:
    """Put a page of subgroups in the main text, and the rest in the appendix."""
    lines_left = _SUBGROUP_PAGE_LINES
    early: list[Part] = []
    late: list[Part] = []
    for section in sections:
        if section.lines >= MANY_GROUPS:  # readers ask first which districts lag
            early += section.parts
            continue
        lines_left -= section.lines + _CHART_MARGIN_LINES
        if lines_left >= 0:
            early += section.parts
        else:
            late += section.parts

    if early:
        early.insert(0, Heading("Subgroups"))
    if late:
        late.insert(0, Heading("More subgroups" if early else "Subgroups", 2))
    for section in sections:
        late += section.appendix
    return _Topic(main=early, appendix=late)


def _who_is_misreported(effects: Effects, voice: Voice) -> list[Part]:
    if effects.table.empty:
        return []
    to_do = "to be misreported"
    sentences = effects.sentences(to_do, more=True)
    if not sentences:
        sentences = [f"No group is clearly more likely {to_do}."]
    return [
        Heading("Who is misreported", 2),
        Bullets(sentences),
        *effects.chart(to_do),
        *effects.grid(),
    ]


def _appendix_opening(voice: Voice) -> list[Part]:
    definitions = (
        f"Here “participants” are the {voice.people} who {voice.subject}, and "
        "“prevalence” is their share."
    )
    return [Heading("Appendix"), Text(definitions, "note")]


def _appendix(findings: Findings, voice: Voice, tables: list[Part]) -> list[Part]:
    parts = [
        *_appendix_opening(voice),
        *tables,
        *_who_is_misreported(Effects(findings.misreporting, voice), voice),
        *appendix.assumptions_section(findings, f"Share who {voice.subject}"),
        *appendix.fit_section(findings),
    ]
    if findings.paper:
        on_first_page = first_page.shows_paper(findings) or not findings.lead_is_agnostic
        parts += appendix.paper_section(findings.paper, on_first_page)
    return parts + appendix.technical_section(findings)


def compose(findings: Findings, options: Options) -> Document:
    """Put the findings into words, tables and charts."""
    lead = findings.lead
    voice = voice_of(options, options.level_labels(lead.setup))
    survey_figures = SurveyFigures(lead.setup.account, voice)
    differences = _differences(findings, voice)
    sections = [
        subgroups.subgroup_section(found, number, voice, survey_figures)
        for number, found in enumerate(findings.subgroups, start=1)
    ]
    placed = _place_subgroups(sections)
    main_parts = [
        *differences.main,
        *survey_figures.overall(findings.survey_shares, findings.prevalence),
        *_how_often_false(findings, voice),
        *placed.main,
    ]
    subgroup_tables = placed.appendix
    appendix_parts = []
    if options.appendix:
        appendix_parts = _appendix(findings, voice, [*differences.appendix, *subgroup_tables])
    else:  # these are findings, and not technical
        main_parts += subgroup_tables

    concerns = in_plain_words(lead.setup, doubts_about_rates(lead))
    if findings.paper and not findings.lead_is_agnostic:
        concerns = appendix.paper_concerns(findings.paper)
    opening = first_page.opening(findings, voice, concerns, options)
    rest_of_first_page = first_page.first_page(findings, voice, options)
    return Document(_title(options, voice), opening, rest_of_first_page, main_parts, appendix_parts)


def check_endings(paths: Sequence[str | os.PathLike[str]]) -> None:
    """Refuse a kind of file that a brief cannot be written as."""
    endings = {Path(path).suffix.lower() for path in paths}
    refused = endings & _REFUSED_ENDINGS
    if refused:
        raise SpecError(
            f"A brief cannot be written as {refused.pop()}. Use .html, which prints well, or .docx."
        )


def _write_pictures(document: Document, folder: Path) -> None:
    for picture in reversed(document.pictures):  # any worker is drawing the early ones
        for ending, content in picture.files.items():
            write_bytes(folder / f"{picture.name}.{ending}", content)


def write_document(
    document: Document, paths: Sequence[str | os.PathLike[str]], figures: Path
) -> None:
    """Write a brief, and its figures.

    Parameters
    ----------
    document : Document
        All that it says.
    paths : sequence of str or path
        The same brief goes to each: as a Word document if it ends in .docx, and otherwise as HTML.
    figures : Path
        The folder for the figures, as SVG and PNG.
    """
    _write_pictures(document, figures)
    for path in paths:
        if Path(path).suffix.lower() == ".docx":
            write_word(path, document)
        else:
            write_html(path, document)
