"""Checks built on each row's log likelihood at each draw: LOO and power scaling."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import SpecError, listing
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_each

_CHUNK_CELLS = 2_000_000  # draws × rows
_LEAST_RANGE = 1e-8  # a log likelihood that varies less over the draws counts as constant
_UNRELIABLE_PARETO_K = 0.7
# One model predicts better than another if its lead exceeds both of these.
_CLEAR_LEAD_IN_ERRORS = 2
_CLEAR_LEAD = 4
_SENSITIVE = 0.05  # the threshold of Kallioinen and others (2024), which ArviZ uses
_LOWER_POWER = 0.99
_UPPER_POWER = 1 / _LOWER_POWER


def log_likelihood_chunks(fitted: Estimates) -> Iterator[Floats]:
    """The pointwise log likelihood as (chains, draws, some rows), a few rows at a time."""
    assert fitted.draws is not None
    setup = fitted.setup
    chains, draws, _ = fitted.draws.shape
    values = fitted.layout.stacked_values(fitted.family.draws_as_sampled(fitted))
    groups = setup.group_codes(setup.rows.frame)
    chunk_size = max(1, _CHUNK_CELLS // len(values))
    for start in range(0, len(setup.outcomes), chunk_size):
        rows = slice(start, start + chunk_size)
        log_likelihood = fitted.layout.log_chances(
            setup.outcomes[rows], values, setup.columns[:, rows], groups[rows]
        )
        yield log_likelihood.reshape(chains, draws, -1)


def log_priors(fitted: Estimates, thetas: Floats) -> Floats:
    """The top-level priors at each completed θ. The groups' distribution is part of the model."""
    priors = fitted.family.priors(fitted.setup)
    is_top_level = np.arange(fitted.layout.size) < len(fitted.layout.names)
    log_densities = []
    for theta in priors.free_part(thetas) * is_top_level:
        log_density, _ = priors.density(theta, jacobian=False)
        log_densities.append(log_density)
    return np.array(log_densities)


def refuse_design(fitted: Estimates, what: str, remedy: str) -> None:
    """Refuse to reweight draws that were adjusted after sampling."""
    if fitted.setup.needs_sandwich:
        raise SpecError(
            f"{what} reweights posterior draws, and draws adjusted for a survey design or an "
            f"unequal audit cannot be reweighted. {remedy}"
        )


class _PointwiseLoo(NamedTuple):
    """Each row's log predictive density when left out and when in the sample, and its Pareto k."""

    left_out: Floats
    in_sample: Floats
    pareto_k: Floats


def _pointwise_loo(fitted: Estimates) -> _PointwiseLoo:
    """Leave-one-out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017)."""
    refuse_design(fitted, "LOO", "Compare the models without design=.")
    chunks = [_loo_of_chunk(chunk) for chunk in log_likelihood_chunks(fitted)]
    return _PointwiseLoo(
        left_out=np.concatenate([chunk.left_out for chunk in chunks]),
        in_sample=np.concatenate([chunk.in_sample for chunk in chunks]),
        pareto_k=np.concatenate([chunk.pareto_k for chunk in chunks]),
    )


def _loo_of_chunk(chunk: Floats) -> _PointwiseLoo:
    """`_pointwise_loo` for one of the `log_likelihood_chunks`."""
    from arviz_stats.base import array_stats

    log_likelihood = np.ascontiguousarray(chunk.reshape(-1, chunk.shape[-1]).T)
    row_count, draw_count = log_likelihood.shape
    log_weights = np.zeros_like(log_likelihood)
    pareto_k = np.zeros(row_count)
    # A row that is certain at every draw has no tail to fit, and needs no smoothing.
    varies = np.ptp(log_likelihood, axis=1) > _LEAST_RANGE
    if varies.any():
        log_weights[varies], pareto_k[varies] = array_stats.psislw(log_likelihood[varies])
    left_out = logsumexp(log_weights + log_likelihood, axis=1) - logsumexp(log_weights, axis=1)
    in_sample = logsumexp(log_likelihood, axis=1) - np.log(draw_count)
    return _PointwiseLoo(left_out, in_sample, pareto_k)


def _require_comparable(first: Setup, other: Setup) -> None:
    """Refuse two models that do not predict the same outcomes of the same rows."""
    same_answers = first.spec.uses_answers == other.spec.uses_answers
    same_check = first.spec.uses_check == other.spec.uses_check
    if not (same_answers and same_check):
        raise SpecError(
            f"LOO cannot compare {first.spec.name} with {other.spec.name}: they model "
            "different outcomes, so their likelihoods are not on one scale. Use robustness() "
            "instead."
        )
    same_outcomes = np.array_equal(other.outcomes, first.outcomes)
    if not (same_outcomes and other.rows.frame.index.equals(first.rows.frame.index)):
        raise SpecError(
            "LOO needs the same rows and outcomes in every model. Drop incomplete rows first."
        )


