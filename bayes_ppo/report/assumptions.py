"""What an estimate assumes about each doubtful group, in words for any reader."""

from collections.abc import Sequence

from scipy.special import betaincinv

from bayes_ppo.errors import series
from bayes_ppo.seen import NOES, UNCHECKED, UNPROVED, Doubtful
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import QUESTIONS, TOPICS, SharePrior
from bayes_ppo.survey.setup import Setup

# What follows '12% of', for each share that can take a prior.
_CLAIMS = {
    "false_no_share": "the noes are false",
    "false_negative_rate": "participants are counted as a no",
    "unproved_true_share": "them are true",
}
_ADJUSTED_FOR = {
    "false_no_share": "the high share of yeses",
    "unproved_true_share": "the shares of yeses and of proofs",
}
DOCUMENT = "A no is taken to be true where the document was seen."


def _percent(share: float) -> str:
    return "almost none" if share < 0.005 else f"{share:.0%}"


def _prior_in_words(share_prior: SharePrior) -> str:
    """The prior's source, median and 95% range."""
    claim = _CLAIMS[share_prior.measure]
    quantiles = betaincinv(*share_prior.prior.parameters, [0.025, 0.5, 0.975])
    low = _percent(quantiles[0])
    median = _percent(quantiles[1])
    high = _percent(quantiles[2])
    basis = share_prior.basis
    if basis == QUESTIONS and share_prior != TOPICS["any"]:
        basis += f", adjusted for {_ADJUSTED_FOR[share_prior.measure]} in this survey"
    return f"{basis}: typically {median} of {claim}, and plausibly from {low} to {high}"


def _audit_findings(setup: Setup, group: Doubtful) -> str:
    """What the audit of a group found, if the fit has a record of that."""
    count = setup.account.found_to_take_part.get(group.name)
    if count is None:
        return ""
    verdict = "false" if group is NOES else "true"
    return f", which found {count:,} to be {verdict}"


def false_noes(setup: Setup, method: str = "nuts") -> str:
    """Where the number of false noes comes from."""
    source = _source_of_false_noes(setup, method)
    if not setup.spec.document:
        return source
    return f"{DOCUMENT} {source.replace('the noes', 'the other noes')}"


def _source_of_false_noes(setup: Setup, method: str) -> str:
    spec = setup.spec
    prior = _prior_in_words(setup.false_no_prior)

    audited = setup.account.audited
    if not audited:
        source = "the outside figure" if spec.known else prior
        return f"None of the noes was checked, so the number of false noes comes from {source}."

    audit = f"The number of false noes comes from an audit of {audited:,} noes"
    audit += _audit_findings(setup, NOES)
    if spec.known:
        return f"{audit}, together with the outside figure."
    if method == "mle":
        return f"{audit}."
    return f"{audit}. The starting point was {prior}."


def _proof_rate_in_words(proof_rate: float | Prior) -> str:
    if isinstance(proof_rate, Prior):
        prior_mean = proof_rate.parameters[0] / sum(proof_rate.parameters)
        share = f"about {100 * prior_mean:.3g}%"
    else:
        share = f"{100 * proof_rate:.3g}%"
    return (
        f"the assumption that proof can be shown for {share} of participants when it is asked for"
    )


def proof(setup: Setup) -> str:
    """What is assumed of the yeses without proof."""
    spec = setup.spec
    unproved_are_imputed = UNPROVED in spec.imputed
    if spec.proof_rate != 1.0:
        source = _proof_rate_in_words(spec.proof_rate)
    elif unproved_are_imputed:
        source = _prior_in_words(setup.unproved_prior)
    else:
        return "Every yes that failed the check is taken to be false."

    audited = setup.account.audited_unproved
    if unproved_are_imputed and audited:
        audit = f"an audit of {audited:,} of them{_audit_findings(setup, UNPROVED)}"
        source = f"{audit}. The starting point was {source}"
    return f"Some yeses without proof are true. Their number comes from {source}."


def unchecked(setup: Setup) -> str:
    """How many yeses were never checked, and what speaks for them; or nothing, if none."""
    shares = setup.account.shares
    if not shares.get("unchecked"):
        return ""
    share = shares["unchecked"] / shares["reported"]
    how_many = "under 1%" if share < 0.01 else f"{share:.0%}"
    sentence = f"Of the yeses, {how_many} were never checked"
    audited = setup.account.audited_unchecked
    if not (audited and setup.spec.imputed):
        return f"{sentence}. They are assumed to be like the others."
    return f"{sentence}. The audit covered {audited:,} of them{_audit_findings(setup, UNCHECKED)}."


def in_common(setups: Sequence[Setup]) -> str:
    """Where several items' numbers of false answers come from."""
    sources = []
    if any(setup.account.audited or setup.account.audited_unproved for setup in setups):
        sources.append("an audit")
    if any(setup.spec.known for setup in setups):
        sources.append("outside figures")
    for setup in setups:
        sources.append(setup.false_no_prior.basis)
        if setup.spec.card and setup.spec.proof_rate == 1.0:
            sources.append(setup.unproved_prior.basis)
        elif setup.spec.card:
            sources.append("an assumed share who can show proof")
    text = f"The numbers of false answers come from {series(list(dict.fromkeys(sources)))}."
    if QUESTIONS in sources:
        text += " What those show is adjusted for each indicator’s shares of yeses and of proofs."
    if all(setup.spec.document for setup in setups):
        text += f" {DOCUMENT}"
    if not any(setup.spec.card for setup in setups):
        text += " Every yes that failed the check is taken to be false."
    return text


def comparisons(setup: Setup) -> str:
    """What a comparison of groups assumes, as a clause; or nothing, if audits measure it."""
    assumed = []
    if not setup.account.audited:
        assumed.append("misreporting")
    if setup.spec.card and not (setup.account.audited_unproved or setup.spec.document):
        assumed.append("the loss of proof")
    if not assumed:
        return ""
    verb = "is" if len(assumed) == 1 else "are"
    return f"{' and '.join(assumed)} {verb} much alike in these groups"
