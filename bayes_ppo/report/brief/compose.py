"""Putting the brief together, and writing it."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from bayes_ppo.checks.sensitivity import refit_basis
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.rivals import rival_setup
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report.brief import appendix, first_page, subgroups
from bayes_ppo.report.brief.document import Bullets, Document, Heading, Part, Text
from bayes_ppo.report.brief.findings import LEVEL, Effects, Voice, with_interval
from bayes_ppo.report.brief.formats import write_html, write_word
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.phrases import in_sentence
from bayes_ppo.report.problems import doubts_about_rates, in_plain_words
from bayes_ppo.writing import replacing

_MOST_SUBGROUP_LINES = 14  # with each chart's own margins, what a printed page holds


def _false_answers(lead: Estimates, voice: Voice) -> str:
    rates = overall_rates(lead).frame(LEVEL)
    noes, yeses = ("{} (95% range {})".format(*with_interval(rates.iloc[j])) for j in (1, 2))
    text = f"Of the {voice.people} who really {voice.subject}, an estimated {noes} say no."
    if lead.setup.spec.agnostic:
        return f"{text} Of the others, {yeses} say yes."
    return (
        f"{text} This model uses only who proved it, so it does not measure false yeses. Its "
        "comparisons of false answers assume that a false yes and a false no arise alike."
    )


def _reversals(effects: Effects, naive: Effects) -> str:
    signs = [(each.table["lower"] > 0) * 1 - (each.table["upper"] < 0) for each in (effects, naive)]
    names = dict.fromkeys(name for name, _ in effects.table.index[signs[0] * signs[1] < 0])
    labels = " and ".join(in_sentence(effects.setup, name) for name in names)
    return f" Taken at face value, the answers point the wrong way for {labels}." * bool(names)


def compose(
    lead: Estimates, paper: Estimates | None, options: Options, step: Callable[[str], None]
) -> Document:
    """The brief of the fit that leads, which is agnostic if it can be, and of any PO or PPO fit."""
    setup = lead.setup
    voice = Voice(options.people.strip(), (options.subject or "take part").strip().rstrip(".?"))
    named = options.subject or options.people != "people"
    title = options.title or (
        f"How many {voice.people} {voice.subject}?" if named else "Who really takes part?"
    )

    step("who is left out")
    effects = Effects(lead, "participation", options)
    main: list[Part] = []
    tables: list[Part] = []
    if not effects.table.empty:
        plain = fit_point(
            rival_setup(setup, "reported" if setup.spec.reported else "validated"), "mle"
        )
        naive = Effects(plain, "participation", options)
        guide = (
            f"Each line compares {voice.people} who differ in one way only. A dot to the left of "
            f"zero means less likely {voice.to_do}; where its range crosses zero, the difference "
            "is unclear."
        )
        main += [
            Heading("Differences between groups"),
            Text(guide + _reversals(effects, naive)),
        ]
        main += effects.chart(voice.to_do, naive)
        tables += [Heading(f"Differences in who is likely {voice.to_do}", 2), effects.grid(naive)]
    main += [Heading("How often the answers are false"), Text(_false_answers(lead, voice))]

    step("subgroups")
    groupings = list(options.by) or subgroups.default_groupings(setup)
    sections = [subgroups.subgroup_section(lead, by, i, voice) for i, by in enumerate(groupings, 1)]
    room = _MOST_SUBGROUP_LINES + 6
    early: list[Part] = []
    late: list[Part] = []
    for section in sections:  # readers ask first which districts lag, so those always come early
        room -= 0 if section.appendix else section.lines + 3
        (early if room >= 0 or section.appendix else late).extend(section.parts)
    main += [Heading("Subgroups"), *early] if early else []
    tables += [Heading("More subgroups" if early else "Subgroups", 2), *late] if late else []
    tables += [part for section in sections for part in section.appendix]

    step("false answers")
    errors, to_err = Effects(lead, "misreporting", options), "to answer falsely"
    if not errors.table.empty:
        found = errors.sentences(voice.people, to_err, more=True)
        tables += [
            Heading("Who answers falsely", 2),
            Bullets(found or [f"No group is clearly more likely {to_err}."]),
        ]
        tables += [*errors.chart(to_err), errors.grid()]

    step("checks")
    tables += appendix.assumptions_section(lead, f"Share who {voice.subject}")
    tables += appendix.fit_section(lead, next((s.check for s in sections if s.check), None))
    concerns = in_plain_words(doubts_about_rates(lead))
    if paper:
        step("other versions of the paper's model")
        section_on_paper = appendix.paper_section(paper)
        tables += section_on_paper.parts
        concerns = section_on_paper.concerns if lead is paper else concerns

    step("the first page and the technical appendix")
    return Document(
        title,
        first_page.opening(lead, paper, voice, concerns, options.population),
        first_page.first_page(lead, paper, voice, effects),
        main,
        [
            Heading("Appendix"),
            Text(
                f"Here “participants” are the {voice.people} who {voice.subject}, and "
                "“prevalence” is their share.",
                "note",
            ),
            *tables,
            *appendix.technical_section(lead, paper),
        ],
    )


def write_brief(
    fitted: Estimates,
    agnostic: Callable[[], Estimates],
    paths: Sequence[str | os.PathLike[str]],
    options: Options,
    figures: Path,
    progressbar: bool,
) -> None:
    """Write one brief to each path, and its figures as SVG and PNG into the folder `figures`."""
    spec = fitted.setup.spec
    refit_basis(fitted, "a brief")
    options.check(fitted.setup)
    for ending in {Path(path).suffix.lower() for path in paths} & {".doc", ".pdf", ".odt", ".rtf"}:
        raise SpecError(
            f"A brief cannot be written as {ending}. Use .html, which prints well, or .docx."
        )

    def step(name: str) -> None:
        if progressbar:
            print(f"Writing the brief: {name}.", file=sys.stderr, flush=True)

    lead, paper = fitted, None if spec.agnostic else fitted
    if paper and spec.reported:
        step("the agnostic estimate")
        lead = agnostic()
    document = compose(lead, paper, options, step)
    for picture in document.pictures:
        for kind, content in picture.files.items():
            with replacing(figures / f"{picture.name}.{kind}") as temporary:
                temporary.write_bytes(content)
    for path in paths:
        (write_word if Path(path).suffix.lower() == ".docx" else write_html)(path, document)
