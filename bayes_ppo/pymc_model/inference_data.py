"""A posterior as ArviZ data. What differs between ArviZ 0.23 and ArviZ 1 is here alone."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_ppo.checks.pointwise import log_likelihood_chunks, log_priors, refuse_design
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.likelihood.responses import CELLS, draw_from_cells
from bayes_ppo.pymc_model.variables import FINGERPRINT, fingerprint, posterior_dataset
from bayes_ppo.seen import UNPROVED, observed_values
from bayes_ppo.threads import in_batches


def _replicates(fitted: Estimates) -> np.ndarray:
    assert fitted.draws is not None
    setup, layout, rows = fitted.setup, fitted.layout, fitted.setup.rows
    rng, groups = np.random.default_rng(fitted.facts["random_seed"]), setup.group_codes(rows.frame)
    likelihood = setup.spec.likelihood
    checked = {"po": 1.0, "has": 0.0}.get(likelihood, rows.check_rate)
    audited = [
        rows.audit_rate(),
        rows.audit_rate(UNPROVED) if UNPROVED in setup.spec.imputed else 0.0,
    ]
    surveys: list[np.ndarray] = []
    for batch in in_batches(fitted.draws.reshape(-1, fitted.draws.shape[-1]), len(rows.seen)):
        cells = layout.chances(CELLS, layout.stacked(batch), setup.columns, groups)
        codes = draw_from_cells(rng, cells, [checked, *audited])
        surveys.extend(observed_values(codes, setup.spec.likelihood).astype(np.int8))
    return np.reshape(surveys, (*fitted.draws.shape[:2], -1))


def posterior_groups(
    fitted: Estimates,
    observed: bool = True,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, by name."""
    assert fitted.draws is not None
    setup = fitted.setup
    posterior = posterior_dataset(setup, fitted.layout, fitted.draws)
    axes = {"chain": posterior["chain"], "draw": posterior["draw"]}
    stats = {name: (tuple(axes), values) for name, values in fitted.stats.items()}
    if setup.spec.design or (setup.spec.validated and setup.spec.validated.audit_probability):
        stats.pop("lp", None)  # it describes the draws before they were adjusted
    groups = {"posterior": posterior, "sample_stats": xr.Dataset(stats, axes)}
    row = {"row": range(setup.account.nobs)}
    if observed and setup.held is not None:
        values = observed_values(setup.outcomes, setup.spec.likelihood)
        groups["observed_data"] = xr.Dataset({"outcome": ("row", values)}, row)
        groups["constant_data"] = xr.Dataset({FINGERPRINT: fingerprint(setup)})
    if log_likelihood:
        refuse_design(
            fitted,
            "LOO, which the pointwise log likelihood is for,",
            "Fit without design= for that.",
        )
        logs = np.concatenate(list(log_likelihood_chunks(fitted)), axis=-1)
        groups["log_likelihood"] = xr.Dataset({"outcome": ((*axes, "row"), logs)}, axes | row)
        priors = log_priors(fitted, fitted.some_draws(logs[..., 0].size)).reshape(logs.shape[:2])
        groups["log_prior"] = xr.Dataset({"prior": (tuple(axes), priors)}, axes)
    if posterior_predictive:
        groups["posterior_predictive"] = xr.Dataset(
            {"outcome": ((*axes, "row"), _replicates(fitted))}, axes | row
        )
    return groups


def to_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` under ArviZ 0.23, and a `DataTree` under ArviZ 1."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
