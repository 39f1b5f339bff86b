"""The page that stands alone: the finding, who is left out, what is assumed, what would help."""

import math

import pandas as pd

from bayes_ppo.estimands.rates import overall_rates, rates_with_a_card
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.planning.precision import forecast
from bayes_ppo.report import assumptions, plots
from bayes_ppo.report.brief.document import Bullets, Cards, Heading, Part, Picture, Text
from bayes_ppo.report.brief.findings import LEVEL, Effects, Voice, with_interval
from bayes_ppo.report.brief.phrases import capital
from bayes_ppo.report.problems import in_plain_words
from bayes_ppo.report.summary import group_scope
from bayes_ppo.survey.setup import Account

_NO_AGNOSTIC = (
    "Nobody who said no was checked, so the number of false noes rests on the model’s "
    "assumptions, which often fail on real surveys."
)


def prevalence(fitted: Estimates) -> pd.Series:
    """Its estimate and interval."""
    return overall_rates(fitted).frame(LEVEL).loc["prevalence"]


def _readings(lead: Estimates) -> dict[str, pd.Series]:
    """Prevalence under both kinds of check, if the kind was not stated."""
    if (card := rates_with_a_card(lead)) is None:
        return {}
    return {
        "if every unproved yes is false": prevalence(lead),
        "if proof can be lost or not at hand": card.frame(LEVEL).loc["prevalence"],
    }


def _raw(account: Account, name: str) -> str:
    """An observed share, with a decimal only where whole points would hide its precision."""
    share = account.shares[name]
    return f"{share:.1%}" if min(share, 1 - share) < 0.1 else f"{share:.0%}"


def _count(number: float, figures: int) -> str:
    """'4.2 million'."""
    rounded = round(number, figures - 1 - math.floor(math.log10(max(number, 1))))
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{rounded / size:g} {word}"
    return f"{rounded:,.0f}"


def _finding(lead: Estimates, paper: Estimates | None, voice: Voice, population: bool) -> str:
    account, row = lead.setup.account, prevalence(lead)
    estimate, span = with_interval(row)
    text = f"An estimated {estimate} of {voice.people} {voice.subject} (95% range {span})."
    if population and (total := account.weight_total):
        figures = 2 + (row["upper"] - row["lower"] < 0.1 * row["upper"])
        middle, low, high = (
            _count(total * row[name], figures) for name in ("estimate", "lower", "upper")
        )
        text += (
            f" That is about {middle} ({low} to {high}) of the {_count(total, figures)} "
            "whom these respondents represent."
        )
    said = account.shares.get("reported")
    if (
        said is not None
        and lead is not paper
        and not row["lower"] - 0.01 <= said <= row["upper"] + 0.01
    ):
        text += (
            f" The survey’s own answers {'overstate' if said > row['upper'] else 'understate'} it."
        )
    return text


def opening(
    lead: Estimates, paper: Estimates | None, voice: Voice, concerns: list[str], population: bool
) -> list[Part]:
    """The quotable sentence and the cards, after any reason not to quote them."""
    account, agnostic = lead.setup.account, lead is not paper
    parts: list[Part] = [
        Text(f"From {account.nobs:,} survey respondents, allowing for false answers", "note")
    ]
    if subset := lead.setup.spec.subset:
        parts.append(Text(f"This brief covers only the {voice.people} for whom: {subset}."))
    if concerns:
        parts.append(
            Text(
                " ".join(["This estimate is not settled. Do not quote it on its own.", *concerns]),
                "warning",
            )
        )
    cards = (
        [(_raw(account, "reported"), f"say that they {voice.subject}")]
        if lead.setup.spec.reported
        else []
    )
    cards.append(
        (_raw(account, "validated"), "proved it" if cards else f"proved that they {voice.subject}")
    )
    if readings := {case: with_interval(row) for case, row in _readings(lead).items()}:
        (record, (low, low_span)), (card, (high, high_span)) = readings.items()
        finding = (
            f"An estimated {low} of {voice.people} {voice.subject} {record} (95% range "
            f"{low_span}). It is {high} {card} (95% range {high_span}). Quote neither until the "
            "kind of check is stated. The rest of this brief counts unproved yeses as false."
        )
        cards += [(estimate, f"{case} ({span})") for case, (estimate, span) in readings.items()]
        return [*parts, Text(finding, "finding"), Cards(cards, None)]
    estimate, span = with_interval(prevalence(lead))
    main = len(cards)
    cards.append((estimate, f"{'our estimate' if agnostic else 'by the paper’s model'} ({span})"))
    if paper and agnostic:
        estimate, span = with_interval(prevalence(paper))
        cards.append((estimate, f"by the paper’s model ({span}), on stronger assumptions"))
    return [*parts, Text(_finding(lead, paper, voice, population), "finding"), Cards(cards, main)]


