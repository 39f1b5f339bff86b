"""The policy brief: one self-contained HTML file."""

import base64
import io
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bayes_ppo import __version__, seen
from bayes_ppo.checks import predictive
from bayes_ppo.checks.bounds import prevalence_bounds
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.exclusion import exclusion_strength
from bayes_ppo.checks.pointwise import prior_sensitivity
from bayes_ppo.checks.robustness import robustness
from bayes_ppo.checks.sensitivity import refit_basis, sensitivity
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.estimands.effects import effect_variables, marginal_effects
from bayes_ppo.estimands.rates import overall_rates, subgroup_rates
from bayes_ppo.estimators.density.base import Method
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.families import maximise, priors_of
from bayes_ppo.estimators.maxima.point import fit_point
from bayes_ppo.estimators.rivals import rival_setup
from bayes_ppo.report import assumptions, plots, sentences
from bayes_ppo.report.check_plots import plot_check
from bayes_ppo.report.figures import Figure
from bayes_ppo.report.labels import effect_label, points, term_label
from bayes_ppo.report.summary import group_scope, method_line, model_lines
from bayes_ppo.report.tables import side_by_side
from bayes_ppo.survey.subgroups import is_modelled, subgroups
from bayes_ppo.writing import replacing, write_text

SMALLEST_GROUP = 20  # a smaller subgroup's shares could reveal a respondent's answer
_LEVEL = 0.95


@dataclass
class _Brief:
    """The fit that leads, the PO or PPO fit if there is one, and the figures made so far."""

    fitted: Estimates
    paper: Estimates | None
    figures: dict[str, dict[str, bytes]] = field(default_factory=dict)

    def figure(self, name: str, canvas: Figure, alt: str) -> dict[str, str]:
        import matplotlib

        files = self.figures[name] = {}
        for kind, options in (
            ("svg", {"metadata": {"Date": None, "Creator": None}}),
            ("png", {"dpi": 150}),
        ):
            with matplotlib.rc_context({"svg.hashsalt": "bayes_ppo"}), io.BytesIO() as buffer:
                canvas.savefig(buffer, format=kind, **options)
                files[kind] = buffer.getvalue()
        return {
            "source": "data:image/svg+xml;base64," + base64.b64encode(files["svg"]).decode(),
            "alt": alt,
        }

    def effects(self, outcome: str, words: str) -> dict[str, Any] | None:
        fitted, setup = self.fitted, self.fitted.setup
        if not effect_variables(fitted, outcome):
            return None
        series = {"Corrected": marginal_effects(fitted, outcome).frame(_LEVEL)}
        if outcome == "participation":
            naive = fit_point(
                rival_setup(setup, "reported" if setup.spec.reported else "validated"), "mle"
            )
            series["At face value"] = marginal_effects(naive, outcome).frame(_LEVEL)
        labels = [effect_label(setup, *key) for key in series["Corrected"].index]
        labels = [
            f"{label} [{i + 1}]" if labels.count(label) > 1 else label
            for i, label in enumerate(labels)
        ]
        series = {name: table.set_axis(labels) for name, table in series.items()}
        text = sentences.associations(series["Corrected"], words, series.get("At face value"))
        canvas = plots.effects(series, labels, f"Chance of {words} (percentage points)")
        rows = [
            [label, *(_with_interval(table.loc[label], True) for table in series.values())]
            for label in labels
        ]
        alt = f"Dot plot of associations with {words}, with intervals. {text}"
        return {
            "text": text,
            "figure": self.figure(f"effects_{outcome}", canvas, alt),
            "header": ["Percentage points", *series],
            "rows": rows,
        }

    def subgroup(self, number: int, by: str) -> dict[str, Any]:
        setup, rows = self.fitted.setup, self.fitted.setup.rows
        codes, _, label = subgroups(setup, by)
        label, large = label.replace("_", " "), np.bincount(codes) >= SMALLEST_GROUP
        if not large.any():
            raise SpecError(
                f"Every subgroup of {by!r} has under {SMALLEST_GROUP} respondents. Choose "
                "a coarser by=."
            )
        table = (
            subgroup_rates(self.fitted, by, None)
            .frame(_LEVEL)
            .xs("prevalence", level="rate")[large]
        )
        events = {"Says yes": rows.said_yes} if setup.spec.reported else {}
        weights = rows.sampling.weights
        raw = {
            name: (np.bincount(codes, weights * event) / np.bincount(codes, weights))[large]
            for name, event in (events | {"Proves it": rows.seen == seen.PROVED}).items()
        }
        text = sentences.subgroup_range(table, label)
        if not large.all():
            text += (
                f" Groups with under {SMALLEST_GROUP} respondents are not shown "
                f"({int((~large).sum())})."
            )
        if not is_modelled(setup, by):
            text += (
                f" The model has no term for {label}, so this reflects only each group's mix of "
                "other characteristics."
            )
        check = predictive.predictive_check(self.fitted, by, None, _LEVEL, 0)
        if check.flagged:
            text = (
                f"The model does not match the answers by {label}, so do not rely on these "
                f"figures. {text}"
            )
        canvas = plots.shares(table, list(table.index), raw)
        return {
            "check": check,
            "text": text,
            "figure": self.figure(
                f"subgroups_{number}", canvas, f"Dot plot of shares by {label}. {text}"
            ),
        }

    def check(self, name: str, check: CheckData, description: str) -> dict[str, Any]:
        return {
            "text": check.reading,
            "figure": self.figure(name, plot_check(check), f"{description} {check.reading}"),
        }


