"""True programme participation from surveys that check the yeses but not the noes.

The method is that of Denteh and Nguimkeu (2025), "Estimating Program Participation with Partial
Validation". Start with `Model`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Names load on first use, so that `bayes-ppo --help` and plain fits do not wait for PyMC.
_HOMES = {
    "comparison": ("compare_loo", "load", "table"),
    "errors": ("DataError", "ProblemWarning", "SpecError"),
    "likelihood.rows": ("log_cell_probabilities",),
    "model": ("Model", "compare", "fit_has"),
    "pymc_model.distributions": ("PO", "PPO"),
    "spec.options": ("Coding", "Design", "Known", "Validation"),
    "studies.bias": ("naive_bias",),
    "studies.ghana": ("simulate_ghana",),
    "studies.replication": ("replicate",),
    "studies.simulation": ("simulate", "validated_outcome"),
}

if TYPE_CHECKING:
    from bayes_ppo.comparison import compare_loo, load, table
    from bayes_ppo.errors import DataError, ProblemWarning, SpecError
    from bayes_ppo.likelihood.rows import log_cell_probabilities
    from bayes_ppo.model import Model, compare, fit_has
    from bayes_ppo.pymc_model.distributions import PO, PPO
    from bayes_ppo.spec.options import Coding, Design, Known, Validation
    from bayes_ppo.studies.bias import naive_bias
    from bayes_ppo.studies.ghana import simulate_ghana
    from bayes_ppo.studies.replication import replicate
    from bayes_ppo.studies.simulation import simulate, validated_outcome

__all__ = [
    "PO", "PPO", "Coding", "DataError", "Design", "Known", "Model", "ProblemWarning", "SpecError",
    "Validation", "compare", "compare_loo", "fit_has", "load", "log_cell_probabilities",
    "naive_bias", "replicate", "simulate", "simulate_ghana", "table", "validated_outcome",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
