"""The page that stands alone: the finding, who is left out, what is assumed, what would help."""

import math

import pandas as pd

from bayes_ppo.errors import series
from bayes_ppo.findings.audits import Audit, AuditOutlook
from bayes_ppo.findings.brief import Findings, UntracedRange
from bayes_ppo.findings.standards import is_imprecise
from bayes_ppo.report import assumptions, plots
from bayes_ppo.report.brief.appendix import paper_concerns
from bayes_ppo.report.brief.document import Bullets, Card, Cards, Heading, Part, Picture, Text
from bayes_ppo.report.brief.effects import Effects
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.phrases import capital
from bayes_ppo.report.brief.quoting import TOO_IMPRECISE, Voice, is_narrow, quote_share
from bayes_ppo.report.brief.survey_figures import SHARE_NAMES
from bayes_ppo.report.labels import with_minus_signs
from bayes_ppo.report.problems import in_plain_words
from bayes_ppo.report.summary import group_scope
from bayes_ppo.seen import NOES, UNCHECKED, UNPROVED
from bayes_ppo.spec.topics import QUESTIONS
from bayes_ppo.survey.setup import Setup

_NO_AGNOSTIC = (
    "None of the noes was checked, so the number of false noes rests on the model’s "
    "assumptions, which often fail on real surveys."
)

_ABOUT_THE_PAPER = (
    "“The paper’s model” (Denteh and Nguimkeu, 2025) infers the false noes from patterns in the "
    "answers. On real surveys its range often misses the truth, so do not quote it alone."
)

# The two readings of a check whose kind was not stated.
_IF_RECORD = "if every unproved yes is false"
_IF_CARD = "if proof can be lost or not at hand"


def _prevalence_by_reading(findings: Findings) -> dict[str, pd.Series]:
    """Prevalence under both kinds of check, if the kind was not stated; or else nothing."""
    if findings.prevalence_with_a_card is None:
        return {}
    return {_IF_RECORD: findings.prevalence, _IF_CARD: findings.prevalence_with_a_card}


def shows_paper(findings: Findings) -> bool:
    """Whether the paper's model stands beside the lead.

    It does not if it is not settled, or where proof can be lost.
    """
    if findings.paper is None or not findings.lead_is_agnostic:
        return False
    return not (findings.lead.setup.spec.card_without_rate or paper_concerns(findings.paper))


def provenance(sample: str, scope: str, voice: Voice, options: Options) -> list[Part]:
    """The lines under the title: where the figures come from, and whom they cover.

    Parameters
    ----------
    sample : str
        Such as 'a survey of 1,000 children'.
    scope : str
        Any subset, in words.
    voice : Voice
        Whom the brief is about.
    options : Options
        What the user says of the source, the date and who is covered.
    """
    sentences = [f"From {sample}, allowing for false answers."]
    if options.source:
        sentences.append(f"Source: {options.source.rstrip('.')}.")
    if options.date:
        sentences.append(f"{options.date.rstrip('.')}.")
    parts: list[Part] = [Text(" ".join(sentences), "note")]
    if options.covers:
        parts.append(Text(f"This brief covers {options.covers.rstrip('.')}."))
    elif scope:
        scope = with_minus_signs(scope)
        parts.append(Text(f"This brief covers only the {voice.people} for whom {scope}."))
    return parts


def _count_in_words(count: float, significant_figures: int) -> str:
    """Such as '4.2 million'."""
    magnitude = math.floor(math.log10(max(count, 1)))
    rounded = round(count, significant_figures - 1 - magnitude)
    if rounded >= 1e9:
        return f"{rounded / 1e9:g} billion"
    if rounded >= 1e6:
        return f"{rounded / 1e6:g} million"
    return f"{rounded:,.0f}"


def _population_sentence(share: pd.Series, population_size: float) -> str:
    is_precise = share["upper"] - share["lower"] < 0.1 * share["upper"]
    significant_figures = 3 if is_precise else 2
    estimate = _count_in_words(population_size * share["estimate"], significant_figures)
    lower = _count_in_words(population_size * share["lower"], significant_figures)
    upper = _count_in_words(population_size * share["upper"], significant_figures)
    everyone = _count_in_words(population_size, significant_figures)
    return (
        f"That is about {estimate} ({lower} to {upper}) of the {everyone} "
        "whom the survey represents."
    )


def _finding(findings: Findings, voice: Voice, population: bool) -> str:
    """The sentence to quote, any count of people, and whether the raw answers mislead."""
    account = findings.lead.setup.account
    share = findings.prevalence
    quoted = quote_share(share)
    sentences = [
        f"An estimated {quoted.estimate} of {voice.people} {voice.subject} "
        f"(95% range {quoted.span})."
    ]
    if is_imprecise(share):
        sentences.append(f"That is {TOO_IMPRECISE}.")
    if population and account.weight_total:
        sentences.append(_population_sentence(share, account.weight_total))
    said_yes = account.shares.get("reported")
    if findings.lead_is_agnostic and said_yes is not None:
        answers_agree = share["lower"] - 0.01 <= said_yes <= share["upper"] + 0.01
        if not answers_agree:
            verb = "overstate" if said_yes > share["upper"] else "understate"
            sentences.append(f"The survey’s own answers {verb} it.")
    return " ".join(sentences)