def _with_interval(row: pd.Series, signed: bool) -> str:
    estimate, lower, upper = (
        points(row[name], row["std_error"], signed) for name in ("estimate", "lower", "upper")
    )
    return f"{estimate} ({lower} to {upper})"


def _large_groups(fitted: Estimates, by: str) -> bool:
    sizes = np.bincount(subgroups(fitted.setup, by)[0])
    return bool(2 <= len(sizes) <= 8 and sizes.min() >= SMALLEST_GROUP)


def _default_groupings(fitted: Estimates) -> list[str]:
    """Up to two of the participation equation's variables, factors first."""
    setup = fitted.setup
    names = sorted(
        setup.variables_in("participation"), key=lambda n: setup.variables[n].levels is None
    )
    return [name for name in names if _large_groups(fitted, name)][:2]


def _appendix(brief: _Brief, priors_reading: str) -> dict[str, Any]:
    fitted = brief.paper or brief.fitted
    setup, pooled = fitted.setup, fitted.setup.without_groups()
    methods: tuple[Method, ...] = (
        ("mle", "map") if brief.paper or fitted.method == "mle" else ("map",)
    )
    fits = {m.upper(): fitted if fitted.method == m else maximise(pooled, m) for m in methods}
    diagnostics, chains = method_line(fitted), None
    if fitted.draws is not None:
        fits["Posterior"] = fitted
        table = coefficient_table(fitted, _LEVEL)
        diagnostics += (
            f" The largest R-hat is {table['r_hat'].max():.3f}, and the smallest bulk effective "
            f"sample size is {table['ess_bulk'].min():,.0f}."
        )
        chains = brief.figure(
            "chains",
            plots.chains(fitted, "rank"),
            "Histograms of each chain's ranks for the slowest parameters.",
        )
    priors = priors_of(setup).table()
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "nutpie", "pymc", "arviz")
    )
    return {
        "model": [
            setup.spec.name + (f", {setup.spec.copula} copula" if brief.paper else ""),
            *model_lines(setup),
        ],
        "flow": [[step, f"{count:,}".replace("-", "−")] for step, count in setup.account.flow],
        "notes": setup.account.notes,
        "priors": [
            [name, term_label(setup, term), *row]
            for (name, term), row in zip(priors.index, priors.to_numpy(), strict=True)
        ],
        "priors_reading": "The priors apply to the MAP column only."
        if fitted.method == "mle"
        else priors_reading,
        "diagnostics": diagnostics,
        "chains": chains,
        "estimates": side_by_side(
            fits,
            None,
            3,
            False,
            _LEVEL,
            "MLE and MAP have no varying intercepts." if setup.spec.groups else "",
        ).to_html(),
        "versions": f"bayes_ppo {__version__}, Python {platform.python_version()}, {packages}.",
    }


