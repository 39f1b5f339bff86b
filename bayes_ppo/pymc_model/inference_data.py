"""A posterior as ArviZ data. What differs between ArviZ 0.23 and ArviZ 1 is here alone."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_ppo import __version__, seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.checks.pointwise import log_likelihood_chunks, log_priors, refuse_design
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.likelihood.responses import CELLS, draw_from_cells
from bayes_ppo.pymc_model.variables import FINGERPRINT, ArviZData, fingerprint, group_variables
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches

if TYPE_CHECKING:
    from bayes_ppo.families.base import Family

_BY_DRAW = ("chain", "draw")
_BY_DRAW_AND_ROW = ("chain", "draw", "row")


def posterior_dataset(family: "Family", setup: Setup, draws: Floats) -> xr.Dataset:
    """Draws of θ as every variable of the PyMC model, so that PyMC can work on from them."""
    variables = family.pymc_variables(setup, draws)
    variables += group_variables(setup, family.layout(setup), draws)
    chains, length, _ = draws.shape
    labels: dict[str, range | list[str]] = {"chain": range(chains), "draw": range(length)}
    arrays = {}
    for name, values, dimension, its_labels in variables:
        arrays[name] = ((*_BY_DRAW, dimension) if dimension else _BY_DRAW, values)
        if dimension and its_labels is not None:
            labels[dimension] = its_labels
    return xr.Dataset(arrays, labels)


def _simulated_surveys(fitted: Estimates, draws: Floats) -> Ints:
    """One survey for each draw, as (chains, draws, rows), checked and audited as the real one."""
    setup = fitted.setup
    spec = setup.spec
    rows = setup.rows
    if not spec.uses_answers:
        checked = 1.0
    elif spec.uses_check:
        checked = rows.check_rate
    else:
        checked = 0.0
    audited_unproved = rows.audit_rate(seen.UNPROVED) if seen.UNPROVED in spec.imputed else 0.0
    rates = [checked, rows.audit_rate(), audited_unproved]

    rng = np.random.default_rng(fitted.random_seed)
    groups = setup.group_codes(rows.frame)
    chains, length, size = draws.shape
    surveys: list[Ints] = []
    for batch in in_batches(draws.reshape(-1, size), len(rows.seen)):
        values = fitted.layout.stacked_values(batch)
        cells = fitted.layout.chances(CELLS, values, setup.columns, groups)
        codes = draw_from_cells(rng, cells, rates)
        surveys.extend(seen.observed_values(codes, spec.outcome_values).astype(np.int8))
    return np.reshape(surveys, (chains, length, -1))


def posterior_groups(
    fitted: Estimates,
    observed: bool = True,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, by name.

    Parameters
    ----------
    observed
        Whether to include the respondents' outcomes, if the fit has them.
    log_likelihood, posterior_predictive
        As in `Posterior.to_arviz`.
    """
    assert fitted.draws is not None
    setup = fitted.setup
    chains, length, _ = fitted.draws.shape
    by_draw = {"chain": range(chains), "draw": range(length)}
    by_row = {"row": range(setup.account.nobs)}

    stats = {name: (_BY_DRAW, values) for name, values in fitted.stats.items()}
    if setup.spec.design or (setup.spec.validated and setup.spec.validated.audit_probability):
        stats.pop("lp", None)  # it describes the draws before they were adjusted
    if fitted.has_unknown_sampler:
        del stats["diverging"]
    groups = {
        "posterior": posterior_dataset(fitted.family, setup, fitted.draws),
        "sample_stats": xr.Dataset(stats, by_draw),
    }
    if observed and setup.held is not None:
        groups["observed_data"] = xr.Dataset({"outcome": ("row", setup.observed_values)}, by_row)
        groups["constant_data"] = xr.Dataset({FINGERPRINT: fingerprint(setup)})
    if log_likelihood:
        what = "LOO, which the pointwise log likelihood is for,"
        refuse_design(fitted, what, "Fit without design= for that.")
        logs = np.concatenate(list(log_likelihood_chunks(fitted)), axis=-1)
        groups["log_likelihood"] = xr.Dataset(
            {"outcome": (_BY_DRAW_AND_ROW, logs)}, by_draw | by_row
        )
        priors = log_priors(fitted, fitted.some_draws(chains * length)).reshape(chains, length)
        groups["log_prior"] = xr.Dataset({"prior": (_BY_DRAW, priors)}, by_draw)
    if posterior_predictive:
        surveys = _simulated_surveys(fitted, fitted.draws)
        groups["posterior_predictive"] = xr.Dataset(
            {"outcome": (_BY_DRAW_AND_ROW, surveys)}, by_draw | by_row
        )
    return groups


def to_arviz(groups: dict[str, xr.Dataset]) -> ArviZData:
    """An `InferenceData` under ArviZ 0.23, and a `DataTree` under ArviZ 1."""
    import arviz

    for group in groups.values():
        group.attrs.update(
            created_at=datetime.now(UTC).isoformat(),
            creation_library="ArviZ",
            creation_library_version=arviz.__version__,
            creation_library_language="Python",
            arviz_version=arviz.__version__,
            inference_library="bayes_ppo",
            inference_library_version=__version__,
            sample_dims=[name for name in _BY_DRAW if name in group.dims],
        )
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
