"""One summary of a model or a fit, rendered as text or as HTML."""

import html
import re
import textwrap
from collections.abc import Iterator
from typing import TypeAlias

import pandas as pd

from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.families.base import Family
from bayes_ppo.inference.estimates import Estimates, Smoothing
from bayes_ppo.report import assumptions
from bayes_ppo.report.labels import ERRORS, number, term_label
from bayes_ppo.report.tables import rates_to_show
from bayes_ppo.survey.setup import Setup

# A paragraph or a table.
Block: TypeAlias = str | pd.DataFrame

_IN_BRACES = re.compile(r"\w+ ?= ?\{[^{}]*\}")
_JOINER = "\u00a0"

# The agnostic model's parameters that describe the people whose true status was not seen.
_UNSEEN_PARAMETERS = [
    ("false_noes", "false_no_share"),
    ("unproved_yeses", "unproved_true_share"),
    ("validation", "proof_rate"),
]


def _formatted_column(values: pd.Series) -> pd.Series:
    if str(values.name).startswith("ess_"):
        return values.map("{:.0f}".format)
    if values.dtype.kind == "f":
        return values.map(number)
    return values


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    if len(table) == 0:
        return table
    return table.apply(_formatted_column)


def _wrapped(line: str) -> str:
    """A paragraph in lines. A remedy in braces stays whole, so that it can be copied."""
    joined = _IN_BRACES.sub(lambda found: found[0].replace(" ", _JOINER), line)
    lines = textwrap.wrap(
        joined, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines).replace(_JOINER, " ")


def _block_as_text(block: Block) -> str:
    if isinstance(block, str):
        return "\n".join(map(_wrapped, block.split("\n")))
    with pd.option_context("display.max_colwidth", None):
        lines = _formatted(block).to_string().split("\n")
    return "\n".join(line.rstrip() for line in lines)


def as_text(blocks: list[Block]) -> str:
    """Paragraphs and tables for a terminal."""
    return "\n\n".join(_block_as_text(block) for block in blocks)


def _block_as_html(block: Block) -> str:
    if isinstance(block, str):
        text = html.escape(block).replace("\n", "<br>")
        return f"<p>{text}</p>"
    return _formatted(block).to_html()


def as_html(blocks: list[Block]) -> str:
    """Paragraphs and tables for a notebook, with all text escaped."""
    content = "".join(_block_as_html(block) for block in blocks)
    # The classes stop Jupyter from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def group_scope(setup: Setup) -> str:
    """Whom the averages of a fit with varying intercepts describe."""
    return (
        f"The figures describe these {len(setup.group_levels):,} groups only "
        f"({setup.spec.group_column}); the intervals do not allow for having sampled them."
    )


def model_lines(setup: Setup) -> Iterator[str]:
    """The equations and options."""
    spec = setup.spec
    formulas = list(spec.formulas.items())
    if not spec.uses_check:  # these rivals have only the first equation
        formulas = formulas[:1]
    for equation, formula in formulas:
        line = f"{equation}: {formula}"
        if equation in spec.groups and not spec.shares_regressors:
            line += f", with intercepts by {spec.groups[equation]}"
        yield line
    if spec.pooled_column:
        yield f"prevalence by {spec.pooled_column}: pooled"
    if setup.intercept_column and not spec.design:
        yield group_scope(setup)
    if spec.validated and spec.validated.proof:
        yield f"proof: {spec.validated.proof}"
    if spec.proof_rate != 1.0:
        yield f"proof rate: {spec.proof_rate}"
    if spec.design:
        roles = [f"{role} {column}" for role, column in vars(spec.design).items() if column]
        yield f"design: {', '.join(roles)}"
    if spec.known:
        for name, (mean, error) in spec.known_figures.items():
            yield f"known {name}: {mean:g} ± {error:g}"
        if spec.topic != "any":
            yield f"topic: {spec.topic}, whose prior the known figure replaces"


def sample_lines(setup: Setup) -> Iterator[str]:
    """The rows that were left out, any notes on the data, and the raw shares."""
    account = setup.account
    if len(account.flow) > 2:
        steps = "; ".join(f"{step}: {abs(count):,}" for step, count in account.flow)
        yield f"{steps}."
    yield from account.notes
    if account.shares:
        design = setup.spec.design
        weighted = " (weighted)" if design and design.weights else ""
        shares = ", ".join(f"{name} {share:.3f}" for name, share in account.shares.items())
        yield f"Raw shares{weighted}: {shares}."


def _agnostic_assumptions(setup: Setup, method: str) -> str:
    return f"Assumed: {assumptions.false_noes(setup, method)} {assumptions.proof(setup)}"


