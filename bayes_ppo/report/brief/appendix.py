"""The appendix: checks, the paper's model, and what a statistician needs to repeat the work."""

import platform
import textwrap
from dataclasses import dataclass
from importlib.metadata import version

from bayes_ppo import __version__
from bayes_ppo.checks import predictive
from bayes_ppo.checks.bounds import prevalence_bounds
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.pointwise import prior_sensitivity
from bayes_ppo.checks.sensitivity import refit_basis, sensitivity
from bayes_ppo.estimands.coefficients import sampler_diagnostics
from bayes_ppo.families.choice import family_of
from bayes_ppo.families.copula.exclusion import exclusion_strength
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.robustness import robustness
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import plots
from bayes_ppo.report.brief.document import Bullets, Grid, Heading, Part, Picture, Text
from bayes_ppo.report.brief.findings import CHECK_DRAWS, LEVEL
from bayes_ppo.report.check_plots import plot_check
from bayes_ppo.report.labels import WORDS, term_label
from bayes_ppo.report.problems import in_plain_words
from bayes_ppo.report.summary import method_line, model_lines
from bayes_ppo.report.tables import side_by_side
from bayes_ppo.survey.setup import Setup


def _shown(name: str, check: CheckData, description: str) -> list[Part]:
    return [
        Text(check.reading),
        Picture.of(name, plot_check(check), f"{description} {check.reading}"),
    ]


def assumptions_section(lead: Estimates, axis: str) -> list[Part]:
    """The true share under other assumptions about the false noes and the proof rate."""
    bounds = prevalence_bounds(lead.setup, (0.1, 0.2, 0.3), LEVEL)
    curve = sensitivity(lead, "false_negative_rate", None, None, LEVEL, refit=False)
    curve.context["axis"] = axis
    parts = [
        Heading("Other assumptions", 2),
        *_shown("bounds", bounds, "Ranges for the true share."),
    ]
    parts += _shown("sensitivity", curve, "The true share against the assumed rate.")
    if lead.setup.spec.proof_rate != 1.0:
        curve = sensitivity(lead, "proof_rate", None, None, LEVEL)
        curve.context["axis"] = axis
        parts += _shown("sensitivity_proof_rate", curve, "The true share against the proof rate.")
    return parts


def fit_section(lead: Estimates, check: CheckData | None) -> list[Part]:
    """Whether the model matches what was seen."""
    check = check or predictive.predictive_check(lead, None, None, LEVEL, 0, CHECK_DRAWS)
    return [
        Heading("Does the model match the survey?", 2),
        *_shown("predictive_check", check, "Observed shares beside the model's range."),
        *_shown("calibration", predictive.calibration(lead), "Observed against fitted shares."),
    ]


@dataclass(frozen=True)
class PaperSection:
    """The section on PO or PPO, and each reason not to take its estimate as settled."""

    parts: list[Part]
    concerns: list[str]


