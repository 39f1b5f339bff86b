"""The precision that an audit of a given size would bring, before it is carried out.

Each doubtful group's share who take part has about a beta distribution now, and an audit adds
counts to it. Prevalence is about linear in those shares, with an error of its own that no audit
removes.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import betaincinv
from scipy.stats import betabinom

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.agnostic.parameters import FALSE_NO_SHARE, UNPROVED_SHARE
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import critical_value, few_clusters_factor, tails
from bayes_ppo.planning import selection
from bayes_ppo.survey.setup import Rows
from bayes_ppo.threads import in_batches

ASSURANCE = 0.8
# A group that only a prior speaks for gets at least this many, which would expose a wrong prior.
LEAST_AUDIT = 30
_LEVEL = 0.95
_DRAWS = 100


@dataclass(frozen=True)
class Stratum:
    """The members of one doubtful group that are still unaudited.

    Attributes
    ----------
    candidates, weights, risks, scores
        Their positions, survey weights, outcomes' variances and relative chances.
    shape
        The beta distribution of the group's share who take part.
    slope
        Prevalence's change with that share.
    shared_variance
        What clusters add to the audited share's variance, in the units of `selection.variance`.
    inflation
        The square of t's factor for few clusters.
    least
        The fewest that a plan for a given precision may audit.
    """

    group: seen.Doubtful
    candidates: Ints
    weights: Floats
    risks: Floats
    scores: Floats
    shape: tuple[float, float]
    slope: float
    shared_variance: float
    inflation: float
    least: int

    def effective_size(self, size: int) -> float:
        """The equally likely, independent draws that an audit of this size is worth."""
        if not size:
            return 0.0
        variance = selection.variance(
            self.weights, self.risks, selection.chances(self.scores, size)
        )
        return 1 / (self.inflation * (variance + self.shared_variance))

    def expected_variance(self, size: int) -> float:
        """This group's part in the variance of prevalence, after such an audit."""
        (alpha, beta), total = self.shape, sum(self.shape)
        now = alpha * beta / total**2 / (total + 1)
        return self.slope**2 * now * total / (total + self.effective_size(size))

    def outcomes(self, size: int) -> tuple[Floats, Floats]:
        """This group's part in the half-width after each possible finding, and their chances."""
        worth, (alpha, beta) = self.effective_size(size), self.shape
        count = min(max(round(worth), 1), 150)
        found = worth * np.arange(count + 1) / count
        ends = betaincinv(alpha + found, beta + worth - found, np.array(tails(_LEVEL))[:, None])
        chances = betabinom.pmf(np.arange(count + 1), count, alpha, beta)
        return self.slope * (ends[1] - ends[0]) / 2, chances


@dataclass(frozen=True)
class Forecast:
    """What is needed to foresee an audit.

    Attributes
    ----------
    own_reach
        The half-width that prevalence would have if every candidate's group were known.
    now
        Today's half-width.
    """

    strata: list[Stratum]
    own_reach: float
    now: float

    @property
    def left(self) -> int:
        """The respondents who could still be audited."""
        return sum(len(stratum.candidates) for stratum in self.strata)

    def split(self, size: int) -> list[int]:
        """The audit's size in each group: the split that leaves prevalence the least variance."""
        if len(self.strata) < 2:
            return [size] * len(self.strata)
        first, second = self.strata
        low, high = max(size - len(second.candidates), 0), min(size, len(first.candidates))
        if size >= first.least + second.least:
            low, high = max(low, first.least), min(high, size - second.least)
        options = np.unique(np.linspace(low, high, 41).round().astype(int)).tolist()
        best = min(
            options, key=lambda n: first.expected_variance(n) + second.expected_variance(size - n)
        )
        return [best, size - best]

    def half_widths(self, size: int) -> tuple[float, float]:
        """The median half-width after the audit, and the one that it has an 80% chance to beat."""
        if size == 0:
            return self.now, self.now
        parts, chances = zip(*map(Stratum.outcomes, self.strata, self.split(size)), strict=True)
        reaches = np.hypot(np.ravel(reduce(np.hypot.outer, parts)), self.own_reach)
        order = np.argsort(reaches)
        mass = np.ravel(reduce(np.multiply.outer, chances))[order]
        median, assured = np.interp([0.5, ASSURANCE], np.cumsum(mass) - mass / 2, reaches[order])
        return min(float(median), self.now), min(float(assured), self.now)

    def smallest(self, half_width: float) -> int:
        """The smallest audit that has the chance to reach it, or everyone if none has."""
        low, high = sum(stratum.least for stratum in self.strata) - 1, self.left
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (low, middle) if self.half_widths(middle)[1] <= half_width else (middle, high)
            )
        return high


