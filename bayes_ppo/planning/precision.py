"""The precision that an audit of a given size would bring, before it is carried out.

The share who take part among each doubtful group's unaudited members has about a beta distribution
now, and an audit adds counts to it. Prevalence is about linear in those shares. What is left once
they are all known is the survey's own sampling error, which no audit removes.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv
from scipy.stats import betabinom

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.intervals import critical_value, tails
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.agnostic.rates import unaudited_shares
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.planning import selection
from bayes_ppo.streams import spread_out
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches

ASSURANCE = 0.8  # the chance with which a plan should reach the precision that it promises
# A group that only a prior speaks for gets at least this many, which would expose a wrong prior.
LEAST_AUDIT = 30

_LEVEL = 0.95
_FORECAST_DRAWS = 2000
_DRAWS = 100
_MOST_TRIALS = 60  # a larger audit's possible findings are taken on a grid of this many steps
_STEPS_IN_SPLIT = 50
_LEAST_CONCENTRATION = 0.5
_MOST_CONCENTRATION = 1e9
# These keep a divisor above 0, or a matrix invertible, where the draws do not vary.
_LEAST_SHARE_VARIANCE = 1e-300
_LEAST_STATUS_VARIANCE = 1e-12
_RIDGE = 1e-6


class Beta(NamedTuple):
    """A beta distribution."""

    alpha: float
    beta: float

    @property
    def concentration(self) -> float:
        """The number of observations that it is worth."""
        return self.alpha + self.beta

    @property
    def variance(self) -> float:
        """αβ / ((α + β)² (α + β + 1))."""
        return self.alpha * self.beta / self.concentration**2 / (self.concentration + 1)


class Findings(NamedTuple):
    """For each possible finding in one group: its part in the half-width, and its chance."""

    half_widths: Floats
    chances: Floats


class HalfWidths(NamedTuple):
    """The median half-width after an audit, and the one that it has the `ASSURANCE` to beat."""

    typical: float
    assured: float


@dataclass(frozen=True, order=True)
class Offer:
    """The cut in prevalence's variance from each of some more audits in a group, and how many."""

    gain_per_audit: float
    count: int


@dataclass(frozen=True)
class Stratum:
    """The members of one doubtful group that are still unaudited.

    Attributes
    ----------
    group
        The noes, the unproved yeses, or the yeses that were never checked.
    candidates
        Their positions among the rows.
    weights
        Their survey weights.
    status_variances
        The variances of their true statuses, scaled to mean 1.
    scores
        Their relative chances of being audited.
    share
        The distribution of their share who take part.
    slope
        Prevalence's change with that share.
    variance_inflation
        The square of t's factor for few clusters.
    least_size
        The fewest that a plan for a given precision may audit.
    """

    group: seen.Doubtful
    candidates: Ints
    weights: Floats
    status_variances: Floats
    scores: Floats
    share: Beta
    slope: float
    variance_inflation: float
    least_size: int

    def effective_size(self, size: int) -> float:
        """The equally likely, independent draws that an audit of this size is worth.

        Whoever is audited is no longer in doubt, so that number has no limit as the audit grows.
        """
        if not size:
            return 0.0
        chances = selection.chances(self.scores, size)
        variance = selection.variance(self.weights, self.status_variances, chances)
        if_all_audited = selection.variance(
            self.weights, self.status_variances, np.ones_like(chances)
        )
        variance -= if_all_audited
        return 1 / max(self.variance_inflation * variance, 1 / _MOST_CONCENTRATION)

    def expected_variance(self, size: int) -> float:
        """This group's part in the variance of prevalence, after an audit of this size.

        On average, n draws shrink a beta's variance by the factor (α + β) / (α + β + n).
        """
        variance_now = self.slope**2 * self.share.variance
        concentration = self.share.concentration
        return variance_now * concentration / (concentration + self.effective_size(size))

    def offer(self, size: int, step: int) -> Offer:
        """What an audit of this size would gain from up to `step` more."""
        count = min(step, len(self.candidates) - size)
        if count == 0:
            return Offer(-np.inf, 0)
        gain = self.expected_variance(size) - self.expected_variance(size + count)
        return Offer(gain / count, count)

    def findings(self, size: int) -> Findings:
        """What an audit of this size might find.

        The number found to take part is beta-binomial, and each number gives a beta posterior.
        """
        effective_size = self.effective_size(size)
        trials = min(max(round(effective_size), 1), _MOST_TRIALS)
        successes = np.arange(trials + 1)
        participants = effective_size * successes / trials
        lower, upper = betaincinv(
            self.share.alpha + participants,
            self.share.beta + effective_size - participants,
            np.array(tails(_LEVEL))[:, None],
        )
        return Findings(
            half_widths=self.slope * (upper - lower) / 2,
            chances=betabinom.pmf(successes, trials, self.share.alpha, self.share.beta),
        )


