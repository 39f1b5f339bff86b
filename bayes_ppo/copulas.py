"""The copulas that `copula=` can name. Each has a file of its own in `likelihood`."""

from bayes_ppo.errors import choose

COPULAS = ("normal", "amh")


def has_logistic_margins(copula: str) -> bool:
    """The flag by which the kernels tell the copulas apart. It refuses an unknown name."""
    return choose("copula", copula, COPULAS) == "amh"
