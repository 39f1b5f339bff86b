"""Putting the brief together, and writing it."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_ppo.checks.refits import refit_basis
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.families.copula.rivals import rival_setup
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report.brief import appendix, first_page, subgroups
from bayes_ppo.report.brief.document import Bullets, Document, Heading, Part, Text
from bayes_ppo.report.brief.findings import LEVEL, MANY_GROUPS, Effects, Voice, quote_share
from bayes_ppo.report.brief.formats import write_html, write_word
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.phrases import in_sentence
from bayes_ppo.report.brief.survey_figures import SurveyFigures
from bayes_ppo.report.problems import doubts_about_rates, in_plain_words
from bayes_ppo.writing import replacing

# A printed page holds two charts of subgroups with 14 lines between them, and each chart's margins.
_CHART_MARGIN_LINES = 3
_SUBGROUP_PAGE_LINES = 14 + 2 * _CHART_MARGIN_LINES

_REFUSED_ENDINGS = {".doc", ".pdf", ".odt", ".rtf"}


class _Topic(NamedTuple):
    """What one topic adds to the main text, and what it adds to the appendix."""

    main: list[Part]
    appendix: list[Part]


def _voice(options: Options) -> Voice:
    subject = options.subject or "take part"
    return Voice(people=options.people.strip(), subject=subject.strip().rstrip(".?"))


def _title(options: Options, voice: Voice) -> str:
    if options.title:
        return options.title
    if options.subject or options.people != "people":
        return f"How many {voice.people} {voice.subject}?"
    return "Who really takes part?"


def _clear_signs(effects: Effects) -> pd.Series:
    """1 for each effect whose interval is above zero, -1 for each below it, and otherwise 0."""
    is_positive = effects.table["lower"] > 0
    is_negative = effects.table["upper"] < 0
    return is_positive.astype(int) - is_negative.astype(int)


def _reversed_variables(effects: Effects, naive: Effects) -> list[str]:
    """The labels of the variables for which the answers at face value have the opposite sign."""
    is_reversed = _clear_signs(effects) * _clear_signs(naive) < 0
    names = dict.fromkeys(name for name, _ in effects.table.index[is_reversed])
    return [in_sentence(effects.setup, name) for name in names]


def _differences(effects: Effects, options: Options, voice: Voice) -> _Topic:
    """The effects on participation, beside those of a probit that takes the answers as true."""
    if effects.table.empty:
        return _Topic(main=[], appendix=[])
    setup = effects.setup
    naive_outcome = "reported" if setup.spec.reported else "validated"
    naive_fit = COPULA.maximise(rival_setup(setup, naive_outcome), "mle")
    naive = Effects(naive_fit, "participation", options)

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
        appendix=[Heading(f"Differences in who is likely {voice.to_do}", 2), effects.grid(naive)],
    )


def _rate_in_words(rate: pd.Series) -> str:
    quoted = quote_share(rate)
    return f"{quoted.estimate} (95% range {quoted.span})"


def _how_often_false(lead: Estimates, voice: Voice) -> list[Part]:
    # The rates are prevalence, the false-negative rate and the false-positive rate.
    rates = overall_rates(lead).frame(LEVEL)
    false_noes = _rate_in_words(rates.iloc[1])
    false_yeses = _rate_in_words(rates.iloc[2])
    text = (
        f"Of the {voice.people} who really {voice.subject}, an estimated {false_noes} are counted "
        "as a no."
    )
    if lead.setup.spec.uses_answers:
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


def _who_is_misreported(lead: Estimates, options: Options, voice: Voice) -> list[Part]:
    effects = Effects(lead, "misreporting", options)
    if effects.table.empty:
        return []
    to_do = "to be misreported"
    sentences = effects.sentences(voice.people, to_do, more=True)
    if not sentences:
        sentences = [f"No group is clearly more likely {to_do}."]
    return [
        Heading("Who is misreported", 2),
        Bullets(sentences),
        *effects.chart(to_do),
        effects.grid(),
    ]


def _appendix_opening(voice: Voice) -> list[Part]:
    definitions = (
        f"Here “participants” are the {voice.people} who {voice.subject}, and "
        "“prevalence” is their share."
    )
    return [Heading("Appendix"), Text(definitions, "note")]


def compose(
    lead: Estimates, paper: Estimates | None, options: Options, announce: Callable[[str], None]
) -> Document:
    """Work out all that a brief says.

    Parameters
    ----------
    lead : Estimates
        The fit to quote. It is agnostic if it can be, and otherwise it is `paper` itself.
    paper : Estimates or None
        The PO or PPO fit, if there is one.
    options : Options
        The brief's words, subgroups and steps.
    announce : callable
        It is called with the name of each step as that begins.
    """
    voice = _voice(options)
    main_parts: list[Part] = []
    appendix_parts = _appendix_opening(voice)

    announce("who is left out")
    effects = Effects(lead, "participation", options)
    differences = _differences(effects, options, voice)
    main_parts += differences.main
    appendix_parts += differences.appendix
    survey_figures = SurveyFigures(lead.setup, voice)
    main_parts += survey_figures.overall(first_page.prevalence(lead))
    main_parts += _how_often_false(lead, voice)

    announce("subgroups")
    groupings = list(options.by) or subgroups.default_groupings(lead.setup)
    sections = [
        subgroups.subgroup_section(lead, by, number, voice, survey_figures)
        for number, by in enumerate(groupings, start=1)
    ]
    placed = _place_subgroups(sections)
    main_parts += placed.main
    appendix_parts += placed.appendix

    announce("false answers")
    appendix_parts += _who_is_misreported(lead, options, voice)

    announce("checks")
    appendix_parts += appendix.assumptions_section(lead, f"Share who {voice.subject}")
    first_check = next((section.check for section in sections if section.check), None)
    appendix_parts += appendix.fit_section(lead, first_check)
    concerns = in_plain_words(lead.setup, doubts_about_rates(lead))
    misleads = lead is not paper and lead.setup.spec.card_without_rate
    beside = None if misleads else paper
    if paper:
        announce("other versions of the paper's model")
        paper_section = appendix.paper_section(paper, on_first_page=not misleads)
        appendix_parts += paper_section.parts
        if lead is paper:
            concerns = paper_section.concerns

    announce("the first page and the technical appendix")
    opening = first_page.opening(lead, beside, voice, concerns, options.population)
    rest_of_first_page = first_page.first_page(lead, beside, voice, effects)
    appendix_parts += appendix.technical_section(lead, paper)
    return Document(_title(options, voice), opening, rest_of_first_page, main_parts, appendix_parts)


def _check_endings(paths: Sequence[str | os.PathLike[str]]) -> None:
    endings = {Path(path).suffix.lower() for path in paths}
    refused = endings & _REFUSED_ENDINGS
    if refused:
        raise SpecError(
            f"A brief cannot be written as {refused.pop()}. Use .html, which prints well, or .docx."
        )


def _write_pictures(document: Document, folder: Path) -> None:
    for picture in document.pictures:
        for ending, content in picture.files.items():
            with replacing(folder / f"{picture.name}.{ending}") as temporary:
                temporary.write_bytes(content)


def write_brief(
    fitted: Estimates,
    agnostic: Callable[[], Estimates],
    paths: Sequence[str | os.PathLike[str]],
    options: Options,
    figures: Path,
    progressbar: bool,
) -> None:
    """Write a fit's brief, and its figures.

    Parameters
    ----------
    fitted : Estimates
        An agnostic, PO or PPO fit.
    agnostic : callable
        It gives the agnostic fit of the same data, which leads the brief of a PO or PPO fit
        wherever the answers are known.
    paths : sequence of str or path
        The same brief goes to each: as a Word document if it ends in .docx, and otherwise as HTML.
    options : Options
        The brief's words, subgroups and steps.
    figures : Path
        The folder for the figures, as SVG and PNG.
    progressbar : bool
        Whether to name each step on the standard error stream.
    """
    refit_basis(fitted, "a brief")  # it raises an error for a kind of fit that has no brief
    options.check(fitted.setup)
    _check_endings(paths)

    def announce(step: str) -> None:
        if progressbar:
            print(f"Writing the brief: {step}.", file=sys.stderr, flush=True)

    spec = fitted.setup.spec
    lead = fitted
    paper = None if fitted.family.quotable else fitted
    if paper and spec.reported:
        announce("the agnostic estimate")
        lead = agnostic()
    document = compose(lead, paper, options, announce)

    _write_pictures(document, figures)
    for path in paths:
        if Path(path).suffix.lower() == ".docx":
            write_word(path, document)
        else:
            write_html(path, document)
