"""Fitting the agnostic model again under a changed assumption."""

from bayes_ppo.checks.refits import TIGHT
from bayes_ppo.errors import SpecError
from bayes_ppo.spec.options import Known
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.survey.setup import Setup


def with_false_negative_rate(setup: Setup, rate: float) -> Setup:
    """The rate takes the place of any prior or outside figure on the false noes."""
    known = Known(false_negative_rate=(max(rate, TIGHT), TIGHT))
    return setup.vary(known=known, priors=setup.spec.priors_without(*MEASURES))


def refusal(what: str) -> SpecError:
    """The error for a check of an assumption that only PO and PPO make."""
    return SpecError(
        f"The agnostic model has no copula and needs no exclusion, so it cannot give {what}. "
        "To vary what it does assume, see sensitivity() and topic=."
    )