@dataclass(frozen=True)
class Forecast:
    """What is needed to foresee an audit.

    Attributes
    ----------
    strata
        One for each doubtful group that still has unaudited members.
    irreducible_half_width
        The half-width that prevalence would have if every candidate's status were known.
    now
        Today's half-width.
    """

    strata: list[Stratum]
    irreducible_half_width: float
    now: float

    @property
    def left(self) -> int:
        """The respondents who could still be audited."""
        return sum(len(stratum.candidates) for stratum in self.strata)

    def split(self, size: int) -> list[int]:
        """The audit's size in each group.

        Each gets its least size, if there is room. The rest is given out in small steps, each to
        the group in which it cuts the variance of prevalence most.
        """
        if len(self.strata) < 2:
            return [size for _ in self.strata]
        sizes = [stratum.least_size for stratum in self.strata]
        if sum(sizes) > size:
            sizes = [0 for _ in self.strata]
        step = max(size // _STEPS_IN_SPLIT, 1)
        while sum(sizes) < size:
            unassigned = size - sum(sizes)
            offers = [
                stratum.offer(so_far, min(step, unassigned))
                for stratum, so_far in zip(self.strata, sizes, strict=True)
            ]
            best = offers.index(max(offers))
            sizes[best] += offers[best].count
        return sizes

    def half_widths(self, size: int) -> HalfWidths:
        """The half-width to expect of prevalence's interval, after an audit of this size."""
        if size == 0:
            return HalfWidths(self.now, self.now)
        by_stratum = [
            stratum.findings(stratum_size)
            for stratum, stratum_size in zip(self.strata, self.split(size), strict=True)
        ]
        # The groups are taken to be independent. So for each combination of their findings, the
        # half-widths add in quadrature and the chances multiply.
        from_audit = reduce(np.hypot.outer, [findings.half_widths for findings in by_stratum])
        chances = reduce(np.multiply.outer, [findings.chances for findings in by_stratum])
        half_widths = np.hypot(np.ravel(from_audit), self.irreducible_half_width)

        order = np.argsort(half_widths)
        ordered_chances = np.ravel(chances)[order]
        mid_probabilities = np.cumsum(ordered_chances) - ordered_chances / 2
        typical, assured = np.interp([0.5, ASSURANCE], mid_probabilities, half_widths[order])
        return HalfWidths(min(float(typical), self.now), min(float(assured), self.now))

    def smallest_size(self, half_width: float) -> int:
        """The smallest audit that is assured of a half-width, by bisection; or else everyone."""
        too_small = sum(stratum.least_size for stratum in self.strata) - 1
        large_enough = self.left
        while large_enough - too_small > 1:
            middle = (too_small + large_enough) // 2
            if self.half_widths(middle).assured <= half_width:
                large_enough = middle
            else:
                too_small = middle
        return large_enough


def _status_variances(fitted: Estimates, group: seen.Doubtful, candidates: Ints) -> Floats:
    """The expected variance p (1 − p) of each candidate's true status, scaled to mean 1."""
    setup = fitted.setup
    columns = setup.columns[:, candidates]
    groups = setup.group_codes(setup.rows.frame.iloc[candidates])
    total = np.full(len(candidates), _LEAST_STATUS_VARIANCE)
    for batch in in_batches(fitted.some_draws(_DRAWS), len(candidates)):
        chances = fitted.layout.status(
            group.code, fitted.layout.stacked_values(batch), columns, groups
        )
        total += np.sum(chances * (1 - chances), axis=0)
    return total / total.mean()


def _cluster_variance(setup: Setup, stratum: Stratum) -> float:
    """What the clustering of a stratum's true statuses will add to prevalence's sampling variance.

    The completed rows cannot show it yet. Statuses are taken to cluster as proved yeses do, and
    with them, which doubles the harm.
    """
    rows = setup.rows
    proved, standard_error = rows.share_with_error(rows.proved)
    residuals = rows.sampling.weights * (rows.proved - proved)
    independent_variance = np.mean(residuals**2) / len(rows.seen)
    added_to_proofs = max(standard_error**2 - independent_variance, 0.0) / (proved * (1 - proved))
    share = stratum.share.alpha / stratum.share.concentration
    of_one_status = stratum.slope**2 * share * (1 - share)
    return 2 * stratum.variance_inflation * added_to_proofs * of_one_status


def _beta_by_moments(draws: Floats) -> Beta:
    """The beta distribution with the mean and the variance of some draws."""
    mean = float(draws.mean())
    variance = max(float(draws.var()), _LEAST_SHARE_VARIANCE)
    concentration = mean * (1 - mean) / variance - 1
    concentration = min(max(concentration, _LEAST_CONCENTRATION), _MOST_CONCENTRATION)
    return Beta(mean * concentration, (1 - mean) * concentration)


def _least_size(setup: Setup, group: seen.Doubtful) -> int:
    """How many more of a group must be audited, unless something but a prior speaks for it."""
    spec = setup.spec
    if "prevalence" in spec.known_figures:
        return 0
    if group is seen.NOES and spec.known:
        return 0
    if group is seen.UNPROVED and spec.proof_rate != 1.0:
        return 0
    audited_count = int(setup.rows.audited(group).sum())
    return max(LEAST_AUDIT - audited_count, 0)


def _stratum(fitted: Estimates, group: seen.Doubtful, share_draws: Floats, slope: float) -> Stratum:
    """A group's stratum, from draws of its share who take part and prevalence's slope in that."""
    setup = fitted.setup
    candidates = np.flatnonzero(setup.rows.seen == group.code)
    weights = setup.rows.sampling.weights[candidates]
    status_variances = _status_variances(fitted, group, candidates)
    return Stratum(
        group=group,
        candidates=candidates,
        weights=weights,
        status_variances=status_variances,
        scores=selection.selection_scores(weights, status_variances),
        share=_beta_by_moments(share_draws),
        slope=slope,
        variance_inflation=setup.design.t_factor**2,
        least_size=min(_least_size(setup, group), len(candidates)),
    )


def open_groups(setup: Setup) -> tuple[seen.Doubtful, ...]:
    """The groups that a plan may draw from. `known=` refuses an audit of the unchecked yeses."""
    return setup.spec.doubtful if setup.spec.known else setup.spec.auditable


def forecast(fitted: Estimates) -> Forecast:
    """Foresee an audit, from the draws of an agnostic fit.

    The draws of prevalence are regressed on those of the doubtful groups' shares. The slopes say
    what an audit of each group can remove, and the residual variance is what none can.
    """
    rates = fitted.family.overall_rates(fitted)  # those that an old file kept are of other surveys
    numbers = spread_out(len(rates.spread), _FORECAST_DRAWS)
    prevalence_draws = rates.spread[numbers, rates.index.get_loc("prevalence")]
    by_group = unaudited_shares(fitted, numbers)
    groups = [group for group in open_groups(fitted.setup) if group in by_group]
    shares = [by_group[group] for group in groups]
    share_draws = np.reshape(shares, (-1, len(prevalence_draws))).T

    centred = share_draws - share_draws.mean(axis=0)
    cross_products = centred.T @ centred + _RIDGE * np.eye(len(groups))
    slopes = np.linalg.solve(cross_products, centred.T @ prevalence_draws)
    irreducible_variance = np.var(prevalence_draws - centred @ slopes)

    prevalence = overall_rates(fitted).frame(_LEVEL).loc["prevalence"]
    strata = [
        _stratum(fitted, group, draws, slope)
        for group, draws, slope in zip(groups, share_draws.T, slopes.tolist(), strict=True)
    ]
    if fitted.setup.clustered:
        irreducible_variance += sum(_cluster_variance(fitted.setup, each) for each in strata)
    now = float(prevalence["upper"] - prevalence["lower"]) / 2
    floor = critical_value(_LEVEL, None) * float(np.sqrt(irreducible_variance))
    return Forecast(
        strata=strata,
        irreducible_half_width=min(floor, now),
        now=now,
    )
