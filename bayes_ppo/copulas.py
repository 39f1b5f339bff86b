"""The copulas that `copula=` can name. Each has a file of its own in `likelihood`."""

from bayes_ppo.errors import choose

# The kernels take one flag, `logistic`. It picks the margins and the copula together, which is
# enough only while no two copulas have the same margins.
_LOGISTIC = {"normal": False, "amh": True}
COPULAS = tuple(_LOGISTIC)


def has_logistic_margins(copula: str) -> bool:
    """The kernels' flag for a copula. It refuses an unknown name."""
    return _LOGISTIC[choose("copula", copula, COPULAS)]
