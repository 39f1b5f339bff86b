"""Predictive checks of reported against validated participation."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.checks.check import CalibrationPlot, CheckData, PredictivePlot
from bayes_ppo.checks.residuals import (
    AUDIT_STATISTICS,
    STATISTICS,
    Event,
    Gaps,
    event_chances,
    events,
    gaps_by,
    mean_chances,
)
from bayes_ppo.design.intervals import tails, two_sided
from bayes_ppo.design.sampling import member_matrix
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.estimands.uncertainty import require_parametric
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.subgroups import subgroups
from bayes_ppo.threads import in_batches, in_threads

_FALSE_ALARM_RATE = 0.01  # over a whole table, by Bonferroni's correction
_BLIND_GAP = 0.25  # a check that would miss a gap this large has no power to speak of
# The normal curve is a guide to a count whose variance exceeds the first, or gap the second.
_RARE_VARIANCE = 5
_OBVIOUS_GAP = 12
_DECILES = 10
_LARGEST_DF = 1e9  # stands in for infinite degrees of freedom
_MOST_NAMED = 3  # statistics in one sentence
# Allowances for rounding: when two shares count as tied, and when a gap counts as detectable.
_TIE_TOLERANCE = 1e-12
_GAP_TOLERANCE = 1e-9


class _BinnedEvent(NamedTuple):
    """An event, with each row's fitted chance of it and the decile of that chance."""

    statistic: str
    event: Event
    chance: Floats
    deciles: Ints


def _deciles(chance: Floats, event: Event) -> Ints:
    """Each row's decile of the chance, among the rows that the event is about."""
    probabilities = np.linspace(0, 1, _DECILES + 1)[1:-1]
    cuts = np.unique(np.quantile(chance[event.weights > 0], probabilities))
    return np.searchsorted(cuts, chance)


def _binned_events(fitted: Estimates) -> Iterator[_BinnedEvent]:
    """The events with enough rows to bin. None repeats another."""
    statistics = {
        name: event
        for name, event in events(fitted.setup).items()
        if name not in AUDIT_STATISTICS and event.possible is True
    }
    for name, chance in mean_chances(fitted, statistics).items():
        event = statistics[name]
        yield _BinnedEvent(name, event, chance, _deciles(chance, event))


def _p_values(gaps: Gaps) -> Floats:
    """NaN where there is one cluster, or too few events for the normal curve to be a guide."""
    has_enough_events = gaps.variance > _RARE_VARIANCE
    is_obvious = (np.abs(gaps.gap) > _OBVIOUS_GAP) & (gaps.variance > 0)
    can_judge = (gaps.df > 0) & (has_enough_events | is_obvious)
    with np.errstate(all="ignore"):
        return np.where(can_judge, two_sided(gaps.gap / gaps.error, gaps.df), np.nan)


class _BinTest(NamedTuple):
    """The test of one statistic's observed count against its fitted one, in one bin."""

    statistic: str
    bin_name: str
    z_score: float
    p_value: float


def _bin_tests(fitted: Estimates) -> Iterator[_BinTest]:
    """A test for each bin that can be judged, of every covariate and of the fitted chances."""
    setup = fitted.setup
    by_covariates = [subgroups(setup, name) for name in setup.covariates]
    decile_names = [f"decile {number}" for number in range(1, _DECILES + 1)]
    for binned in _binned_events(fitted):
        by_chance = (binned.deciles, decile_names, "fitted chance")
        for codes, levels, label in (*by_covariates, by_chance):
            gaps = gaps_by(setup, binned.event, binned.chance, codes)
            # Tied chances leave fewer deciles than names.
            bins = zip(levels, gaps.gap, gaps.error, _p_values(gaps), strict=False)
            for level, gap, error, p_value in bins:
                if not np.isnan(p_value):
                    yield _BinTest(binned.statistic, f"{label}: {level}", gap / error, p_value)