def _scale(lead: Estimates, paper: Estimates | None, voice: Voice) -> Picture:
    shares = lead.setup.account.shares
    marks = {"Say so": shares["reported"]} if "reported" in shares else {}
    marks["Proved it"] = shares["validated"]
    ranges = {"Our estimate (agnostic)": prevalence(lead)} if lead is not paper else {}
    ranges = {capital(case): row for case, row in _readings(lead).items()} or ranges
    ranges |= {"The paper’s model": prevalence(paper)} if paper else {}
    axis = f"Share of {voice.people} who {voice.subject}"
    alt = [f"{name}: {share:.0%}." for name, share in marks.items()]
    alt += ["{}: {} ({}).".format(name, *with_interval(row)) for name, row in ranges.items()]
    return Picture.of("finding", plots.scale(marks, ranges, axis), " ".join([f"{axis}.", *alt]))


def _assumed(lead: Estimates, paper: Estimates | None, voice: Voice) -> list[str]:
    setup, spec = lead.setup, lead.setup.spec
    found = [
        assumptions.false_noes(setup, lead.method) if lead is not paper else _NO_AGNOSTIC,
        assumptions.proof(setup),
    ]
    figures = {
        "prevalence": f"of {voice.people} {voice.subject}",
        "false_negative_rate": f"of those who {voice.subject} say no",
    }
    for name, (mean, error) in (spec.known.figures if spec.known else {}).items():
        found.append(
            f"The outside figure is that {100 * mean:.4g}% {figures[name]}, give or take "
            f"{200 * error:.2g} points."
        )
    found += [group_scope(setup)] if spec.groups and not spec.design else []
    if any(problem.code == "misfit" for problem in lead.problems) and lead is not paper:
        found.append("The model misses some patterns in the answers, so its comparisons are rough.")
    found += in_plain_words(problem for problem in lead.problems if not problem.serious)
    if paper and lead is not paper:
        found.append(
            "“The paper’s model” (Denteh and Nguimkeu, 2025) infers the false noes from patterns "
            "in the answers. On real surveys its range often misses the truth, so do not quote "
            "it alone."
            + (
                " It also counts everyone who showed no proof as not taking part."
                if spec.card and spec.proof_rate == 1.0
                else ""
            )
        )
    return found


def _audit(lead: Estimates) -> list[Part]:
    expected = forecast(lead)
    left, now = expected.left, 200 * expected.now
    who = "those who said no" + (" or showed no proof" if lead.setup.spec.card else "")
    useful, best = [], now
    for size in sorted({min(100, left), min(400, left)} - {0}):
        width = 200 * expected.half_widths(size)[1]
        if width < 0.85 * best and round(width) < round(best):
            useful.append(f"{size:,} would narrow it to about {max(width, 1):.0f}")
            best = width
    text = f"The range is {now:.0f} points wide. "
    if useful:
        further = "more " * bool(lead.setup.account.audited)
        first = useful[0].replace(" would", f" {further}of {who} would")
        choices = ", and checking ".join([f"{first} points", *useful[1:]])
        text += (
            f"Checking the records of {choices}. In four cases "
            "out of five it would do at least that well."
        )
    elif left:
        text += (
            f"Checking a few hundred more of {who} would not narrow it much. That would take a "
            "larger survey."
        )
    else:
        text += f"All of {who} were checked, so only a larger survey would narrow it."
    return [Heading("What would narrow the range"), Text(text)]


def first_page(
    lead: Estimates, paper: Estimates | None, voice: Voice, effects: Effects
) -> list[Part]:
    """All that follows the opening."""
    parts: list[Part] = [_scale(lead, paper, voice)]
    if not effects.table.empty:
        found = effects.sentences(voice.people, voice.to_do)
        parts.append(Heading(f"Who is less likely {voice.to_do}"))
        parts += (
            [
                Text(f"Comparing {voice.people} who are otherwise alike:"),
                Bullets(found),
                Text("These are percentage points. They do not show causes.", "note"),
            ]
            if found
            else [Text(f"No group is clearly less likely {voice.to_do} than another.")]
        )
    parts += [Heading("What the figure assumes"), Bullets(_assumed(lead, paper, voice))]
    return parts + (_audit(lead) if lead is not paper else [])
