"""What an agnostic estimate assumes, in words for any reader."""

from scipy.special import betaincinv

from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.survey.setup import Setup


def _percent(share: float) -> str:
    return "almost none" if share < 0.005 else f"{share:.0%}"


def false_noes(setup: Setup, method: str = "nuts") -> str:
    """Where the number of false noes comes from."""
    spec, audited = setup.spec, setup.account.audited
    chosen = spec.false_no_prior
    low, middle, high = map(_percent, betaincinv(*chosen.prior.parameters, [0.025, 0.5, 0.975]))
    subject = "should have said yes" if chosen.measure == "false_no_share" else "say no"
    prior = (
        f"{chosen.basis}: typically {middle} of {MEASURES[chosen.measure]} {subject}, and "
        f"plausibly from {low} to {high}"
    )
    if not audited:
        source = "the outside figure" if spec.known else prior
        return f"Nobody who said no was checked, so the number of false noes comes from {source}."
    audit = f"The number of false noes comes from an audit of {audited:,} of those who said no"
    if spec.known:
        return f"{audit}, together with the outside figure."
    return f"{audit}." if method == "mle" else f"{audit}, starting from {prior}."


def proof(setup: Setup) -> str:
    """What is assumed of those who said yes but showed no proof."""
    rate = setup.spec.proof_rate
    if rate == 1.0:
        return "Every yes that failed the check is taken to be false."
    share = rate.parameters[0] / sum(rate.parameters) if isinstance(rate, Prior) else rate
    return (
        f"The estimate assumes that {'about ' * isinstance(rate, Prior)}{100 * share:.3g}% of "
        "participants can prove it when asked. The survey says little about that, and the answer "
        "moves with it."
    )