def misfit_problems(fitted: Estimates, scope: str = "") -> Iterator[Problem]:
    """Compare observed and fitted counts in bins of every covariate and of the fitted chances.

    Estimation shrinks these residuals and that is ignored, so the test is cautious.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    scope : str
        Text to add at the end of the problem's message.
    """
    tests = list(_bin_tests(fitted))
    if not tests:
        return
    worst = min(tests, key=lambda test: (test.p_value, -abs(test.z_score)))
    if worst.p_value * len(tests) < _FALSE_ALARM_RATE / 2:
        direction = "higher" if worst.z_score > 0 else "lower"
        yield Problem(
            "misfit",
            f"The {STATISTICS[worst.statistic]} is {direction} than the model predicts for "
            f"{worst.bin_name} (z = {worst.z_score:.1f}, the worst of {len(tests)} comparisons). "
            f"See predictive_check(by=...), and add flexible terms or interactions.{scope}",
        )


class _Totals(NamedTuple):
    """For each table row, the weight of those whom it is about and of those it happened to."""

    sizes: Floats
    counts: Floats


class _Replicates(NamedTuple):
    """For each θ, the expected counts and those of one simulated survey: (draws, table rows)."""

    expected: Floats
    simulated: Floats


def _in_table_order(by_statistic: ArrayLike) -> Floats:
    """From an array over subgroups for each statistic, to one value for each row of the table.

    The table has all the statistics of the first subgroup, then those of the second, and so on.
    """
    return np.transpose(by_statistic).ravel()


def _observed_totals(statistics: dict[str, Event], codes: Ints) -> _Totals:
    """The weighted totals of every statistic in every subgroup."""
    sizes = []
    counts = []
    for event in statistics.values():
        sizes.append(np.bincount(codes, event.weights))
        counts.append(np.bincount(codes, event.weights * event.happened))
    return _Totals(_in_table_order(sizes), _in_table_order(counts))


def _table_gaps(fitted: Estimates, statistics: dict[str, Event], codes: Ints) -> Gaps:
    """The gaps of every statistic in every subgroup, in the order of the table's rows."""
    by_statistic = [
        gaps_by(fitted.setup, statistics[name], chance, codes)
        for name, chance in mean_chances(fitted, statistics).items()
    ]
    return Gaps(
        gap=_in_table_order([gaps.gap for gaps in by_statistic]),
        variance=_in_table_order([gaps.variance for gaps in by_statistic]),
        design_effect=_in_table_order([gaps.design_effect for gaps in by_statistic]),
        df=_in_table_order([gaps.df for gaps in by_statistic]),
    )


def _replicate(
    fitted: Estimates,
    statistics: dict[str, Event],
    codes: Ints,
    draws: int,
    rng: np.random.Generator,
) -> _Replicates:
    """Simulate one survey of independent rows at each of some draws of θ.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    statistics : dict
        The events to count.
    codes : array (rows,)
        Each row's subgroup.
    draws : int
        The most surveys to simulate.
    rng : Generator
        Each batch gets a generator spawned from it, so that threads cannot change the result.
    """
    members = {
        name: member_matrix(codes, event.weights, codes.max() + 1)
        for name, event in statistics.items()
    }
    batches = in_batches(fitted.some_draws(draws), len(codes))
    generators = rng.spawn(len(batches))

    def batch_counts(number: int) -> list[list[Floats]]:
        thetas = batches[number]
        uniforms = generators[number].random((len(thetas), len(codes)))
        counts = []
        for name, chance in event_chances(fitted, statistics, thetas).items():
            expected = chance @ members[name]
            simulated = (uniforms < chance) @ members[name]
            counts.append([expected, simulated])
        return counts

    by_batch = in_threads(batch_counts, range(len(batches)), fitted.cores)
    # From (statistics, expected or simulated, draws, subgroups) to the table's order.
    counts = np.concatenate(by_batch, axis=2).transpose(1, 2, 3, 0)
    table_rows = (codes.max() + 1) * len(statistics)
    expected, simulated = counts.reshape(2, -1, table_rows)
    return _Replicates(expected, simulated)


def _finite_df(gaps: Gaps) -> Floats:
    """Degrees of freedom that the t and χ² distributions accept."""
    return np.clip(gaps.df, 1, _LARGEST_DF)


def _clustered_counts(replicates: _Replicates, gaps: Gaps, rng: np.random.Generator) -> Floats:
    """Simulated rows are independent, so widen their noise for the clusters, and into a t.

    A t variate is a normal one times √(df / χ²).
    """
    noise = (replicates.simulated - replicates.expected) * np.sqrt(gaps.design_effect)
    df = _finite_df(gaps)
    t_factor = np.sqrt(df / rng.chisquare(df, noise.shape))
    t_factor = np.where(np.isinf(gaps.df), 1.0, t_factor)
    return replicates.expected + t_factor * noise