def paper_section(paper: Estimates) -> PaperSection:
    """The checks of the paper's own assumptions."""
    basis, method, note = refit_basis(paper, "a brief")
    variants = robustness(basis, method, LEVEL, note, checked=False)
    concerns = in_plain_words(problem for problem in paper.problems if problem.serious)
    if variants.flagged:
        low, high = variants.table["estimate"].agg(["min", "max"])
        concerns.insert(
            0, f"Other reasonable versions of the model give anything from {low:.0%} to {high:.0%}."
        )
    readings = [exclusion_strength(paper).reading]
    if (
        paper.draws is not None
        and not paper.setup.needs_sandwich
        and not family_of(paper.setup).priors(paper.setup).is_flat
    ):
        powers = prior_sensitivity(paper, max(paper.draws[..., 0].size // 1000, 1))
        readings.append(powers.reading)
        if powers.table["reading"].iloc[0] == "driven by the prior":
            concerns.append(
                "The estimate depends on the starting assumptions (priors) more than on the data."
            )
    concerns = list(dict.fromkeys(concerns))
    parts: list[Part] = [Heading("The paper’s model", 2)]
    parts += [Text("Its estimate is not settled:"), Bullets(concerns)] if concerns else []
    parts += _shown("robustness", variants, "The true share under each variant of the model.")
    return PaperSection([*parts, Text(" ".join(readings))], concerns)


def _diagnostics(fitted: Estimates) -> str:
    text = f"{fitted.name}: {method_line(fitted)}"
    if fitted.draws is None:
        return text
    worst = sampler_diagnostics(fitted)
    return (
        f"{text} The largest R-hat is {worst['r_hat']:.3f}, and the smallest bulk effective sample "
        f"size is {worst['ess_bulk']:,.0f}."
    )


def _estimates(fitted: Estimates) -> list[Part]:
    setup = fitted.setup
    methods: tuple[Method, ...] = () if setup.spec.agnostic else ("mle", "map")
    pooled = setup.without_groups()
    fits = {m.upper(): fitted if fitted.method == m else fit_point(pooled, m) for m in methods}
    if fitted.method not in methods:
        fits["Posterior" if fitted.draws is not None else fitted.method.upper()] = fitted
    note = "MLE and MAP have no varying intercepts." * bool(setup.spec.groups and methods)
    table = side_by_side(fits, None, 3, False, LEVEL, note)
    # An estimate and its uncertainty share a line, which halves the pages.
    rows: list[list[str]] = []
    for row in table.rows:
        if row[0]:
            rows.append(row)
        else:
            rows[-1] = [" ".join(pair).strip() for pair in zip(rows[-1], row, strict=True)]
    priors = family_of(setup).priors(setup).table().reset_index()
    grouped = priors.groupby(["equation", "prior", "applies_to"], sort=False)["term"]
    prior_rows = [
        [WORDS[name], ", ".join(term_label(setup, term) for term in terms), prior, meaning]
        for (name, prior, meaning), terms in grouped
    ]
    return [
        Heading(f"Coefficients of the {setup.spec.name} model", 2),
        Grid(["Term", *table.header[1:]], rows),
        Text(table.note, "note"),
        Heading("Their priors", 2),
        Grid(["Equation", "Terms", "Prior", "Applies to"], prior_rows, numbers=False),
    ]


def _codebook(setup: Setup) -> list[Part]:
    rows = [
        [
            f"{name}: {label}" if label else name,
            role,
            kind,
            textwrap.shorten(values, 240),
            f"{blanks:,}",
        ]
        for name, label, role, kind, values, blanks in setup.account.codebook
    ]
    header = ["Column", "Role", "Read as", "Values (rows)", "Blanks"]
    return [Heading("How the data were read", 2), Grid(header, rows, numbers=False)] if rows else []


def technical_section(lead: Estimates, paper: Estimates | None) -> list[Part]:
    """The models, the sample, the diagnostics and the coefficients."""
    own = paper or lead
    setup, fits = own.setup, [lead] if own is lead else [lead, own]
    sources = (
        "The agnostic estimate models the answers and the checks, and keeps the number of false "
        "noes apart from them. "
        * lead.setup.spec.agnostic
        + "PO and PPO are the models of Denteh and Nguimkeu (2025), “Estimating Program "
        "Participation with Partial Validation”." * bool(paper)
    )
    copula = [f"{setup.spec.name}, {setup.spec.copula} copula"] * bool(paper)
    problems = list(dict.fromkeys(f"{p.code}: {p.message}" for fit in fits for p in fit.problems))
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "nutpie", "pymc", "arviz")
    )
    parts: list[Part] = [
        Heading("Method and sample", 2),
        Text(sources),
        Bullets([*copula, *model_lines(setup)]),
        Grid(
            ["Step", "Rows"],
            [[step, f"{count:,}".replace("-", "−")] for step, count in setup.account.flow],
        ),
        Text(" ".join(setup.account.notes)),
        *_codebook(setup),
        Heading("Diagnostics", 2),
        Bullets([*map(_diagnostics, fits), *(problems or ["No problems were found."])]),
    ]
    if own.draws is not None:
        alt = "Histograms of each chain's ranks for the slowest parameters."
        parts.append(Picture.of("chains", plots.chains(own, "rank", 3), alt))
    versions = f"bayes_ppo {__version__}, Python {platform.python_version()}, {packages}."
    return [*parts, *_estimates(own), Text(versions, "note")]