def _paper(brief: _Brief, fitted: Estimates) -> dict[str, Any]:
    """The PO or PPO estimate, and the doubts about it."""
    setup = fitted.setup
    basis, method, note = refit_basis(fitted, "a brief")
    variants = robustness(basis, method, _LEVEL, note, checked=False)
    driven, reading = False, ""
    if fitted.draws is not None and not setup.needs_sandwich and not priors_of(setup).is_flat:
        powers = prior_sensitivity(fitted)
        driven, reading = powers.table["reading"].iloc[0] == "driven by the prior", powers.reading
    checks = [predictive.calibration(fitted)]
    return {
        "estimate": _ends(overall_rates(fitted).frame(_LEVEL).iloc[0]),
        "concerns": sentences.concerns(fitted.problems, variants, checks, driven),
        "variants": brief.check(
            "robustness", variants, "The true share under each variant of the model."
        ),
        "exclusion": exclusion_strength(fitted).reading,
        "priors_reading": reading,
    }


def _ends(row: pd.Series) -> list[str]:
    return [points(row[name], row["std_error"]) for name in ("estimate", "lower", "upper")]


def _context(brief: _Brief, by: Sequence[str]) -> dict[str, Any]:
    fitted, setup = brief.fitted, brief.fitted.setup
    refit_basis(brief.paper or fitted, "a brief")
    groupings = list(by) or _default_groupings(fitted)
    sections = [brief.subgroup(number, name) for number, name in enumerate(groupings, start=1)]
    rates, shares = overall_rates(fitted).frame(_LEVEL), setup.account.shares
    checked_by = next((name for name in groupings if _large_groups(fitted, name)), None)
    shares_check = predictive.predictive_check(fitted, checked_by, None, _LEVEL, 0)
    calibration = predictive.calibration(fitted)
    paper = _paper(brief, brief.paper) if brief.paper else {}
    agnostic = setup.spec.agnostic
    serious = [sentences.PLAIN[problem.code] for problem in fitted.problems if problem.serious]
    concerns = serious if agnostic else paper["concerns"]
    curves = {"sensitivity": "false_negative_rate"}
    if setup.spec.proof_rate != 1.0:
        curves["sensitivity_proof_rate"] = "proof_rate"
    return {
        "nobs": f"{setup.account.nobs:,}",
        "concerns": concerns,
        "caveats": [
            *sentences.inputs(setup),
            *([group_scope(setup)] if setup.spec.groups else []),
            *dict.fromkeys(sentences.PLAIN[p.code] for p in fitted.problems if not p.serious),
        ],
        "problems": [*dict.fromkeys([*(brief.paper or fitted).problems, *fitted.problems])],
        "agnostic": agnostic,
        "paper": paper,
        "finding": sentences.finding(rates, setup.account, bool(concerns)),
        "reported": sentences.raw_share(setup.account, "reported")
        if "reported" in shares
        else None,
        "validated": sentences.raw_share(setup.account, "validated"),
        "estimate": _ends(rates.loc["prevalence"]),
        "noes": assumptions.false_noes(setup, fitted.method) if agnostic else sentences.NO_AGNOSTIC,
        "participation": brief.effects("participation", "taking part"),
        "rates": sentences.misreporting(rates, agnostic),
        "misreporting": brief.effects("misreporting", "a false answer"),
        "subgroups": sections,
        "fit_checks": [
            brief.check(
                "predictive_check", shares_check, "Observed shares beside the model's range."
            ),
            brief.check("calibration", calibration, "Observed against fitted shares."),
        ],
        "assumptions": [
            brief.check(
                "bounds",
                prevalence_bounds(setup, (0.1, 0.2, 0.3), _LEVEL),
                "Ranges for the true share.",
            ),
            *(
                brief.check(
                    name,
                    sensitivity(fitted, parameter, None, None, _LEVEL),
                    "The true share against the assumed rate.",
                )
                for name, parameter in curves.items()
            ),
        ],
        **_appendix(brief, paper.get("priors_reading", "")),
    }


def write_brief(
    fitted: Estimates,
    agnostic: Estimates | None,
    path: str | os.PathLike[str],
    title: str,
    by: Sequence[str],
    figures: Path,
) -> None:
    """Write the page, and each of its figures as SVG and PNG into the folder `figures`."""
    brief = (
        _Brief(fitted, None) if fitted.setup.spec.agnostic else _Brief(agnostic or fitted, fitted)
    )
    pages = Environment(
        loader=PackageLoader("bayes_ppo.report", "."), autoescape=True, undefined=StrictUndefined
    )
    page = pages.get_template("brief.html").render(title=title, **_context(brief, by))
    for name, files in brief.figures.items():
        for kind, content in files.items():
            with replacing(figures / f"{name}.{kind}") as temporary:
                temporary.write_bytes(content)
    write_text(path, page)
