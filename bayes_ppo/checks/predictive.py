"""Predictive checks of reported against validated participation."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.residuals import (
    STATISTICS,
    Event,
    Gaps,
    event_chances,
    events,
    gaps_by,
    mean_chances,
)
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.estimands.quantity import require_parametric
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import tails, two_sided
from bayes_ppo.survey.subgroups import subgroups
from bayes_ppo.threads import in_batches, in_threads

_ALARM = 0.01  # the chance of a false alarm over a whole table
_BLIND = 0.25  # a check that would miss a gap this large has no power to speak of


def _deciles(chance: Floats, event: Event) -> Ints:
    cuts = np.unique(np.quantile(chance[event.weights > 0], np.linspace(0, 1, 11)[1:-1]))
    return np.searchsorted(cuts, chance)


def _binned_events(fitted: Estimates) -> dict[str, tuple[Event, Floats]]:
    """The events with enough rows to bin, and their chances. None repeats another."""
    chosen = {
        name: event
        for name, event in events(fitted.setup).items()
        if name not in ("false_no_share", "unproved_true_share") and event.possible is True
    }
    return {name: (chosen[name], chance) for name, chance in mean_chances(fitted, chosen).items()}


def _p_values(gaps: Gaps) -> Floats:
    """NaN where there is one cluster, or too few events for the normal curve to be a guide."""
    usable = (gaps.df > 0) & ((gaps.variance > 5) | ((np.abs(gaps.gap) > 12) & (gaps.variance > 0)))
    with np.errstate(all="ignore"):
        return np.where(usable, two_sided(gaps.gap / gaps.error, gaps.df), np.nan)


def misfit_problems(fitted: Estimates, scope: str = "") -> Iterator[Problem]:
    """Compare observed and fitted counts in bins of every covariate and of the fitted chances.

    Estimation shrinks these residuals and that is ignored, so the test is cautious.
    """
    setup, tests = fitted.setup, []
    groupings = [subgroups(setup, name) for name in setup.variables_in(*setup.spec.formulas)]
    for statistic, (event, chance) in _binned_events(fitted).items():
        tenths = (_deciles(chance, event), [f"decile {i + 1}" for i in range(10)], "fitted chance")
        for codes, levels, label in (*groupings, tenths):
            gaps = gaps_by(setup, event, chance, codes)
            tests += [
                (p, gap / error, statistic, f"{label}: {level}")
                for p, gap, error, level in zip(
                    _p_values(gaps), gaps.gap, gaps.error, levels, strict=False
                )
                if not np.isnan(p)
            ]
    if tests:
        p, z, statistic, where = min(tests, key=lambda test: (test[0], -abs(test[1])))
        if p * len(tests) < _ALARM / 2:
            yield Problem(
                "misfit",
                f"The {STATISTICS[statistic]} is {'higher' if z > 0 else 'lower'} than the model "
                f"predicts for {where} (z = {z:.1f}, the worst of {len(tests)} comparisons). See "
                f"predictive_check(by=...), and add flexible terms or interactions.{scope}",
            )


def _replicate(
    fitted: Estimates, chosen: dict[str, Event], codes: Ints, draws: int, rng: np.random.Generator
) -> Floats:
    """Each θ's expected counts and those of one simulated survey: (2, draws, groups, events)."""
    rows, count = len(codes), codes.max() + 1
    members = [
        sparse.csr_array((e.weights, (np.arange(rows), codes)), (rows, count))
        for e in chosen.values()
    ]
    members = [member.toarray() if count <= 16 else member for member in members]
    batches = in_batches(fitted.some_draws(draws), rows)

    def counts(piece: tuple[Floats, np.random.Generator]) -> list[list[Floats]]:
        batch, own = piece
        luck, chances = (
            own.random((len(batch), rows)),
            event_chances(fitted, chosen, batch).values(),
        )
        return [[c @ m, (luck < c) @ m] for c, m in zip(chances, members, strict=True)]

    parts = in_threads(
        counts, list(zip(batches, rng.spawn(len(batches)), strict=True)), fitted.cores
    )
    return np.concatenate(parts, axis=2).transpose(1, 2, 3, 0)


def _reading(table: pd.DataFrame, alarms: Bools, label: str) -> str:
    scope, parts = f"by {label}" if label else "overall", []
    blind = ~(table["detectable_gap"] <= _BLIND) & table["observed"].notna() & ~alarms

    def named(rows: Any) -> str:
        return listing((f"{STATISTICS[s]} ({g})" for g, s in table.index[rows]), 3)

    if alarms.any():
        parts.append(
            f"The model does not reproduce the {named(alarms)}, {scope}. Add terms for what it "
            "misses."
        )
    elif not blind.any():
        parts.append(f"The model reproduces the observed shares {scope}.")
    elif (~blind & table["observed"].notna()).any():
        parts.append(f"Where it can tell, the check finds no misfit {scope}.")
    if blind.any():
        parts.append(
            f"It has too few respondents or clusters to judge the {named(blind)}: a gap of "
            f"{100 * _BLIND:.0f} points could go unnoticed."
        )
    if not (label or alarms.any()):
        parts.append(
            "A model's intercepts all but fit those shares, so a check with by= has more power."
        )
    if not alarms.any() and "false_no_share" not in table.index.unique("statistic"):
        parts.append("No such check can confirm how many of the noes are false.")
    return " ".join(parts)