def _risks(fitted: Estimates, group: seen.Doubtful, candidates: Ints) -> Floats:
    """The expected variance of each candidate's true status."""
    setup, layout = fitted.setup, fitted.layout
    given = (setup.columns[:, candidates], setup.group_codes(setup.rows.frame.iloc[candidates]))
    total = np.full(len(candidates), 1e-12)
    for batch in in_batches(fitted.some_draws(_DRAWS), len(candidates)):
        chances = layout.status(group.code, layout.stacked(batch), *given)
        total += np.sum(chances * (1 - chances), axis=0)
    return total / total.mean()


def _shared_variance(rows: Rows) -> float:
    """Findings are taken to cluster as proved yeses do, and with them, which doubles the harm."""
    share, error = rows.share_with_error(rows.proved)
    independent = np.mean((rows.sampling.weights * (rows.proved - share)) ** 2) / len(rows.seen)
    return 2 * max(error**2 - independent, 0.0) / (share * (1 - share))


def _stratum(fitted: Estimates, group: seen.Doubtful, shares: Floats, slope: float) -> Stratum:
    setup, rows, mean = fitted.setup, fitted.setup.rows, float(shares.mean())
    size = min(max(mean * (1 - mean) / max(float(shares.var()), 1e-300) - 1, 0.5), 1e6)
    candidates = np.flatnonzero(rows.seen == group.code)
    weights, risks = rows.sampling.weights[candidates], _risks(fitted, group, candidates)
    informed = setup.spec.known or (group is seen.UNPROVED and setup.spec.proof_rate != 1.0)
    least = 0 if informed else max(LEAST_AUDIT - int(rows.audited(group).sum()), 0)
    return Stratum(
        group,
        candidates,
        weights,
        risks,
        selection.selection_scores(weights, risks),
        (mean * size, (1 - mean) * size),
        slope,
        _shared_variance(rows) if setup.clustered else 0.0,
        few_clusters_factor(setup) ** 2,
        min(least, len(candidates)),
    )


def forecast(fitted: Estimates) -> Forecast:
    """From an agnostic fit."""
    setup, rates = fitted.setup, overall_rates(fitted)
    prevalence = rates.spread[:, 0]
    groups = [group for group in setup.spec.doubtful if group.code in setup.rows.seen]
    columns = [FALSE_NO_SHARE if group is seen.NOES else UNPROVED_SHARE for group in groups]
    shares = fitted.some_draws(len(prevalence))[:, columns]
    centred = shares - shares.mean(axis=0)
    slopes = np.linalg.solve(
        centred.T @ centred + 1e-6 * np.eye(len(groups)), centred.T @ prevalence
    )
    own = np.var(prevalence - centred @ slopes) + rates.extra_variance[0]
    lower, upper = rates.frame(_LEVEL).iloc[0][["lower", "upper"]]
    return Forecast(
        [_stratum(fitted, *each) for each in zip(groups, shares.T, slopes.tolist(), strict=True)],
        critical_value(_LEVEL, None) * float(np.sqrt(own)),
        (upper - lower) / 2,
    )
