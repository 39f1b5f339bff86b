"""Predictive checks of reported against validated participation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.estimands.quantity import in_batches, require_parametric
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.intervals import tails
from bayes_ppo.survey.sampling import sum_by
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import subgroups

STATISTICS = {
    "reported_share": "share that says yes",
    "validated_share": "share that proves it",
    "failed_share": "share of checked yeses that fail",
}
_DRAWS = 1000
_ALARM = 0.01  # the chance of a false alarm over a whole table


def _chances(fitted: Estimates, thetas: Floats) -> tuple[Floats, Floats]:
    """Each row's chance of a yes, and of a yes that a check would prove, as (stack, rows)."""
    setup, layout = fitted.setup, fitted.layout
    given = (layout.stacked(thetas), setup.columns, setup.group_codes(setup.rows.frame))
    yes, proved = layout.chances((seen.SAID_YES, seen.PROVED), *given)
    return yes, proved


def _statistics(setup: Setup) -> list[str]:
    """PO does not model the answers, and HAS does not model the check."""
    names = list(STATISTICS)
    if setup.spec.likelihood == "probit":
        raise SpecError("Predictive checks are not for a naive probit or logit.")
    return {"po": names[1:2], "has": names[:1]}.get(setup.spec.likelihood, names)


def _events(fitted: Estimates) -> dict[str, tuple[Floats, Floats, Floats]]:
    """For each statistic: who counts towards it, who had the event, and the fitted chance of it."""
    rows = fitted.setup.rows
    thetas = fitted.centre[None] if fitted.draws is None else fitted.some_draws(100)
    sums = [np.sum(_chances(fitted, batch), axis=1) for batch in in_batches(thetas, len(rows.seen))]
    yes, proved = np.sum(sums, axis=0) / len(thetas)
    everyone, failed = np.ones(len(yes)), rows.seen == seen.FAILED
    check_rate = rows.check_rate if fitted.setup.spec.likelihood in ("ppo", "agnostic") else 1.0
    events = {
        "reported_share": (everyone, rows.said_yes, yes),
        "validated_share": (everyone, rows.seen == seen.PROVED, proved * check_rate),
        "failed_share": (
            failed | (rows.seen == seen.PROVED),
            failed,
            1 - proved / np.maximum(yes, 1e-12),
        ),
    }
    # Who is checked may depend on covariates, so with unchecked yeses this share is not modelled.
    names = [n for n in _statistics(fitted.setup) if n != "validated_share" or check_rate == 1]
    return {
        name: (1.0 * events[name][0], 1.0 * events[name][1], np.clip(events[name][2], 0, 1))
        for name in names
    }


def _residual_sums(
    setup: Setup, event: tuple[Floats, Floats, Floats], codes: Ints
) -> tuple[Floats, Floats, Floats]:
    """Each subgroup's observed less expected count, its variance, and its design effect."""
    counted, happened, chance = event
    sampling, count = setup.rows.sampling, codes.max() + 1
    weights = sampling.weights * counted
    residuals = weights * (happened - chance)
    variance = np.bincount(codes, weights**2 * chance * (1 - chance), count)
    effect = np.ones(count)
    if setup.spec.design and setup.spec.design.cluster:
        for group in range(count):
            deviations = sampling.deviations((residuals * (codes == group))[:, None])
            effect[group] = max(1.0, np.sum(deviations**2) / max(variance[group], 1e-12))
    return np.bincount(codes, residuals, count).astype(float), effect * variance, effect


def _deciles(chance: Floats, counted: Floats) -> Ints:
    cuts = np.unique(np.quantile(chance[counted > 0], np.linspace(0, 1, 11)[1:-1]))
    return np.searchsorted(cuts, chance)


