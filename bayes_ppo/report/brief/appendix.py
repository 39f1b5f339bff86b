"""The appendix: checks, the paper's model, and what a statistician needs to repeat the work."""

import platform
import textwrap
from dataclasses import replace
from importlib.metadata import version

from bayes_ppo import __version__
from bayes_ppo.checks.check import CheckData, SensitivityPlot
from bayes_ppo.estimands.coefficients import sampler_diagnostics
from bayes_ppo.findings.brief import Findings
from bayes_ppo.findings.paper import PaperFindings
from bayes_ppo.findings.standards import LEVEL
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import plots
from bayes_ppo.report.brief.document import Bullets, Grid, Heading, Part, Picture, Text
from bayes_ppo.report.brief.quoting import quote_share
from bayes_ppo.report.check_plots import plot_check
from bayes_ppo.report.labels import WORDS, term_label, with_minus_signs
from bayes_ppo.report.problems import in_plain_words
from bayes_ppo.report.summary import method_line, model_lines
from bayes_ppo.report.tables import side_by_side
from bayes_ppo.seen import UNPROVED
from bayes_ppo.survey.setup import Setup

_PACKAGES = ("numpy", "numba", "nutpie", "pymc", "arviz")


def _reading_and_plot(name: str, check: CheckData, description: str) -> list[Part]:
    reading = with_minus_signs(check.reading)
    picture = Picture.of(name, plot_check(check), alt=f"{description} {reading}")
    return [Text(reading), picture]


def _with_axis_label(curve: CheckData, label: str) -> CheckData:
    """A sensitivity curve whose plot names prevalence in the brief's own words."""
    assert isinstance(curve.plot, SensitivityPlot)
    return replace(curve, plot=replace(curve.plot, prevalence_axis=label))


def assumptions_section(findings: Findings, axis_label: str) -> list[Part]:
    """The true share under other assumptions about the false noes and the proof rate."""
    parts: list[Part] = [Heading("Other assumptions", 2)]
    parts += _reading_and_plot("bounds", findings.bounds, "Ranges for the true share.")

    of_noes = _reading_and_plot(
        "sensitivity",
        _with_axis_label(findings.false_negative_curve, axis_label),
        "The true share against the assumed rate.",
    )
    if findings.proof_rate_curve is None:
        return parts + of_noes
    of_unproved = _reading_and_plot(
        "sensitivity_proof_rate",
        _with_axis_label(findings.proof_rate_curve, axis_label),
        "The true share against the proof rate.",
    )
    if findings.largest_doubt is UNPROVED:
        return parts + of_unproved + of_noes
    return parts + of_noes + of_unproved


def fit_section(findings: Findings) -> list[Part]:
    """Whether the model matches what was seen."""
    parts: list[Part] = [Heading("Does the model match the survey?", 2)]
    parts += _reading_and_plot(
        "predictive_check", findings.predictive_check, "Observed shares beside the model's range."
    )
    parts += _reading_and_plot(
        "calibration", findings.calibration, "Observed against fitted shares."
    )
    return parts


def paper_concerns(found: PaperFindings) -> list[str]:
    """Each reason not to take the estimate of PO or PPO as settled."""
    paper = found.fitted
    variants = found.variants
    concerns = []
    if variants.flagged:
        lowest = variants.table["estimate"].min()
        highest = variants.table["estimate"].max()
        concerns.append(
            "Other reasonable versions of the model give anything from "
            f"{lowest:.0%} to {highest:.0%}."
        )
    concerns += in_plain_words(paper.setup, [each for each in paper.problems if each.serious])
    prior_check = found.prior_sensitivity
    if prior_check is not None and prior_check.table["reading"].iloc[0] == "driven by the prior":
        concerns.append(
            "The estimate depends on the starting assumptions (priors) more than on the data."
        )
    return list(dict.fromkeys(concerns))


def paper_section(found: PaperFindings, on_first_page: bool) -> list[Part]:
    """The checks of the paper's own assumptions, and its figure unless that is `on_first_page`."""
    readings = [found.exclusion_strength.reading]
    if found.prior_sensitivity is not None:
        readings.append(found.prior_sensitivity.reading)

    parts: list[Part] = [Heading("The paper’s model", 2)]
    if not on_first_page:
        reason = "it is not settled"
        if found.fitted.setup.spec.card_without_rate:
            reason = "this model counts every yes without proof as false, and proof can be lost"
        share = quote_share(found.prevalence).in_brackets
        parts.append(Text(f"It gives {share}. That is not on the first page, because {reason}."))
    concerns = paper_concerns(found)
    if concerns:
        parts += [Text("Its estimate is not settled:"), Bullets(concerns)]
    parts += _reading_and_plot(
        "robustness", found.variants, "The true share under each variant of the model."
    )
    parts.append(Text(" ".join(readings)))
    return parts


