"""A posterior as ArviZ data. What differs between ArviZ 0.23 and ArviZ 1 is here alone."""

import warnings
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_ppo import __version__, seen
from bayes_ppo.analysis.rates import RATES
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.checks.pointwise import log_likelihood_chunks, log_priors, refuse_design
from bayes_ppo.checks.prior_predictive import draw_prior, implied_by_prior
from bayes_ppo.errors import ProblemWarning, SpecError
from bayes_ppo.estimands.rate_draws import rate_draws
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.likelihood.responses import CELLS, draw_from_cells
from bayes_ppo.pymc_model.variables import FINGERPRINT, ArviZData, fingerprint, group_variables
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches

if TYPE_CHECKING:
    from bayes_ppo.families.base import Family

_PRIOR_DRAWS = 1000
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


def _with_rates(rates: xr.Dataset, variables: xr.Dataset) -> xr.Dataset:
    """The rates first, and then the PyMC model's variables, less any that has a rate's name."""
    return rates.assign({name: each for name, each in variables.items() if name not in rates})


def _answers_and_proofs(spec: Spec, codes: Ints) -> dict[str, Ints]:
    """Who said yes and who proved it, as far as the survey recorded each."""
    found = {}
    if spec.reported:
        found["reported"] = (codes & seen.SAID_NO == 0).astype(np.int8)
    if spec.uses_check:
        found["validated"] = (codes == seen.PROVED).astype(np.int8)
    return found


def _simulated_surveys(fitted: Estimates, draws: Floats, rng: np.random.Generator) -> xr.Dataset:
    """One survey for each of the `draws`, checked and audited as the real one was."""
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

    groups = setup.group_codes(rows.frame)
    chains, length, size = draws.shape
    codes: list[Ints] = []
    outcomes: list[Ints] = []
    for batch in in_batches(draws.reshape(-1, size), len(rows.seen)):
        values = fitted.layout.stacked_values(batch)
        cells = fitted.layout.chances(CELLS, values, setup.columns, groups)
        drawn = draw_from_cells(rng, cells, rates)
        codes.append(drawn.astype(np.uint8))
        outcomes.append(seen.observed_values(drawn, spec.outcome_values).astype(np.int8))
    surveys = {"outcome": np.vstack(outcomes), **_answers_and_proofs(spec, np.vstack(codes))}
    return xr.Dataset(
        {
            name: (_BY_DRAW_AND_ROW, each.reshape(chains, length, -1))
            for name, each in surveys.items()
        },
        {"chain": range(chains), "draw": range(length), "row": range(len(rows.seen))},
    )


def _prior_groups(fitted: Estimates) -> dict[str, xr.Dataset]:
    """Draws from the prior with their rates, and a survey simulated from each."""
    density = fitted.family.density(fitted.setup, "nuts")
    if density.layout.names != fitted.layout.names or fitted.setup.saved_intercepts:
        raise SpecError("This fit was saved by an earlier model. For its prior, fit it again.")
    rng = np.random.default_rng([fitted.random_seed, _PRIOR_DRAWS])
    thetas = draw_prior(density, _PRIOR_DRAWS, rng)
    implied = implied_by_prior(density, thetas)
    rates = xr.Dataset({name: (_BY_DRAW, implied[name].to_numpy()[None]) for name in RATES})
    return {
        "prior": _with_rates(rates, posterior_dataset(fitted.family, fitted.setup, thetas[None])),
        "prior_predictive": _simulated_surveys(fitted, thetas[None], rng),
    }


def warn_of_other_outcome(setup: Setup) -> None:
    """ArviZ compares any two log likelihoods, even if they are of different outcomes."""
    spec = setup.spec
    if not spec.uses_answers:
        outcome = "only who proved it"
    elif not spec.uses_check:
        outcome = "only the answer"
    elif seen.UNPROVED in spec.imputed and setup.account.audited_unproved:
        outcome = "also what the audit of the unproved yeses found"
    else:
        return
    warnings.warn(
        f"This log likelihood is of another outcome than PPO's: {outcome}. az.compare cannot see "
        f"that, so compare it only with other {spec.name} fits. bp.compare_loo checks for you.",
        ProblemWarning,
        stacklevel=3,
    )


def posterior_groups(
    fitted: Estimates,
    observed: bool = True,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    prior: bool = False,
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, by name.

    Parameters
    ----------
    observed
        Whether to include the respondents' outcomes, if the fit has them.
    log_likelihood, posterior_predictive, prior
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
    variables = posterior_dataset(fitted.family, setup, fitted.draws)
    groups = {
        "posterior": _with_rates(rate_draws(fitted), variables),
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
        rng = np.random.default_rng(fitted.random_seed)
        groups["posterior_predictive"] = _simulated_surveys(fitted, fitted.draws, rng)
    if prior:
        groups |= _prior_groups(fitted)
    if posterior_predictive or prior:
        for name, values in _answers_and_proofs(setup.spec, setup.rows.seen).items():
            groups["observed_data"][name] = ("row", values)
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
