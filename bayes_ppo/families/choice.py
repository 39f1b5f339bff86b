"""The family that a specification asks for."""

from bayes_ppo.families.agnostic.family import AGNOSTIC
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.survey.setup import Setup


def family_of(setup: Setup) -> Family:
    """The family that a model belongs to."""
    return AGNOSTIC if setup.spec.agnostic else COPULA