def compare_loo(fits: Mapping[str, Estimates]) -> CheckData:
    """Expected log predictive density by Pareto-smoothed leave-one-out, best model first.

    Parameters
    ----------
    fits : mapping
        Sampled fits of the same rows, by name.
    """
    first, *others = [fitted.setup for fitted in fits.values()]
    for other in others:
        _require_comparable(first, other)

    pointwise = {name: _pointwise_loo(fitted) for name, fitted in fits.items()}
    ranking = sorted(pointwise, key=lambda name: -pointwise[name].left_out.sum())
    best = pointwise[ranking[0]]
    rows = {}
    for name in ranking:
        loo = pointwise[name]
        difference = loo.left_out - best.left_out
        root_row_count = np.sqrt(len(loo.left_out))
        rows[name] = {
            "elpd_loo": loo.left_out.sum(),
            "std_error": root_row_count * loo.left_out.std(),
            "p_loo": np.sum(loo.in_sample - loo.left_out),
            "difference": difference.sum(),
            "difference_error": root_row_count * difference.std(),
            "unreliable_rows": int((loo.pareto_k > _UNRELIABLE_PARETO_K).sum()),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return CheckData(table, _loo_reading(table), bool(table["unreliable_rows"].any()))


def _loo_reading(table: pd.DataFrame) -> str:
    best, *others = table.index
    reading = f"The expected log predictive density of {best} is {table.loc[best, 'elpd_loo']:.1f}."
    if others:
        runner_up = others[0]
        lead = -table.loc[runner_up, "difference"]
        error = table.loc[runner_up, "difference_error"]
        is_clear = lead > max(_CLEAR_LEAD_IN_ERRORS * error, _CLEAR_LEAD)
        verdict = "predicts better than" if is_clear else "cannot be told apart from"
        reading += f" It {verdict} {runner_up} (a difference of {lead:.1f} ± {error:.1f})."
    unreliable_rows = int(table["unreliable_rows"].sum())
    if unreliable_rows:
        reading += (
            f" {unreliable_rows} rows have a Pareto k above {_UNRELIABLE_PARETO_K}, so treat "
            "these figures as rough."
        )
    return reading


def _power_sensitivity(draws: Floats, log_density: Floats) -> Floats:
    """How far each estimate's posterior moves when one factor of it is raised to a power.

    `draws` is (estimates, 1, draws), and `log_density` is the factor's logarithm at each draw.
    """
    from arviz_stats.base import array_stats

    def importance_weights(power: float) -> Floats:
        log_weights = array_stats.power_scale_lw(log_density[None], power, axis=(0, 1))
        weights = np.exp(log_weights - log_weights.max())
        return np.broadcast_to(weights / weights.sum(), draws.shape)

    lower_weights = importance_weights(_LOWER_POWER)
    upper_weights = importance_weights(_UPPER_POWER)
    return array_stats.power_scale_sense(
        draws, lower_weights, upper_weights, _LOWER_POWER, _UPPER_POWER
    )


def prior_sensitivity(fitted: Estimates, thin: int = 1) -> CheckData:
    """How far each estimate moves when the prior, or the likelihood, is raised to a power.

    This is the power scaling of Kallioinen and others (2024).

    Parameters
    ----------
    fitted : Estimates
        A sampled fit.
    thin : int
        Use only one draw in this many.
    """
    refuse_design(fitted, "Power scaling", "Run it on a fit without design=.")
    density = fitted.family.density(fitted.setup, "nuts")
    rates = overall_rates(fitted)
    if density.priors.is_flat:
        raise SpecError("Flat priors have no power to scale. Sample with proper priors.")

    thetas = fitted.some_draws(len(rates.spread))[::thin]
    log_prior = log_priors(fitted, thetas)
    log_likelihood = at_each(density.loglik, density.priors.free_part(thetas), fitted.cores)
    draws = np.hstack([rates.spread[::thin], fitted.layout.report(thetas)])
    as_one_chain = draws.T[:, None, :]

    rate_names = [("rates", name) for name in rates.index]
    names = [*rate_names, *fitted.layout.names]
    table = pd.DataFrame(index=pd.MultiIndex.from_tuples(names, names=["equation", "term"]))
    table["prior"] = _power_sensitivity(as_one_chain, log_prior)
    table["likelihood"] = _power_sensitivity(as_one_chain, log_likelihood)
    prior_matters = table["prior"] > _SENSITIVE
    data_matter = table["likelihood"] > _SENSITIVE
    table["reading"] = np.select(
        [prior_matters & data_matter, prior_matters],
        ["prior and data both matter", "driven by the prior"],
        "driven by the data",
    )
    reading = _sensitivity_reading(table.index[prior_matters])
    return CheckData(table, reading, bool(prior_matters.any()))


def _sensitivity_reading(shaped_by_prior: pd.MultiIndex) -> str:
    names = []
    for equation, term in shaped_by_prior:
        if equation in ("rates", "dependence"):
            names.append(term)
        else:
            names.append(f"{term} ({equation})")
    if not names:
        return "No estimate is sensitive to the prior: the data drive them all."
    return f"The prior shapes {listing(names)}. Report the priors with these, and try others."
