"""One summary of a model or a fit, rendered as text or as HTML."""

import html
import textwrap
from collections.abc import Iterator
from typing import TypeAlias

import pandas as pd

from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.estimands.rates import overall_rates, rates_with_a_card
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import assumptions
from bayes_ppo.report.labels import ERRORS, number, term_label
from bayes_ppo.report.problems import doubts_about_rates
from bayes_ppo.survey.setup import Setup

Block: TypeAlias = str | pd.DataFrame


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    def column(values: pd.Series) -> pd.Series:
        if str(values.name).startswith("ess_"):
            return values.map("{:.0f}".format)
        return values.map(number) if values.dtype.kind == "f" else values

    return table.apply(column) if len(table) else table


def as_text(blocks: list[Block]) -> str:
    """Paragraphs and tables for a terminal."""

    def render(block: Block) -> str:
        if isinstance(block, str):
            return "\n".join(
                textwrap.fill(line, 100, subsequent_indent="    ") for line in block.split("\n")
            )
        with pd.option_context("display.max_colwidth", None):
            return "\n".join(line.rstrip() for line in _formatted(block).to_string().split("\n"))

    return "\n\n".join(map(render, blocks))


def as_html(blocks: list[Block]) -> str:
    """The same for a notebook, with all text escaped."""
    parts = [
        f"<p>{html.escape(block).replace(chr(10), '<br>')}</p>"
        if isinstance(block, str)
        else _formatted(block).to_html()
        for block in blocks
    ]
    # The classes stop Jupyter from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def group_scope(setup: Setup) -> str:
    """Whom the averages of a fit with varying intercepts describe."""
    return (
        f"The figures describe these {len(setup.group_levels):,} groups only "
        f"({setup.spec.group_column}); the intervals do not allow for having sampled them."
    )


def model_lines(setup: Setup) -> Iterator[str]:
    """The equations and options."""
    spec = setup.spec
    rival = spec.likelihood in ("has", "probit")
    for name, formula in list(spec.formulas.items())[: 1 if rival else None]:
        varying = f", with intercepts by {spec.groups[name]}" if name in spec.groups else ""
        yield f"{name}: {formula}{varying}"
    if spec.groups and not spec.design:
        yield group_scope(setup)
    if spec.validated and spec.validated.proof:
        yield f"proof: {spec.validated.proof}"
    if spec.proof_rate != 1.0:
        yield f"proof rate: {spec.proof_rate}"
    if spec.design:
        yield "design: " + ", ".join(
            f"{role} {name}" for role, name in vars(spec.design).items() if name
        )
    for name, (mean, error) in (spec.known.figures if spec.known else {}).items():
        yield f"known {name}: {mean:g} ± {error:g}"


def _sample_lines(setup: Setup) -> Iterator[str]:
    account = setup.account
    if len(account.flow) > 2:
        yield "; ".join(f"{step}: {abs(count):,}" for step, count in account.flow) + "."
    yield from account.notes
    if account.shares:
        weighted = " (weighted)" if setup.spec.design and setup.spec.design.weights else ""
        yield (
            f"Raw shares{weighted}: "
            + ", ".join(f"{name} {share:.3f}" for name, share in account.shares.items())
            + "."
        )


def _assumed(setup: Setup, method: str) -> list[Block]:
    if not setup.spec.agnostic:
        return []
    return [f"Assumed: {assumptions.false_noes(setup, method)} {assumptions.proof(setup)}"]


def model_blocks(setup: Setup, priors: pd.DataFrame) -> list[Block]:
    """A model before it is fitted."""
    spec = setup.spec
    fixed = [] if spec.rho is None else [f"rho: fixed at {spec.rho:g}"]
    copula = "" if spec.agnostic else f", {spec.copula} copula"
    heading = f"{spec.name} model{copula}, {setup.account.nobs:,} rows"
    caveats = [str(problem) for problem in setup.account.problems]
    return [
        "\n".join([heading, *model_lines(setup), *fixed]),
        "\n".join([*_sample_lines(setup), *caveats]),
        *_assumed(setup, "nuts"),
        priors,
    ]