def _tail_probabilities(replicated: Floats, observed: Floats) -> Floats:
    """Two-sided Monte Carlo p-values, 2 (b + 1) / (draws + 1), with b draws in the nearer tail."""
    excess = replicated - observed
    as_high = np.sum(excess > -_TIE_TOLERANCE, axis=0)
    as_low = np.sum(excess < _TIE_TOLERANCE, axis=0)
    in_nearer_tail = np.minimum(as_high, as_low)
    return np.minimum(1, 2 * (in_nearer_tail + 1) / (len(replicated) + 1))


def _share_columns(
    totals: _Totals, expected: Floats, simulated: Floats, gaps: Gaps, ci_prob: float
) -> dict[str, Floats]:
    """The columns of a predictive check's table, in which counts become shares.

    Parameters
    ----------
    totals : _Totals
        What was observed.
    expected, simulated : array (draws, table rows)
        The expected counts at each θ, and those of a survey simulated under the design.
    gaps : Gaps
        The noise in each observed count.
    ci_prob : float
        The probability of the interval of the simulated shares.
    """
    sizes = totals.sizes
    can_judge = (gaps.df > 0) & (sizes > 0)
    # A subgroup may have nobody to count.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        observed = totals.counts / sizes
        predicted = (expected / sizes).mean(axis=0)
        replicated = simulated / sizes
        lower, upper = np.quantile(replicated, tails(ci_prob), axis=0).clip(0, 1)
        tail_probability = _tail_probabilities(replicated, observed)
        level_of_each_test = _FALSE_ALARM_RATE / len(sizes)
        multiplier = stdtrit(_finite_df(gaps), 1 - level_of_each_test / 2)
        detectable_gap = gaps.error / sizes * multiplier
    return {
        "observed": observed,
        "predicted": predicted,
        "lower": np.where(can_judge, lower, np.nan),
        "upper": np.where(can_judge, upper, np.nan),
        "tail_probability": np.where(can_judge, tail_probability, np.nan),
        "detectable_gap": np.where(can_judge, detectable_gap, np.nan),
    }


def _alarms(table: pd.DataFrame, gaps: Gaps) -> Bools:
    """Which of the table's shares the model fails to reproduce.

    The alarm judges the gap by its own noise: a fault that follows the clusters would also widen
    the parameters' errors, and so hide itself. With few events the simulation must agree.
    """
    distance = np.abs(table["observed"].to_numpy() - table["predicted"].to_numpy())
    is_detected = distance > table["detectable_gap"].to_numpy() + _GAP_TOLERANCE
    simulation_agrees = table["tail_probability"].to_numpy() < _FALSE_ALARM_RATE
    is_unconfirmed = (gaps.variance <= _RARE_VARIANCE) & ~simulation_agrees
    return is_detected & ~is_unconfirmed


def _reading(table: pd.DataFrame, alarms: Bools, label: str) -> str:
    scope = f"by {label}" if label else "overall"
    is_observed = table["observed"].notna().to_numpy()
    has_power = table["detectable_gap"].to_numpy() <= _BLIND_GAP  # false where that is NaN
    is_blind = is_observed & ~has_power & ~alarms

    def named(rows: Bools) -> str:
        """Such as 'share that says yes where region is north, east'."""
        keys = table.index[rows]
        shares = []
        for statistic in keys.unique("statistic"):
            groups = [group for group, each in keys if each == statistic]
            where = f" where {label} is {listing(groups, _MOST_NAMED)}" if label else ""
            shares.append(STATISTICS[statistic] + where)
        return "; or the ".join(shares)

    sentences = []
    if alarms.any():
        sentences.append(
            f"The model does not reproduce the {named(alarms)}. Add terms for what it misses."
        )
    elif not is_blind.any():
        sentences.append(f"The model reproduces the observed shares {scope}.")
    elif (is_observed & ~is_blind).any():
        sentences.append(f"Where it can tell, the check finds no misfit {scope}.")
    if is_blind.any():
        sentences.append(
            f"It has too few respondents or clusters to judge the {named(is_blind)}: a gap of "
            f"{100 * _BLIND_GAP:.0f} points could go unnoticed."
        )
    if not alarms.any():
        if not label:
            sentences.append(
                "A model's intercepts all but fit those shares, so a check with by= has more power."
            )
        if "false_no_share" not in table.index.unique("statistic"):
            sentences.append("No such check can confirm how many of the noes are false.")
    return " ".join(sentences)