def predictive_check(
    fitted: Estimates,
    by: Any,
    bins: int | None,
    ci_prob: float,
    random_seed: int,
    draws: int = 1000,
) -> CheckData:
    """Observed shares beside those of surveys simulated from the fit, with tail probabilities."""
    require_parametric(fitted, "predictive checks")
    setup, rng = fitted.setup, np.random.default_rng(random_seed)
    chosen, everyone = events(setup), (np.zeros(len(setup.rows.seen), dtype=int), ["all"], "")
    if by is None and bins is not None:
        raise SpecError("bins= needs by=, the column to cut into bins.")
    codes, levels, label = everyone if by is None else subgroups(setup, by, bins)
    gaps = [
        gaps_by(setup, chosen[name], c, codes) for name, c in mean_chances(fitted, chosen).items()
    ]
    effect, variance, df = (
        np.transpose([getattr(g, name) for g in gaps]).ravel()
        for name in ("effect", "variance", "df")
    )
    sizes, counts = (
        np.transpose(
            [np.bincount(codes, e.weights * (e.happened | whole)) for e in chosen.values()]
        ).ravel()
        for whole in (True, False)
    )
    expected, simulated = _replicate(fitted, chosen, codes, draws, rng).reshape(2, -1, len(sizes))
    # Simulated rows are independent. Their noise is widened for the clusters, and into a t.
    noise, usable = (simulated - expected) * np.sqrt(effect), np.clip(df, 1, 1e9)
    scale = np.where(np.isinf(df), 1.0, np.sqrt(usable / rng.chisquare(usable, noise.shape)))
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(),
    ):  # a subgroup may have nobody to count
        warnings.simplefilter("ignore", RuntimeWarning)
        observed, replicated = counts / sizes, (expected + scale * noise) / sizes
        predicted = (expected / sizes).mean(axis=0)
        judged = np.where((df > 0) & (sizes > 0), 1.0, np.nan)
        beyond = [np.sum(side * (replicated - observed) > -1e-12, axis=0) for side in (1, -1)]
        lower, upper = judged * np.quantile(replicated, tails(ci_prob), axis=0).clip(0, 1)
        level = _ALARM / len(sizes)
        reach = judged * np.sqrt(effect * variance) / sizes * stdtrit(usable, 1 - level / 2)
    table = pd.DataFrame(
        {
            "n": np.repeat(np.bincount(codes), len(chosen)),
            "observed": observed,
            "predicted": predicted,
            "lower": lower,
            "upper": upper,
            "tail_probability": judged
            * np.minimum(1, 2 * (np.min(beyond, axis=0) + 1) / (len(noise) + 1)),
            "detectable_gap": reach,
        },
        pd.MultiIndex.from_product([levels, chosen], names=["group", "statistic"]),
    )
    # The alarm judges the gap by its own noise: a fault that follows the clusters would also widen
    # the parameters' errors, and so hide itself. With few events the simulation must agree.
    rare = (variance <= 5) & ~(table["tail_probability"].to_numpy() < _ALARM)
    alarms = (np.abs(observed - predicted) > reach + 1e-9) & ~rare
    context = {"label": label, "ci_prob": ci_prob}
    return CheckData(
        "predictive", table, _reading(table, alarms, label), bool(alarms.any()), context
    )


def calibration(fitted: Estimates) -> CheckData:
    """Observed against fitted shares, in tenths of each fitted chance."""
    require_parametric(fitted, "predictive checks")
    tables = {}
    for name, (event, chance) in _binned_events(fitted).items():
        codes = _deciles(chance, event)
        gaps = gaps_by(fitted.setup, event, chance, codes)
        sizes, expected = (
            np.bincount(codes, event.weights),
            np.bincount(codes, event.weights * chance),
        )
        cells = {"predicted": expected, "observed": expected + gaps.gap, "std_error": gaps.error}
        counts = np.bincount(codes, event.weights > 0).astype(int)
        table = pd.DataFrame(cells).div(sizes, axis=0).assign(n=counts, p_value=_p_values(gaps))
        tables[name] = table[sizes > 0].rename(lambda tenth: tenth + 1)
    table = pd.concat(tables, names=["statistic", "tenth"])
    judged = int(table["p_value"].count())
    off = int((table["p_value"] * judged < _ALARM).sum())
    if off:
        reading = (
            f"In {off} of {len(table)} bins the observed share is further "
            "from the fitted one than chance allows."
        )
    elif judged < len(table) / 2:
        reading = (
            f"Only {judged} of {len(table)} bins have enough events and clusters "
            "to judge, so this check says little."
        )
    else:
        reading = (
            f"Observed and fitted shares agree in the {judged} of {len(table)} "
            "bins that have enough events to judge."
        )
    return CheckData("calibration", table, reading, off > 0, {"df": fitted.facts.get("df")})
