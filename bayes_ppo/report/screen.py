"""The one screen that the command line prints of a fit: the finding, and then the problems."""

from collections.abc import Sequence

import pandas as pd

from bayes_ppo.errors import listing
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.report import assumptions
from bayes_ppo.report.problems import doubts_about_rates
from bayes_ppo.report.remedies import in_toml
from bayes_ppo.report.summary import Block, as_text
from bayes_ppo.survey.setup import Setup

_MOST_IN_FULL = 3  # problems


def for_terminal(blocks: Sequence[Block]) -> str:
    """Paragraphs and tables, with their remedies as a specification file writes them."""
    return as_text([in_toml(block) if isinstance(block, str) else block for block in blocks])


def _what_to_quote(agnostic: Estimates, check_is_stated: bool) -> str:
    if not check_is_stated:
        return (
            "Quote neither agnostic estimate until you have stated the kind of check. Under "
            '[validated], write proof = "card" if people had to show something that they might not '
            'have at hand, or proof = "record" if the check settles each yes.'
        )
    proof = assumptions.proof(agnostic.setup)
    if doubts_about_rates(agnostic):
        return f"Resolve the agnostic fit's problems before you quote it. {proof}"
    return f"The agnostic estimate is the one to quote. {proof}"


def _caution_about_paper(setup: Setup, model_name: str) -> str:
    caution = (
        f"{model_name} reads the number of false noes off the exclusion restriction and the "
        "assumed shape of the errors. It is precise if both are right, and on real surveys "
        "its interval often misses the truth."
    )
    if setup.spec.card_without_rate:
        caution += " It also counts every unproved yes as false."
    return caution


def side_by_side_blocks(
    agnostic: Estimates, card_rates: Quantity | None, paper: Estimates | None
) -> list[Block]:
    """Prevalence under each model and each reading of the check, and which to quote.

    Parameters
    ----------
    agnostic : Estimates
        The agnostic fit.
    card_rates : Quantity or None
        Its rates were the check a card, if the kind of check was not stated.
    paper : Estimates or None
        A PO or PPO fit of the same data, if there is one.
    """
    setup = agnostic.setup
    agnostic_rates = overall_rates(agnostic)
    rates_by_model: dict[str, Quantity] = {}
    if card_rates is None:
        rates_by_model["Agnostic estimate"] = agnostic_rates
    else:
        rates_by_model["Agnostic, if the check is a record"] = agnostic_rates
        rates_by_model["Agnostic, if the check is a card"] = card_rates
    verdict = _what_to_quote(agnostic, check_is_stated=card_rates is None)
    reading = f"{verdict} {assumptions.false_noes(setup)}"

    if paper and paper.method != "sml":
        model_name = paper.setup.spec.name
        rates_by_model[f"The paper's model ({model_name})"] = overall_rates(paper)
        reading += "\n" + _caution_about_paper(setup, model_name)

    # Prevalence is the first of the rates.
    prevalences = {label: rates.frame(0.95).iloc[0] for label, rates in rates_by_model.items()}
    table = pd.DataFrame(prevalences).T
    shares = setup.account.shares
    heading = (
        f"Of {setup.account.nobs:,} respondents, a share of {shares['reported']:.3f} said yes, and "
        f"{shares['validated']:.3f} proved it.\n"
        "The share that really takes part, with 95% intervals:"
    )
    return [heading, table[["estimate", "lower", "upper"]], reading]


def without_answers_blocks(paper: Estimates) -> list[Block]:
    """What there is to say of a PO fit that has no answers, and so no agnostic model."""
    lack = (
        "There is no estimate to quote, because the agnostic model needs the answers (reported =)."
    )
    if paper.method == "sml":
        return [lack]
    name = paper.setup.spec.name
    table = overall_rates(paper).frame(0.95).iloc[:1].set_axis([f"The paper's model ({name})"])
    return [
        f"{lack}\nThe share that takes part, with a 95% interval:",
        table[["estimate", "lower", "upper"]],
        _caution_about_paper(paper.setup, name),
    ]


def problem_blocks(lead: Estimates, paper: Estimates | None, others: Sequence[str]) -> list[Block]:
    """The worst problems in full, and the rest by their codes.

    Parameters
    ----------
    lead, paper
        The fit to quote, and any fit of the paper's model beside it.
    others
        Warnings that are no fit's, such as those about the subgroups.
    """
    problems = sorted(lead.problems, key=lambda problem: not problem.serious)
    serious_count = sum(problem.serious for problem in problems)
    messages = [*map(str, problems[:serious_count]), *others, *map(str, problems[serious_count:])]
    lines = ["Problems:", *messages[:_MOST_IN_FULL]] if messages else ["No problems were found."]
    if rest := messages[_MOST_IN_FULL:]:
        codes = dict.fromkeys(text.split()[0] for text in rest if text.startswith("["))
        lines.append(f"And {len(rest)} more. {listing(codes)}".strip())
    if paper:
        shared = {problem.code for problem in problems} | {"prior_not_used"}
        own = dict.fromkeys(each.code for each in paper.problems if each.code not in shared)
        if own:
            lines.append(f"The paper's model alone has: {listing(own)}.")
    return ["\n".join(lines)]