def model_blocks(family: Family, setup: Setup) -> list[Block]:
    """A model before it is fitted: its equations, its sample, and the table of its priors."""
    spec = setup.spec
    shape = family.shape(setup)
    name = f"{spec.name} model, {shape}" if shape else f"{spec.name} model"
    heading = f"{name}, {setup.account.nobs:,} rows"
    description = [heading, *model_lines(setup)]
    if spec.rho is not None:
        description.append(f"rho: fixed at {spec.rho:g}")
    caveats = [str(problem) for problem in setup.account.problems]

    blocks: list[Block] = ["\n".join(description), "\n".join([*sample_lines(setup), *caveats])]
    if spec.imputed:
        blocks.append(_agnostic_assumptions(setup, "nuts"))
    blocks.append(family.priors(setup).table())
    return blocks


def _sampling_line(fitted: Estimates) -> str:
    assert fitted.draws is not None
    chains, draws = fitted.draws.shape[:2]
    if fitted.sampler and fitted.sampler.from_outside:
        origin = "from your own sampler"
    else:
        origin = f"seed {fitted.random_seed}"
    divergences = f"{fitted.stats['diverging'].sum()} divergences"
    if fitted.has_unknown_sampler:
        divergences = "with no record of divergences"
    adjusted = ", adjusted for the design" if fitted.setup.spec.design else ""
    return (
        f"{chains} chains of {draws:,} draws, {origin}, {divergences}. "
        f"Posterior {fitted.layout.estimate_name} and 95% intervals{adjusted}."
    )


def _point_fit_line(fitted: Estimates) -> str:
    assert fitted.optimum is not None
    intervals = "95% intervals"
    if fitted.df is not None:
        intervals += f" (t with {fitted.df} degrees of freedom)"
    line = (
        f"Log likelihood {fitted.loglik:.3f}. "
        f"Standard errors are {ERRORS[fitted.optimum.vcov].in_summary}; {intervals}."
    )
    if fitted.approximation is not None:
        line += " They come from draws of the normal approximation; sample() gives exact ones."
    return line


def _smoothing_line(smoothing: Smoothing) -> str:
    """How a semiparametric fit was smoothed, and what it cannot give."""
    line = (
        f"Bandwidth {smoothing.bandwidth:.3g} index standard deviations; "
        f"{smoothing.trimmed:,} rows trimmed. "
        "Coefficients are relative to the one fixed at 1. This fit gives no intercepts, rho, "
        "rates, effects or predictions."
    )
    if smoothing.extrapolated:
        return f"The smoothing bias is extrapolated away. {line}"
    return line


def method_line(fitted: Estimates) -> str:
    """How the estimates and their intervals were found."""
    if fitted.draws is not None:
        return _sampling_line(fitted)
    if fitted.smoothing:
        return f"{_point_fit_line(fitted)} {_smoothing_line(fitted.smoothing)}"
    return _point_fit_line(fitted)


def _fit_description(fitted: Estimates) -> str:
    """A fit's name and size, and its model's equations and options."""
    setup = fitted.setup
    spec = setup.spec
    shape = None if fitted.smoothing else fitted.family.shape(setup)
    name = f"{fitted.name}, {shape}" if shape else fitted.name
    lines = [f"{name}, {setup.account.nobs:,} rows", *model_lines(setup)]
    if shape and spec.rho is not None:
        lines.append(f"rho: fixed at {spec.rho:g}")
    return "\n".join(lines)


def _labelled_coefficients(fitted: Estimates) -> pd.DataFrame:
    setup = fitted.setup
    table = coefficient_table(fitted, 0.95)
    has_labels = any(variable.label != name for name, variable in setup.variables.items())
    if has_labels:
        return table.rename(lambda term: term_label(setup, term), level="term")
    return table


def fit_blocks(fitted: Estimates) -> list[Block]:
    """A fit: what was done, any problems, the coefficients and the rates."""
    setup = fitted.setup
    coefficients = _labelled_coefficients(fitted)
    blocks: list[Block] = [
        _fit_description(fitted),
        "\n".join([*sample_lines(setup), method_line(fitted)]),
    ]
    if setup.spec.imputed:
        # Its many coefficients are a means to the rates, and summary() has them.
        unseen = [key for key in _UNSEEN_PARAMETERS if key in coefficients.index]
        blocks.append(_agnostic_assumptions(setup, fitted.method))
        blocks.append(coefficients.loc[unseen])
    else:
        blocks.append(coefficients)
    if fitted.method != "sml":
        blocks.append(rates_to_show(fitted, 0.95))
    if fitted.problems:
        blocks.append("\n".join(["Problems:", *map(str, fitted.problems)]))
    return blocks