def misfit_problems(fitted: Estimates) -> Iterator[Problem]:
    """Compare observed and fitted counts in bins of every covariate and of the fitted chances.

    Estimation shrinks these residuals and that is ignored, so the test is cautious.
    """
    setup, tests = fitted.setup, []
    used = {name for equation in setup.equations.values() for name in equation.variables}
    groupings = {name: subgroups(setup, name) for name in setup.variables if name in used}
    for statistic, event in _events(fitted).items():
        tenths = (
            _deciles(event[2], event[0]),
            [f"tenth {i + 1}" for i in range(10)],
            "fitted chance",
        )
        for codes, levels, label in (*groupings.values(), tenths):
            gaps, variances, _ = _residual_sums(setup, event, codes)
            tests += [
                (gap / np.sqrt(variance), statistic, f"{label}: {level}")
                for gap, variance, level in zip(gaps, variances, levels, strict=False)
                if variance > 5
                or (abs(gap) > 12 and variance > 0)  # else the normal curve is no guide
            ]
    if tests:
        z, statistic, where = max(tests, key=lambda test: abs(test[0]))
        if 2 * ndtr(-abs(z)) * len(tests) < _ALARM / 2:
            yield Problem(
                "misfit",
                f"The {STATISTICS[statistic]} is {'higher' if z > 0 else 'lower'} than the model "
                f"predicts for {where} (z = {z:.1f}, the worst of {len(tests)} comparisons). See "
                "predictive_check(by=...), and add flexible terms or interactions.",
            )


def _shares(setup: Setup, yes: Any, checked: Any, proved: Any, codes: Ints) -> Floats:
    """The three statistics in each subgroup, as (stack, subgroups, 3)."""
    weights, count = setup.rows.sampling.weights, codes.max() + 1
    yes, checked, proved = (
        sum_by(codes, (part * weights).T, count).T for part in (yes, checked, proved)
    )
    sizes = np.bincount(codes, weights)
    with np.errstate(all="ignore"):  # a subgroup with no checked yes has no failed share
        return np.stack([yes / sizes, proved / sizes, 1 - proved / checked], axis=-1)


def _replicate(fitted: Estimates, thetas: Floats, codes: Ints, rng: np.random.Generator) -> Floats:
    """The statistics of one simulated survey for each θ, at each subgroup's own check rate."""
    rows, parts = fitted.setup.rows, []
    unchecked = np.bincount(codes, rows.seen == seen.SAID_YES) / np.maximum(
        np.bincount(codes, rows.said_yes), 1
    )
    for batch in in_batches(thetas, len(codes)):
        yes, proved = _chances(fitted, batch)
        luck = rng.random(yes.shape)
        asked = rng.random(yes.shape) >= unchecked[codes] if unchecked.any() else True
        parts.append(
            _shares(fitted.setup, luck < yes, (luck < yes) & asked, (luck < proved) & asked, codes)
        )
    return np.concatenate(parts)


def _observed(setup: Setup, codes: Ints) -> Floats:
    rows, proved = setup.rows, setup.rows.seen[None] == seen.PROVED
    return _shares(setup, rows.said_yes[None], proved | (rows.seen == seen.FAILED), proved, codes)[
        0
    ]


