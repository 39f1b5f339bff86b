"""The checks of the paper's own assumptions."""

from typing import NamedTuple

import pandas as pd

from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.pointwise import prior_sensitivity
from bayes_ppo.checks.refits import refit_basis
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.copula.robustness import robustness
from bayes_ppo.findings.standards import LEVEL
from bayes_ppo.inference.estimates import Estimates


class PaperFindings(NamedTuple):
    """A PO or PPO fit, its prevalence, and its checks."""

    fitted: Estimates
    prevalence: pd.Series
    variants: CheckData
    exclusion_strength: CheckData
    prior_sensitivity: CheckData | None


def _prior_check(paper: Estimates) -> CheckData | None:
    """The estimates' sensitivity to the priors, on about 1,000 draws, if the fit allows it."""
    if paper.draws is None or paper.setup.needs_sandwich:
        return None
    priors = paper.family.priors(paper.setup)
    if priors.is_flat:
        return None
    draw_count = paper.draws[..., 0].size
    return prior_sensitivity(paper, thin=max(draw_count // 1000, 1))


def paper_findings(paper: Estimates) -> PaperFindings:
    """Fit the model's other variants, and run its checks."""
    return PaperFindings(
        fitted=paper,
        prevalence=overall_rates(paper).frame(LEVEL).loc["prevalence"],
        variants=robustness(paper.family, refit_basis(paper, "a brief"), LEVEL, checked=False),
        exclusion_strength=paper.family.exclusion_strength(paper),
        prior_sensitivity=_prior_check(paper),
    )
