"""Checks built on each row's log likelihood at each draw: LOO and power scaling."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import SpecError, listing
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.choice import family_of
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.threads import at_each

_CHUNK_CELLS = 2_000_000
_SENSITIVE = 0.05  # the threshold of Kallioinen and others (2024), which ArviZ uses
_POWERS = (0.99, 1 / 0.99)


def log_likelihood_chunks(fitted: Estimates) -> Iterator[Floats]:
    """The pointwise log likelihood as (chains, draws, some rows), a few rows at a time."""
    assert fitted.draws is not None
    setup, layout = fitted.setup, fitted.layout
    values = fitted.layout.stacked(fitted.draws.reshape(-1, fitted.draws.shape[-1]))
    groups, size = setup.group_codes(setup.rows.frame), max(1, _CHUNK_CELLS // len(values))
    for rows in (slice(start, start + size) for start in range(0, len(setup.outcomes), size)):
        logs = layout.log_chances(
            setup.outcomes[rows], values, setup.columns[:, rows], groups[rows]
        )
        yield logs.reshape(*fitted.draws.shape[:2], -1)


def log_priors(fitted: Estimates, thetas: Floats) -> Floats:
    """The top-level priors at each completed θ. The groups' distribution is part of the model."""
    priors, layout = family_of(fitted.setup).priors(fitted.setup), fitted.layout
    tops = priors.free_part(thetas) * (np.arange(layout.size) < len(layout.names))
    return np.array([priors.density(theta, False)[0] for theta in tops])


def refuse_design(fitted: Estimates, what: str, remedy: str) -> None:
    """Refuse to reweight draws that were adjusted after sampling."""
    if fitted.setup.needs_sandwich:
        raise SpecError(
            f"{what} reweights posterior draws, and draws adjusted for a survey design or an "
            f"unequal audit cannot be reweighted. {remedy}"
        )


def _pointwise_loo(fitted: Estimates) -> Floats:
    """Each row's leave-one-out log density, its Pareto k, and its in-sample log density."""
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    refuse_design(fitted, "LOO", "Compare the models without design=.")
    parts = []
    for chunk in log_likelihood_chunks(fitted):
        logs = np.ascontiguousarray(chunk.reshape(-1, chunk.shape[-1]).T)
        # A row that is certain at every draw has no tail to fit, and needs no smoothing.
        varies = np.ptp(logs, axis=1) > 1e-8
        weights, shapes = np.zeros_like(logs), np.zeros(len(logs))
        if varies.any():
            weights[varies], shapes[varies] = array_stats.psislw(logs[varies])
        left_out = logsumexp(weights + logs, axis=1) - logsumexp(weights, axis=1)
        parts.append([left_out, shapes, logsumexp(logs, axis=1) - np.log(logs.shape[1])])
    return np.concatenate(parts, axis=1)


def compare_loo(fits: Mapping[str, Estimates]) -> CheckData:
    """Expected log predictive density by Pareto-smoothed leave-one-out, best model first."""
    first, *others = (fitted.setup for fitted in fits.values())
    for other in others:
        if other.spec.likelihood != first.spec.likelihood and not (
            {other.spec.likelihood, first.spec.likelihood} == {"ppo", "agnostic"}
        ):
            raise SpecError(
                f"LOO cannot compare {first.spec.name} with {other.spec.name}: they model "
                "different outcomes, so their likelihoods are not on one scale. Use robustness() "
                "instead."
            )
        if not (
            np.array_equal(other.outcomes, first.outcomes)
            and other.rows.frame.index.equals(first.rows.frame.index)
        ):
            raise SpecError(
                "LOO needs the same rows and outcomes in every model. Drop incomplete rows first."
            )
    pointwise = {name: _pointwise_loo(fitted) for name, fitted in fits.items()}
    order = sorted(pointwise, key=lambda name: -pointwise[name][0].sum())
    rows = {}
    for name in order:
        left_out, shapes, in_sample = pointwise[name]
        difference, root_n = left_out - pointwise[order[0]][0], np.sqrt(len(left_out))
        rows[name] = {
            "elpd_loo": left_out.sum(),
            "std_error": root_n * left_out.std(),
            "p_loo": np.sum(in_sample - left_out),
            "difference": difference.sum(),
            "difference_error": root_n * difference.std(),
            "unreliable_rows": int((shapes > 0.7).sum()),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    reading = f"The expected log predictive density of {order[0]} is {table.iloc[0, 0]:.1f}."
    if others:
        gap, error = -table["difference"].iloc[1], table["difference_error"].iloc[1]
        verdict = "predicts better than" if gap > max(2 * error, 4) else "cannot be told apart from"
        reading += f" It {verdict} {order[1]} (a difference of {gap:.1f} ± {error:.1f})."
    if unreliable := int(table["unreliable_rows"].sum()):
        reading += f" {unreliable} rows have a Pareto k above 0.7, so treat these figures as rough."
    return CheckData("loo", table, reading, unreliable > 0)


def prior_sensitivity(fitted: Estimates, thin: int = 1) -> CheckData:
    """How far each estimate moves when the prior, or the likelihood, is raised to a power."""
    from arviz_stats.base import array_stats

    refuse_design(fitted, "Power scaling", "Run it on a fit without design=.")
    target, rates, layout = (
        family_of(fitted.setup).density(fitted.setup, "nuts"),
        overall_rates(fitted),
        fitted.layout,
    )
    if target.priors.is_flat:
        raise SpecError("Flat priors have no power to scale. Sample with proper priors.")
    thetas = fitted.some_draws(len(rates.spread))[::thin]
    free = target.priors.free_part(thetas)
    densities = {
        "prior": log_priors(fitted, thetas),
        "likelihood": at_each(target.loglik, free, fitted.cores),
    }
    draws = np.hstack([rates.spread[::thin], layout.report(thetas)]).T[:, None, :]
    names = [*(("rates", name) for name in rates.index), *layout.names]
    table = pd.DataFrame(index=pd.MultiIndex.from_tuples(names, names=["equation", "term"]))
    for part, density in densities.items():
        logs = [array_stats.power_scale_lw(density[None], power, axis=(0, 1)) for power in _POWERS]
        weights = [
            np.broadcast_to(np.exp(log - log.max()) / np.exp(log - log.max()).sum(), draws.shape)
            for log in logs
        ]
        table[part] = array_stats.power_scale_sense(draws, *weights, *_POWERS)
    by_prior, by_data = table["prior"] > _SENSITIVE, table["likelihood"] > _SENSITIVE
    table["reading"] = np.select(
        [by_prior & by_data, by_prior],
        ["prior and data both matter", "driven by the prior"],
        "driven by the data",
    )
    shown = [
        term if equation in ("rates", "dependence") else f"{term} ({equation})"
        for equation, term in table.index[by_prior]
    ]
    reading = (
        f"The prior shapes {listing(shown)}. Report the priors with these, and try others."
        if shown
        else "No estimate is sensitive to the prior: the data drive them all."
    )
    return CheckData("prior_sensitivity", table, reading, bool(shown))
