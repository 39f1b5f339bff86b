"""Every figure that a brief gives. All of its fitting happens here."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_ppo.checks import predictive
from bayes_ppo.checks.bounds import prevalence_bounds
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.sensitivity import sensitivity
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.estimands.tabulation import overall_shares
from bayes_ppo.families.agnostic.rates import rates_with_a_card
from bayes_ppo.families.agnostic.untraced import UntracedRange, untraced_range
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.families.copula.rivals import rival_setup
from bayes_ppo.findings import survey_shares
from bayes_ppo.findings.audits import AuditOutlook, audit_outlook
from bayes_ppo.findings.effects import EffectFindings, effect_table
from bayes_ppo.findings.paper import PaperFindings, paper_findings
from bayes_ppo.findings.standards import CHECK_DRAWS, LEVEL
from bayes_ppo.findings.subgroups import SubgroupFindings, default_groupings, subgroup_findings
from bayes_ppo.findings.survey_shares import SurveyShares
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.seen import Doubtful


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a brief says.

    Attributes
    ----------
    lead, rates
        The fit to quote, and its overall rates. It is agnostic if it can be.
    prevalence_with_a_card
        Prevalence under the other reading of a check whose kind was not stated.
    observed
        The survey's own shares, among the rows of that fit.
    untraced
        Its prevalence under the extreme findings for those whom an audit did not trace.
    face_value_effects
        The effects in a probit that takes the answers as true.
    paper
        Any PO or PPO fit, which may be the lead itself.
    by_method
        That fit or else the lead, beside the point fits with which its coefficients are compared.
    """

    lead: Estimates
    rates: pd.DataFrame
    prevalence_with_a_card: pd.Series | None
    observed: pd.DataFrame
    untraced: UntracedRange | None
    survey_shares: SurveyShares
    participation: EffectFindings
    face_value_effects: pd.DataFrame
    misreporting: EffectFindings
    subgroups: list[SubgroupFindings]
    bounds: CheckData
    false_negative_curve: CheckData
    proof_rate_curve: CheckData | None
    predictive_check: CheckData
    calibration: CheckData
    largest_doubt: Doubtful | None
    audit_outlook: AuditOutlook | None
    paper: PaperFindings | None
    by_method: dict[str, Estimates]

    @property
    def prevalence(self) -> pd.Series:
        """The estimate to quote, and its interval."""
        return self.rates.loc["prevalence"]

    @property
    def lead_is_agnostic(self) -> bool:
        """It is not if the answers are unknown."""
        return self.lead.family.quotable


def _face_value_effects(effects: EffectFindings) -> pd.DataFrame:
    if effects.table.empty:
        return effects.table
    outcome = "reported" if effects.setup.spec.reported else "validated"
    probit = COPULA.maximise(rival_setup(effects.setup, outcome), "mle")
    return effect_table(probit, "participation", effects.steps)


def _predictive_check(lead: Estimates, subgroups: list[SubgroupFindings]) -> CheckData:
    """That by the first grouping which has one, or else that of the whole survey."""
    for each in subgroups:
        if each.check:
            return each.check
    return predictive.predictive_check(lead, None, None, LEVEL, random_seed=0, draws=CHECK_DRAWS)


def _caps(false_negative_rate: pd.Series) -> list[float]:
    """Three caps on the false-negative rate. The last allows for the fit's whole interval."""
    tenths = min(max(math.ceil(10 * false_negative_rate["upper"]), 3), 9)
    return [0.1, (tenths + 1) // 2 / 10, tenths / 10]


def _by_method(fitted: Estimates) -> dict[str, Estimates]:
    """The fits in the table of coefficients. Only PO and PPO add the MLE and the MAP."""
    point_methods: tuple[Method, ...] = () if fitted.family.quotable else ("mle", "map")
    fits = {}
    for method in point_methods:
        if method == fitted.method:
            fits[method.upper()] = fitted
        else:
            fits[method.upper()] = fitted.family.maximise(fitted.setup.without_groups(), method)
    if fitted.method not in point_methods:
        heading = "Posterior" if fitted.draws is not None else fitted.method.upper()
        fits[heading] = fitted
    for each in fits.values():
        overall_rates(each)  # each fit keeps them, for the foot of that table
    return fits


def brief_findings(
    lead: Estimates,
    paper: Estimates | None,
    groupings: Sequence[str],
    steps: Mapping[str, float],
    announce: Callable[[str], None],
) -> Findings:
    """Compute them all.

    Parameters
    ----------
    lead, paper
        The fit to quote, and any PO or PPO fit.
    groupings
        The columns for subgroups. If there are none, they are chosen from the model.
    steps
        The step over which each number's effect is taken.
    announce
        It is called with the name of each part as that begins.
    """
    setup = lead.setup
    announce("who is left out")
    participation = EffectFindings(lead, "participation", steps)
    face_value_effects = _face_value_effects(participation)

    announce("subgroups")
    everyone = survey_shares.widest_rows(setup)
    subgroups: list[SubgroupFindings] = []
    for by in groupings or default_groupings(setup):
        needs_check = not any(each.check for each in subgroups)
        subgroups.append(subgroup_findings(lead, by, everyone, needs_check))

    announce("false answers")
    misreporting = EffectFindings(lead, "misreporting", steps)

    announce("checks")
    rates = overall_rates(lead).frame(LEVEL)
    with_a_card = rates_with_a_card(lead)
    proof_rate_curve = None
    if setup.spec.card:
        proof_rate_curve = sensitivity(lead, "proof_rate", None, None, LEVEL)
    return Findings(
        lead=lead,
        rates=rates,
        observed=overall_shares(setup, LEVEL),
        untraced=untraced_range(lead) if lead.family.quotable else None,
        prevalence_with_a_card=with_a_card.frame(LEVEL).loc["prevalence"] if with_a_card else None,
        survey_shares=survey_shares.overall(everyone),
        participation=participation,
        face_value_effects=face_value_effects,
        misreporting=misreporting,
        subgroups=subgroups,
        bounds=prevalence_bounds(
            setup, caps=_caps(rates.loc["false_negative_rate"]), ci_prob=LEVEL
        ),
        false_negative_curve=sensitivity(
            lead, "false_negative_rate", None, None, LEVEL, refit=False
        ),
        proof_rate_curve=proof_rate_curve,
        predictive_check=_predictive_check(lead, subgroups),
        calibration=predictive.calibration(lead),
        largest_doubt=lead.family.largest_doubt(lead),
        audit_outlook=audit_outlook(lead) if lead.family.quotable else None,
        paper=paper_findings(paper) if paper else None,
        by_method=_by_method(paper or lead),
    )