def _observed_cards(findings: Findings, voice: Voice, decimal: bool) -> list[Card]:
    captions = {"reported": f"are reported {voice.to_do}", "validated": "have proof of it"}
    if not findings.lead.setup.spec.reported:
        captions = {"validated": f"have proof that they {voice.subject}"}
    cards = []
    for key, caption in captions.items():
        quoted = quote_share(findings.observed.loc[key], decimal)
        cards.append(Card(quoted.estimate, f"{caption} ({quoted.span})"))
    return cards


def _two_findings(findings: Findings, by_reading: dict[str, pd.Series], voice: Voice) -> list[Part]:
    """The finding and the cards where the kind of check was not stated, so no card is the main."""
    record = quote_share(by_reading[_IF_RECORD])
    card = quote_share(by_reading[_IF_CARD])
    finding = (
        f"An estimated {record.estimate} of {voice.people} {voice.subject} {_IF_RECORD} "
        f"(95% range {record.span}). It is {card.estimate} {_IF_CARD} (95% range {card.span}). "
        "Quote neither until the kind of check is stated. The rest of this brief counts unproved "
        "yeses as false."
    )
    cards = [
        *_observed_cards(findings, voice, decimal=is_narrow(by_reading[_IF_RECORD])),
        Card(record.estimate, f"{_IF_RECORD} ({record.span})"),
        Card(card.estimate, f"{_IF_CARD} ({card.span})"),
    ]
    return [Text(finding, "finding"), Cards(cards, main=None)]


def _cards(findings: Findings, voice: Voice) -> Cards:
    """The observed shares, then the estimate to quote, then any by the paper's model."""
    estimate = findings.prevalence
    decimal = is_narrow(estimate)  # the cards are compared, so all are rounded alike
    cards = _observed_cards(findings, voice, decimal)
    main_position = len(cards)
    source = "our estimate" if findings.lead_is_agnostic else "by the paper’s model"
    by_lead = quote_share(estimate)
    cards.append(Card(by_lead.estimate, f"{source} ({by_lead.span})"))
    if findings.paper and shows_paper(findings):
        by_paper = quote_share(findings.paper.prevalence, decimal)
        caption = f"by the paper’s model ({by_paper.span}), on stronger assumptions"
        cards.append(Card(by_paper.estimate, caption))
    return Cards(cards, main_position)


def opening(findings: Findings, voice: Voice, concerns: list[str], options: Options) -> list[Part]:
    """Give the quotable sentence and the cards, after any reason not to quote them.

    Parameters
    ----------
    findings : Findings
        The brief's figures.
    voice : Voice
        Whom the brief is about, and what they do.
    concerns : list of str
        A sentence for each reason to doubt the estimate.
    options : Options
        What the user says of the brief.
    """
    setup = findings.lead.setup
    sample = f"a survey of {setup.account.nobs:,} {voice.people}"
    parts = provenance(sample, setup.account.scope, voice, options)
    if concerns:
        warning = ["This estimate is not settled. Do not quote it on its own.", *concerns]
        parts.append(Text(" ".join(warning), "warning"))

    by_reading = _prevalence_by_reading(findings)
    if by_reading:
        return [*parts, *_two_findings(findings, by_reading, voice)]
    finding = _finding(findings, voice, options.population)
    return [*parts, Text(finding, "finding"), _cards(findings, voice)]


def _scale_picture(findings: Findings, voice: Voice) -> Picture:
    """The observed shares and each estimate, on one scale."""
    shares = findings.lead.setup.account.shares
    marks = {name: shares[key] for key, name in SHARE_NAMES.items() if key in shares}

    ranges = {}
    by_reading = _prevalence_by_reading(findings)
    if by_reading:
        ranges = {capital(reading): share for reading, share in by_reading.items()}
    elif findings.lead_is_agnostic:
        ranges["Our estimate"] = findings.prevalence
    if findings.paper and (shows_paper(findings) or not findings.lead_is_agnostic):
        ranges["The paper’s model"] = findings.paper.prevalence

    axis_label = f"Share of {voice.people} who {voice.subject}"
    alt = [f"{axis_label}."]
    alt += [f"{name}: {share:.0%}." for name, share in marks.items()]
    alt += [f"{name}: {quote_share(share).in_brackets}." for name, share in ranges.items()]
    return Picture.of("finding", plots.scale(marks, ranges, axis_label), " ".join(alt))


def _outside_figures(setup: Setup, voice: Voice) -> list[str]:
    known = setup.spec.known
    if not known:
        return []
    claims = {
        "prevalence": f"of {voice.people} {voice.subject}",
        "false_negative_rate": f"of those who {voice.subject} are counted as a no",
    }
    return [
        f"The outside figure is that {100 * mean:.4g}% {claims[name]}, give or take "
        f"{200 * error:.2g} points."
        for name, (mean, error) in known.figures.items()
    ]