def predictive_check(
    fitted: Estimates,
    by: str | ArrayLike | None,
    bins: int | None,
    ci_prob: float,
    random_seed: int,
    draws: int = 1000,
) -> CheckData:
    """Observed shares beside those of surveys simulated from the fit, with tail probabilities.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    by : str, array-like or None
        A column, or a value for each row, that defines subgroups. None checks the whole sample.
    bins : int or None
        How many quantile bins to cut a numeric `by` into; see `subgroups`.
    ci_prob : float
        The probability of the interval of the simulated shares.
    random_seed : int
        The seed of the simulation.
    draws : int
        The most surveys to simulate.
    """
    require_parametric(fitted, "predictive checks")
    setup = fitted.setup
    rng = np.random.default_rng(random_seed)
    statistics = events(setup, with_unfitted=True)
    if by is None:
        if bins is not None:
            raise SpecError("bins= needs by=, the column to cut into bins.")
        codes: Ints = np.zeros(len(setup.rows.seen), dtype=int)
        levels = ["all"]
        label = ""
    else:
        codes, levels, label = subgroups(setup, by, bins)

    gaps = _table_gaps(fitted, statistics, codes)
    replicates = _replicate(fitted, statistics, codes, draws, rng)
    simulated = _clustered_counts(replicates, gaps, rng)
    totals = _observed_totals(statistics, codes)
    shares = _share_columns(totals, replicates.expected, simulated, gaps, ci_prob)
    table = pd.DataFrame(
        {"n": np.repeat(np.bincount(codes), len(statistics)), **shares},
        pd.MultiIndex.from_product([levels, statistics], names=["group", "statistic"]),
    )
    alarms = _alarms(table, gaps)
    reading = _reading(table, alarms, label)
    return CheckData(table, reading, bool(alarms.any()), PredictivePlot(label, ci_prob))


def _calibration_table(fitted: Estimates, binned: _BinnedEvent) -> pd.DataFrame:
    """One event's fitted and observed shares in each tenth that has rows, numbered from 1."""
    weights = binned.event.weights
    gaps = gaps_by(fitted.setup, binned.event, binned.chance, binned.deciles)
    sizes = np.bincount(binned.deciles, weights)
    expected = np.bincount(binned.deciles, weights * binned.chance)
    counts = pd.DataFrame(
        {"predicted": expected, "observed": expected + gaps.gap, "std_error": gaps.error}
    )
    table = counts.div(sizes, axis=0)
    table["n"] = np.bincount(binned.deciles, weights > 0).astype(int)
    table["p_value"] = _p_values(gaps)
    return table[sizes > 0].rename(lambda tenth: tenth + 1)


def calibration(fitted: Estimates) -> CheckData:
    """Observed against fitted shares, in tenths of each fitted chance."""
    require_parametric(fitted, "predictive checks")
    tables = {
        binned.statistic: _calibration_table(fitted, binned) for binned in _binned_events(fitted)
    }
    table = pd.concat(tables, names=["statistic", "tenth"])
    judged_bins = int(table["p_value"].count())
    failed_bins = int((table["p_value"] * judged_bins < _FALSE_ALARM_RATE).sum())
    if failed_bins:
        reading = (
            f"In {failed_bins} of {len(table)} bins the observed share is further "
            "from the fitted one than chance allows."
        )
    elif judged_bins < len(table) / 2:
        reading = (
            f"Only {judged_bins} of {len(table)} bins have enough events and clusters "
            "to judge, so this check says little."
        )
    else:
        reading = (
            f"Observed and fitted shares agree in the {judged_bins} of {len(table)} "
            "bins that have enough events to judge."
        )
    return CheckData(table, reading, failed_bins > 0, CalibrationPlot(fitted.df))