def predictive_check(
    fitted: Estimates, by: Any, bins: int | None, ci_prob: float, random_seed: int
) -> CheckData:
    """Observed shares beside those of surveys simulated from the fit, with tail probabilities."""
    require_parametric(fitted, "predictive checks")
    setup, names = fitted.setup, _statistics(fitted.setup)
    everyone = (np.zeros(len(setup.rows.seen), dtype=int), ["all"], "")
    if by is None and bins is not None:
        raise SpecError("bins= needs by=, the column to cut into bins.")
    codes, levels, label = everyone if by is None else subgroups(setup, by, bins)
    which = [list(STATISTICS).index(name) for name in names]
    observed = _observed(setup, codes)[:, which]
    replicated = _replicate(
        fitted, fitted.some_draws(_DRAWS), codes, np.random.default_rng(random_seed)
    )[..., which]
    replicated = np.ma.masked_invalid(replicated)
    if setup.spec.design and setup.spec.design.cluster:
        # Simulated rows are independent, so their spread is widened by the design effect.
        events = _events(fitted)
        effects = [
            _residual_sums(setup, events.get(n, next(iter(events.values()))), codes)[2]
            for n in names
        ]
        middle = replicated.mean(axis=0)
        replicated = middle + (replicated - middle) * np.sqrt(np.transpose(effects))
    ties = np.ma.abs(replicated - observed) < 1e-12
    above, below = (
        ((side(replicated, observed) | ties).sum(axis=0) + 1) / (replicated.count(axis=0) + 1)
        for side in (np.greater, np.less)
    )
    ends = np.ma.apply_along_axis(
        lambda x: np.quantile(x.compressed(), tails(ci_prob)) if x.count() else np.full(2, np.nan),
        0,
        replicated,
    )
    table = pd.DataFrame(
        {
            "n": np.repeat(np.bincount(codes), len(names)),
            "observed": observed.ravel(),
            "predicted": np.ma.filled(replicated.mean(axis=0), np.nan).ravel(),
            "lower": np.clip(np.ravel(ends[0]), 0, 1),
            "upper": np.clip(np.ravel(ends[1]), 0, 1),
            "tail_probability": np.where(
                np.isnan(observed), np.nan, np.minimum(1, 2 * np.minimum(above, below))
            ).ravel(),
        },
        pd.MultiIndex.from_product([levels, names], names=["group", "statistic"]),
    )
    # A thousand surveys cannot resolve the far tail, so an alarm also needs a large distance.
    distance = np.ma.filled(
        np.ma.abs(observed - replicated.mean(axis=0)) / replicated.std(axis=0), 0
    ).ravel()
    alarms = table.index[
        (2 * ndtr(-distance) * len(table) < _ALARM) & (table["tail_probability"] < _ALARM)
    ]
    scope = f"by {label}" if label else "overall"
    reading = (
        "The model does not reproduce the "
        f"{listing((f'{STATISTICS[s]} ({g})' for g, s in alarms), 3)}, {scope}. "
        "Add terms for what it misses."
        if len(alarms)
        else (
            f"The model reproduces the observed shares {scope}. That cannot confirm how many of "
            "the noes are false."
        )
    )
    return CheckData(
        "predictive", table, reading, bool(len(alarms)), {"label": label, "ci_prob": ci_prob}
    )


def calibration(fitted: Estimates) -> CheckData:
    """Observed against fitted shares, in tenths of each fitted chance."""
    require_parametric(fitted, "predictive checks")
    tables = {}
    for name, event in _events(fitted).items():
        codes = _deciles(event[2], event[0])
        weights = fitted.setup.rows.sampling.weights * event[0]
        gaps, variances, _ = _residual_sums(fitted.setup, event, codes)
        sizes, expected = np.bincount(codes, weights), np.bincount(codes, weights * event[2])
        cells = {
            "predicted": expected,
            "observed": expected + gaps,
            "std_error": np.sqrt(variances),
        }
        table = (
            pd.DataFrame(cells)
            .div(sizes, axis=0)
            .assign(n=np.bincount(codes, event[0]).astype(int))
        )
        tables[name] = table[sizes > 0].rename(lambda tenth: tenth + 1)
    table = pd.concat(tables, names=["statistic", "tenth"])
    z = (table["observed"] - table["predicted"]).abs() / table["std_error"]
    off = int(((2 * ndtr(-z) * len(z) < _ALARM) & (z * table["std_error"] * table["n"] > 5)).sum())
    reading = (
        f"In {off} of {len(z)} bins the observed share is further from the fitted one than "
        "chance allows."
        if off
        else "Observed and fitted shares agree across the whole range of fitted chances."
    )
    return CheckData("calibration", table, reading, off > 0)