def _untraced_in_words(untraced: UntracedRange) -> str:
    return (
        f"The audit could not trace {untraced.size:,}. The estimate would be "
        f"{quote_share(untraced.if_none).in_brackets} if none of them were a participant, and "
        f"{quote_share(untraced.if_all).in_brackets} if all were."
    )


def _assumptions(findings: Findings, voice: Voice) -> list[str]:
    """What the estimate assumes, and the caveats that do not put it in doubt."""
    lead = findings.lead
    setup = lead.setup
    lead_is_agnostic = findings.lead_is_agnostic
    false_noes = assumptions.false_noes(setup, lead.method) if lead_is_agnostic else _NO_AGNOSTIC
    proof = assumptions.proof(setup)
    if QUESTIONS in false_noes:
        proof = proof.replace(QUESTIONS, "the same questions")
    points = [false_noes, proof, *_outside_figures(setup, voice)]
    unchecked = assumptions.unchecked(setup)
    if unchecked:
        points.append(unchecked)
    if setup.intercept_column and not setup.spec.design:
        points.append(group_scope(setup))
    if lead_is_agnostic and any(problem.code == "misfit" for problem in lead.problems):
        points.append(
            "The model misses some patterns in the answers, so its comparisons are rough."
        )
    caveats = [each for each in lead.problems if not each.serious]
    told_above = ["unchecked_yeses"]
    if findings.untraced:
        points.append(_untraced_in_words(findings.untraced))
        told_above.append("audit_untraced")
    points += in_plain_words(setup, [each for each in caveats if each.code not in told_above])
    if shows_paper(findings):
        points.append(_ABOUT_THE_PAPER)
    return points


def _audits_in_words(audits: list[Audit], which: str) -> str:
    """What each audit would do. `which` is what follows its size, as 'of the noes' does."""
    first = audits[0]
    clauses = [
        f"Checking {first.size:,} {which} against records would narrow it to about "
        f"{max(first.width, 1):.0f} points"
    ]
    for audit in audits[1:]:
        clauses.append(
            f"checking {audit.size:,} would narrow it to about {max(audit.width, 1):.0f}"
        )
    return ", and ".join(clauses) + ". In four cases out of five it would do at least that well."


_ANSWERS = {NOES: "noes", UNPROVED: "yeses without proof", UNCHECKED: "unchecked yeses"}


def _audit_section(findings: Findings, outlook: AuditOutlook) -> list[Part]:
    doubtful = f"the {series([_ANSWERS[group] for group in outlook.groups], 'and')}"
    audits = outlook.audits
    if audits:
        which = f"more of {doubtful}" if findings.lead.setup.account.audited else f"of {doubtful}"
        advice = _audits_in_words(audits, which)
    elif outlook.has_unaudited:
        advice = (
            f"Checking a few hundred more of {doubtful} would not narrow it much. That would take "
            "a larger survey."
        )
    else:
        advice = f"All of {doubtful} were checked, so only a larger survey would narrow it."
    text = f"The range is about {outlook.width:.0f} points wide. "
    if outlook.has_several_doubts and findings.largest_doubt:
        text += f"Most of the doubt is about the {_ANSWERS[findings.largest_doubt]}. "
    text += advice
    return [Heading("What would narrow the range"), Text(text)]


def _who_is_left_out(effects: Effects, voice: Voice, variables: list[str] | None) -> list[Part]:
    heading = Heading(f"Who is less likely {voice.to_do}")
    sentences = effects.sentences(voice.to_do, variables=variables)
    if not (sentences or variables):
        text = (
            f"Among {voice.people} who are otherwise alike, no group is clearly less likely "
            f"{voice.to_do} than another. Whole groups can still differ, since they differ in "
            "other ways too."
        )
        return [heading, Text(text)]
    assumed = assumptions.comparisons(effects.setup)
    if assumed:
        sentences = [f"{each.removesuffix('.')}, if {assumed}." for each in sentences]
    sentences += effects.unclear_sentences(variables or [])
    return [
        heading,
        Text(f"Comparing {voice.people} who are otherwise alike:"),
        Bullets(sentences),
        Text("These are percentage points. They do not show causes.", "note"),
    ]


def first_page(findings: Findings, voice: Voice, options: Options) -> list[Part]:
    """Give all of the first page that follows the opening."""
    effects = Effects(findings.participation, voice)
    variables = options.spoken_of(effects.setup.variables_in("participation"), "the formula")
    parts: list[Part] = [_scale_picture(findings, voice)]
    if not effects.table.empty and variables != []:
        parts += _who_is_left_out(effects, voice, variables)
    parts.append(Heading("What the figure assumes"))
    parts.append(Bullets(_assumptions(findings, voice)))
    if findings.audit_outlook:
        parts += _audit_section(findings, findings.audit_outlook)
    return parts
