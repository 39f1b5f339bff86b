"""True programme participation from surveys that check the yeses but not the noes.

The method is that of Denteh and Nguimkeu (2025), "Estimating Program Participation with Partial
Validation". Start with `Model`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"

# Names load on first use, so that `bayes-ppo --help` and plain fits do not wait for PyMC.
_HOMES = {
    "chapter": ("Chapter",),
    "comparison": ("Comparison", "compare_loo", "load", "table"),
    "errors": ("DataError", "Problem", "ProblemWarning", "SpecError"),
    "readings": ("AuditPlan", "Check"),
    "cells": ("log_cell_probabilities",),
    "model": ("Model",),
    "pymc_model.distributions": ("PO", "PPO"),
    "regression": ("Regression",),
    "report.tables": ("Table",),
    "results": ("Fit", "Posterior", "Result"),
    "rivals": ("compare", "fit_has"),
    "spec.options": ("Coding", "Design", "Known", "Validation"),
    "studies.bias": ("naive_bias",),
    "studies.ghana": ("simulate_ghana",),
    "studies.replication": ("Replication", "replicate"),
    "studies.simulation": ("Simulation", "simulate", "validated_outcome"),
}

if TYPE_CHECKING:
    from bayes_ppo.cells import log_cell_probabilities
    from bayes_ppo.chapter import Chapter
    from bayes_ppo.comparison import Comparison, compare_loo, load, table
    from bayes_ppo.errors import DataError, Problem, ProblemWarning, SpecError
    from bayes_ppo.model import Model
    from bayes_ppo.pymc_model.distributions import PO, PPO
    from bayes_ppo.readings import AuditPlan, Check
    from bayes_ppo.regression import Regression
    from bayes_ppo.report.tables import Table
    from bayes_ppo.results import Fit, Posterior, Result
    from bayes_ppo.rivals import compare, fit_has
    from bayes_ppo.spec.options import Coding, Design, Known, Validation
    from bayes_ppo.studies.bias import naive_bias
    from bayes_ppo.studies.ghana import simulate_ghana
    from bayes_ppo.studies.replication import Replication, replicate
    from bayes_ppo.studies.simulation import Simulation, simulate, validated_outcome

__all__ = [
    "PO", "PPO", "AuditPlan", "Chapter", "Check", "Coding", "Comparison", "DataError", "Design",
    "Fit", "Known", "Model", "Posterior", "Problem", "ProblemWarning", "Regression", "Replication",
    "Result", "Simulation", "SpecError", "Table", "Validation", "compare", "compare_loo", "fit_has",
    "load", "log_cell_probabilities", "naive_bias", "replicate", "simulate", "simulate_ghana",
    "table", "validated_outcome",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
