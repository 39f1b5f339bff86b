"""The precision that an audit of a given size would bring, before it is carried out.

The share of false noes has about a beta distribution now, and an audit adds counts to it.
Prevalence is about linear in that share, with an error of its own that no audit removes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv
from scipy.stats import betabinom

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.estimators.agnostic.layout import SHARE
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.intervals import critical_value, few_clusters_factor, tails
from bayes_ppo.planning import selection
from bayes_ppo.survey.setup import Rows
from bayes_ppo.threads import in_batches

ASSURANCE = 0.8
_LEVEL = 0.95
_DRAWS = 100


@dataclass(frozen=True)
class Forecast:
    """What is needed to foresee an audit of the noes that are still unaudited.

    Attributes
    ----------
    candidates, weights, risks, scores
        Those noes' positions, survey weights, outcomes' variances and relative chances.
    shape
        The beta distribution of the share of false noes.
    slope, own_reach
        Prevalence's change with that share, and the half-width that it would have if that were
        known.
    shared_variance
        What clusters add to the audited share's variance, in the units of `selection.variance`.
    inflation
        The square of t's factor for few clusters.
    now
        Today's half-width.
    """

    candidates: Ints
    weights: Floats
    risks: Floats
    scores: Floats
    shape: tuple[float, float]
    slope: float
    own_reach: float
    shared_variance: float
    inflation: float
    now: float

    def half_widths(self, size: int) -> tuple[float, float]:
        """The median half-width after the audit, and the one that it has an 80% chance to beat."""
        if size == 0:
            return self.now, self.now
        variance = selection.variance(
            self.weights, self.risks, selection.chances(self.scores, size)
        )
        worth, (alpha, beta) = 1 / (self.inflation * (variance + self.shared_variance)), self.shape
        count = min(max(round(worth), 1), 400)  # the audit's possible findings, on a grid
        found = worth * np.arange(count + 1) / count
        ends = betaincinv(alpha + found, beta + worth - found, np.array(tails(_LEVEL))[:, None])
        reaches = np.hypot(self.slope * (ends[1] - ends[0]) / 2, self.own_reach)
        order, mass = np.argsort(reaches), betabinom.pmf(np.arange(count + 1), count, alpha, beta)
        median, assured = np.interp(
            [0.5, ASSURANCE], np.cumsum(mass[order]) - mass[order] / 2, reaches[order]
        )
        return min(float(median), self.now), min(float(assured), self.now)

    def smallest(self, half_width: float) -> int:
        """The smallest audit that has the chance to reach it, or all the noes if none has."""
        low, high = -1, len(self.candidates)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (low, middle) if self.half_widths(middle)[1] <= half_width else (middle, high)
            )
        return high


def _risks(fitted: Estimates, candidates: Ints) -> Floats:
    """The expected variance of each candidate's true status."""
    setup, layout = fitted.setup, fitted.layout
    given = (setup.columns[:, candidates], setup.group_codes(setup.rows.frame.iloc[candidates]))
    total = np.zeros(len(candidates))
    for batch in in_batches(fitted.some_draws(_DRAWS), len(candidates)):
        false, true = layout.chances((seen.FALSE_NO, seen.TRUE_NO), layout.stacked(batch), *given)
        total += np.sum(false * true / (false + true) ** 2, axis=0)
    return total / total.mean()


def _shared_variance(rows: Rows) -> float:
    """False noes are taken to cluster as proved yeses do, and with them, which doubles the harm."""
    proved, sampling = rows.seen == seen.PROVED, rows.sampling
    share, error = rows.share_with_error(proved)
    independent = np.sum((sampling.weights * (proved - share)) ** 2) / len(proved) ** 2
    return 2 * max(error**2 - independent, 0.0) / (share * (1 - share))


def forecast(fitted: Estimates) -> Forecast:
    """From an agnostic fit."""
    setup, rows, rates = fitted.setup, fitted.setup.rows, overall_rates(fitted)
    prevalence = rates.spread[:, 0]
    shares = fitted.some_draws(len(prevalence))[:, SHARE]
    mean = float(shares.mean())
    size = max(mean * (1 - mean) / float(shares.var()) - 1, 0.5)
    slope, intercept = np.polyfit(shares, prevalence, 1)
    own = (
        np.var(prevalence - intercept - slope * shares)
        + few_clusters_factor(setup) ** 2 * rates.extra_variance[0]
    )
    candidates = np.flatnonzero(rows.seen == seen.SAID_NO)
    weights = rows.sampling.weights[candidates]
    risks = _risks(fitted, candidates) if len(candidates) else weights
    lower, upper = rates.frame(_LEVEL).iloc[0][["lower", "upper"]]
    return Forecast(
        candidates,
        weights,
        risks,
        selection.selection_scores(weights, risks) if len(candidates) else weights,
        (mean * size, (1 - mean) * size),
        float(slope),
        critical_value(_LEVEL, None) * float(np.sqrt(own)),
        _shared_variance(rows) if setup.clustered else 0.0,
        few_clusters_factor(setup) ** 2,
        (upper - lower) / 2,
    )
