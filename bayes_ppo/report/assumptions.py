"""What an estimate assumes about each doubtful group, in words for any reader."""

from scipy.special import betaincinv

from bayes_ppo.seen import NOES, UNPROVED, Doubtful
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES, SharePrior
from bayes_ppo.survey.setup import Setup


def _percent(share: float) -> str:
    return "almost none" if share < 0.005 else f"{share:.0%}"


def _in_words(chosen: SharePrior, claim: str) -> str:
    low, middle, high = map(_percent, betaincinv(*chosen.prior.parameters, [0.025, 0.5, 0.975]))
    return f"{chosen.basis}: typically {middle} of {claim}, and plausibly from {low} to {high}"


def _findings(setup: Setup, group: Doubtful) -> str:
    """What the audit of a group found. Fits saved in format 2 do not record it."""
    count = setup.account.found_to_take_part.get(group.name)
    return "" if count is None else f", which found {count:,} to take part"


def false_noes(setup: Setup, method: str = "nuts") -> str:
    """Where the number of false noes comes from."""
    spec, audited = setup.spec, setup.account.audited
    chosen = spec.false_no_prior
    subject = "should have said yes" if chosen.measure == "false_no_share" else "say no"
    prior = _in_words(chosen, f"{MEASURES[chosen.measure]} {subject}")
    if not audited:
        source = "the outside figure" if spec.known else prior
        return f"Nobody who said no was checked, so the number of false noes comes from {source}."
    audit = f"The number of false noes comes from an audit of {audited:,} of those who said no"
    audit += _findings(setup, NOES)
    if spec.known:
        return f"{audit}, together with the outside figure."
    return f"{audit}." if method == "mle" else f"{audit}. The starting point was {prior}."


def proof(setup: Setup) -> str:
    """What is assumed of those who said yes but showed no proof."""
    spec, rate = setup.spec, setup.spec.proof_rate
    imputed = UNPROVED in spec.imputed
    audited = setup.account.audited_unproved if imputed else 0
    if rate == 1.0 and not imputed:
        return "Every yes that failed the check is taken to be false."
    if rate == 1.0:
        source = _in_words(spec.unproved_prior, "them are telling the truth")
    else:
        vague = isinstance(rate, Prior)
        share = rate.parameters[0] / sum(rate.parameters) if vague else rate
        source = (
            f"the assumption that {'about ' if vague else ''}{100 * share:.3g}% of participants "
            "can prove it when asked"
        )
    if audited:
        audit = f"an audit of {audited:,} of them{_findings(setup, UNPROVED)}"
        source = f"{audit}. The starting point was {source}"
    return f"Some who said yes but showed no proof are right. Their number comes from {source}."