def _sources(lead: Estimates, paper: Estimates | None) -> str:
    """What each model in the brief is."""
    text = ""
    if lead.family.quotable:
        text += (
            "Our estimate comes from the agnostic model, which fits the answers and the checks, "
            "and keeps the number of false noes apart from them. "
        )
    if paper:
        text += (
            "PO and PPO are the models of Denteh and Nguimkeu (2025), “Estimating Program "
            "Participation with Partial Validation”."
        )
    return text


def _method_and_sample(lead: Estimates, paper: Estimates | None) -> list[Part]:
    setup = (paper or lead).setup
    model = list(model_lines(setup))
    if paper:
        model.insert(0, f"{setup.spec.name}, {setup.spec.copula} copula")
    flow = [[step, f"{count:,}".replace("-", "−")] for step, count in setup.account.flow]
    return [
        Heading("Method and sample", 2),
        Text(_sources(lead, paper)),
        Bullets(model),
        Grid(["Step", "Rows"], flow),
        Text(" ".join(setup.account.notes)),
    ]


def _codebook(setup: Setup) -> list[Part]:
    rows = []
    for name, label, role, kind, values, blanks in setup.account.codebook:
        column = f"{name}: {label}" if label else name
        rows.append([column, role, kind, textwrap.shorten(values, 240), f"{blanks:,}"])
    if not rows:
        return []
    header = ["Column", "Role", "Read as", "Values (rows)", "Blanks"]
    return [Heading("How the data were read", 2), Grid(header, rows, numbers=False)]


def _diagnostics_line(fitted: Estimates) -> str:
    text = f"{fitted.name}: {method_line(fitted)}"
    if fitted.draws is None:
        return text
    worst = sampler_diagnostics(fitted)
    return (
        f"{text} The largest R-hat is {worst['r_hat']:.3f}, and the smallest bulk effective sample "
        f"size is {worst['ess_bulk']:,.0f}."
    )


def _diagnostics(fits: list[Estimates]) -> list[Part]:
    """How each fit was made, and each distinct problem that any of them has."""
    lines = [_diagnostics_line(fitted) for fitted in fits]
    problems = [
        f"{problem.code}: {problem.message}" for fitted in fits for problem in fitted.problems
    ]
    if problems:
        lines.extend(dict.fromkeys(problems))
    else:
        lines.append("No problems were found.")
    return [Heading("Diagnostics", 2), Bullets(lines)]


def _merge_uncertainty_rows(rows: list[list[str]]) -> list[list[str]]:
    """Put an estimate and its uncertainty on one line, which halves the pages."""
    merged: list[list[str]] = []
    for row in rows:
        has_label = row[0] != ""
        if has_label:
            merged.append(row)
        else:
            pairs = zip(merged[-1], row, strict=True)
            merged[-1] = [f"{above} {below}".strip() for above, below in pairs]
    return merged


def _coefficients(fitted: Estimates, fits: dict[str, Estimates]) -> list[Part]:
    """A fit's coefficients. `fits` has it beside any others, by the heading of their column."""
    setup = fitted.setup
    note = ""
    if setup.intercept_column and len(fits) > 1:
        note = "MLE and MAP have no varying intercepts."
    table = side_by_side(fits, equations=None, digits=3, stars=False, ci_prob=LEVEL, note=note)
    return [
        Heading(f"Coefficients of the {setup.spec.name} model", 2),
        Grid(["Term", *table.header[1:]], _merge_uncertainty_rows(table.rows)),
        Text(table.note, "note"),
    ]


def _priors(fitted: Estimates) -> list[Part]:
    """The priors, with one row for all the terms of an equation that share one."""
    setup = fitted.setup
    priors = fitted.family.priors(setup)
    table = priors.table().reset_index()
    terms_by_prior = table.groupby(["equation", "prior", "applies_to"], sort=False)["term"]
    rows = []
    for (equation, prior, applies_to), terms in terms_by_prior:
        labels = ", ".join(term_label(setup, term) for term in terms)
        rows.append([WORDS[equation], labels, prior, applies_to])
    header = ["Equation", "Terms", "Prior", "Applies to"]
    return [Heading("Their priors", 2), Grid(header, rows, numbers=False)]


def versions() -> str:
    """The software that made a brief."""
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return f"bayes_ppo {__version__}, Python {platform.python_version()}, {packages}."


def technical_section(findings: Findings) -> list[Part]:
    """Give the models, the sample and the diagnostics; and the details of any PO or PPO fit."""
    lead = findings.lead
    paper = findings.paper.fitted if findings.paper else None
    detailed = paper or lead
    fits = [lead]
    if detailed is not lead:
        fits.append(detailed)

    parts = _method_and_sample(lead, paper)
    parts += _codebook(detailed.setup)
    parts += _diagnostics(fits)
    if detailed.draws is not None:
        alt = "Histograms of each chain's ranks for the slowest parameters."
        parts.append(Picture.of("chains", plots.chains(detailed, "rank", most=3), alt))
    parts += _coefficients(detailed, findings.by_method)
    parts += _priors(detailed)
    parts.append(Text(versions(), "note"))
    return parts