def method_line(fitted: Estimates) -> str:
    """How the estimates and their intervals were found."""
    facts = fitted.facts
    if fitted.draws is not None:
        chains, draws = fitted.draws.shape[:2]
        adjusted = ", adjusted for the design" if fitted.setup.spec.design else ""
        origin = "from your own sampler" if facts.get("outside") else f"seed {facts['random_seed']}"
        return (
            f"{chains} chains of {draws:,} draws, {origin}, "
            f"{int(fitted.stats['diverging'].sum())} divergences. Posterior "
            f"{fitted.layout.estimate_name} and 95% intervals{adjusted}."
        )
    line = (
        f"Log likelihood {facts['loglik']:.3f}. Standard errors are {ERRORS[facts['vcov']][1]}; "
        "95% intervals"
    )
    line += f" (t with {facts['df']} degrees of freedom)." if "df" in facts else "."
    if fitted.approximation is not None:
        line += " They come from draws of the normal approximation; sample() gives exact ones."
    if fitted.method == "sml":
        line += " The smoothing bias is extrapolated away." * facts.get("extrapolated", False)
        line += (
            f" Bandwidth {facts['bandwidth']:.3g} index standard deviations; {facts['trimmed']:,} "
            "rows trimmed. Coefficients are relative to the one fixed at 1. This fit gives no "
            "intercepts, rho, rates, effects or predictions."
        )
    return line


def _unseen_rows(table: pd.DataFrame) -> list[tuple[str, str]]:
    keys = [
        ("false_noes", "false_no_share"),
        ("unproved_yeses", "unproved_true_share"),
        ("validation", "proof_rate"),
    ]
    return [key for key in keys if key in table.index]


def side_by_side_blocks(agnostic: Estimates, paper: Estimates | None) -> list[Block]:
    """Prevalence under each model and each reading of the check, and which to quote."""
    setup, shares = agnostic.setup, agnostic.setup.account.shares
    rates = {"Agnostic estimate": overall_rates(agnostic)}
    verdict = f"The agnostic estimate is the one to quote. {assumptions.proof(setup)}"
    if (card := rates_with_a_card(agnostic)) is not None:
        rates = {
            "Agnostic, if the check is a record": overall_rates(agnostic),
            "Agnostic, if the check is a card": card,
        }
        verdict = (
            "Quote neither agnostic estimate until you have stated the kind of check. Under "
            '[validated], write proof = "card" if people had to show something that they might not '
            'have at hand, or proof = "record" if the check settles each yes.'
        )
    elif doubts_about_rates(agnostic):
        verdict = (
            f"Resolve the agnostic fit's problems before you quote it. {assumptions.proof(setup)}"
        )
    reading = f"{verdict} {assumptions.false_noes(setup)}"
    if paper and paper.method != "sml":
        name = paper.setup.spec.name
        rates[f"The paper's model ({name})"] = overall_rates(paper)
        reading += (
            f"\n{name} reads the number of false noes off the exclusion restriction and the "
            "assumed shape of the errors. It is precise if both are right, and on real surveys "
            "its interval often misses the truth."
        )
        if setup.spec.card and setup.spec.proof_rate == 1.0:
            reading += " It also counts every unproved yes as false."
    table = pd.DataFrame({label: each.frame(0.95).iloc[0] for label, each in rates.items()}).T
    heading = (
        f"The share that really takes part ({shares['reported']:.3f} say so, and "
        f"{shares['validated']:.3f} proved it), with 95% intervals:"
    )
    return [heading, table[["estimate", "lower", "upper"]], reading]


def fit_blocks(fitted: Estimates) -> list[Block]:
    """A fit: what was done, any problems, the coefficients and the rates."""
    setup, spec = fitted.setup, fitted.setup.spec
    parametric = fitted.method != "sml"
    has_copula = parametric and spec.likelihood in ("po", "ppo")
    heading = (
        f"{fitted.name}{f', {spec.copula} copula' if has_copula else ''}, "
        f"{setup.account.nobs:,} rows"
    )
    fixed = [f"rho: fixed at {spec.rho:g}"] if has_copula and spec.rho is not None else []
    table = coefficient_table(fitted, 0.95)
    if any(variable.label != name for name, variable in setup.variables.items()):
        table = table.rename(lambda term: term_label(setup, term), level="term")
    blocks: list[Block] = [
        "\n".join([heading, *model_lines(setup), *fixed]),
        "\n".join([*_sample_lines(setup), method_line(fitted)]),
        table,
    ]
    if spec.agnostic:  # its many coefficients are a means to the rates, and summary() has them
        blocks[-1:] = [*_assumed(setup, fitted.method), table.loc[_unseen_rows(table)]]
    if parametric:
        blocks.append(overall_rates(fitted).frame(0.95))
    if fitted.problems:
        blocks.append("\n".join(["Problems:", *map(str, fitted.problems)]))
    return blocks
