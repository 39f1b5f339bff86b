"""The sampling error of a share, for the survey's own tables and for the estimates alike.

A share lies between 0 and 1, and shows no variance of its own at either end or in one cluster. So
it is treated as a binomial share of its effective sample size, as in Korn and Graubard's interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtr

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.clustering import borrowed_variance, indicators
from bayes_ppo.design.intervals import as_normal_scores, critical_value, t_factor, tails
from bayes_ppo.design.survey_design import SurveyDesign

_NONE = 1e-12  # a smaller variance is only rounding


@dataclass(frozen=True)
class Precision:
    """The precision of one share in each subgroup. A share p has p (1 − p) times these variances.

    Attributes
    ----------
    own
        The variance that the design shows.
    variance
        That, or the borrowed variance where the subgroup `borrows` and that is larger.
    borrows
        Whether the subgroup rests on few clusters, or shows no variance.
    df
        The degrees of freedom of Student's t. They are infinite without clusters.
    """

    own: Floats
    variance: Floats
    borrows: Bools
    df: Floats

    @property
    def effective_size(self) -> Floats:
        """The size of a simple random sample that would give as wide an interval."""
        return 1 / (self.variance * t_factor(self.df) ** 2)

    def interval(self, shares: Floats, ci_prob: float) -> tuple[Floats, Floats]:
        """The ends of each observed share's interval.

        It is on the logit scale, as in R's `svyciprop`, unless the subgroup `borrows`. It is then
        Korn and Graubard's.
        """
        multipliers = np.array([critical_value(ci_prob, df) for df in self.df])
        with np.errstate(all="ignore"):  # a share of 0 or 1 takes the other interval
            margin = multipliers * np.sqrt(self.variance / (shares * (1 - shares)))
            logit_lower = expit(logit(shares) - margin)
            logit_upper = expit(logit(shares) + margin)

        size = (critical_value(ci_prob, None) / multipliers) ** 2 / self.variance
        successes = size * shares
        failures = size * (1 - shares)
        lower_tail, upper_tail = tails(ci_prob)
        lower = np.where(shares > 0, betaincinv(successes, failures + 1, lower_tail), 0.0)
        upper = np.where(shares < 1, betaincinv(successes + 1, failures, upper_tail), 1.0)
        return np.where(self.borrows, lower, logit_lower), np.where(
            self.borrows, upper, logit_upper
        )

    def scores(self, shares: Floats, errors: Floats, noise: Floats) -> Floats:
        """Draws of sampling error as evenly spread standard normal scores, in the same order.

        All the arguments are (draws, subgroups).

        Parameters
        ----------
        errors
            Those of the `shares`, from `SurveyDesign.multipliers`.
        noise
            Standard normal numbers, which stand for the variance that a subgroup borrows.
        """
        binomial = np.nan_to_num(shares * (1 - shares))
        varies = binomial > _NONE
        shown = np.divide(errors, np.sqrt(binomial), out=np.zeros_like(errors), where=varies)
        return as_normal_scores(shown + noise * np.sqrt(self.variance - varies * self.own))

    def draws(self, shares: Floats, scores: Floats) -> Floats:
        """Each share with its sampling error: its beta distribution's quantile at its score."""
        # Jeffreys' prior adds a half to each count. Where a completed survey has nobody to count,
        # it says nothing of the share.
        successes = np.nan_to_num(self.effective_size * shares) + 0.5
        failures = np.nan_to_num(self.effective_size * (1 - shares)) + 0.5
        return betaincinv(successes, failures, ndtr(scores))


class SubgroupDesign:
    """The design, as it bears on the subgroups with these `codes`.

    Parameters
    ----------
    unexplained
        See `clustering.intraclass_correlation`.
    """

    def __init__(self, design: SurveyDesign, codes: Ints, unexplained: float = 1.0) -> None:
        self.sampling = design.sampling
        self.codes = codes
        self.count = codes.max() + 1
        self.has_few_clusters = design.in_few_clusters(codes)
        self.correlation = design.intraclass_correlation(indicators(codes), unexplained)
        self.survey_df = design.degrees_of_freedom or np.inf
        self.own_df = np.full(self.count, np.inf)
        if design.clustered:
            for code in range(self.count):
                self.own_df[code] = self.sampling.take(codes == code).degrees_of_freedom

    def _fractions(self, weights: Floats) -> Floats:
        """Each row's part of its subgroup's weight."""
        return weights / np.maximum(np.bincount(self.codes, weights), 1e-300)[self.codes]

    def borrowed(self, weights: Floats) -> Floats:
        """The variance of a share with these weights, by the whole survey's clustering."""
        fractions = self._fractions(weights)
        return borrowed_variance(self.sampling, fractions, self.codes, self.correlation)

    def precision(self, counted: Floats, bases: Floats) -> Precision:
        """The precision of Σ counted / Σ bases, averaged over some surveys.

        Both arguments are (surveys, rows). Each element is the row's weight, or 0.
        """
        variance = np.zeros(self.count)
        binomial = np.zeros(self.count)
        borrowed = np.zeros(self.count)
        for numerators, denominators in zip(counted, bases, strict=True):
            sizes = np.maximum(np.bincount(self.codes, denominators), 1e-300)
            shares = (np.bincount(self.codes, numerators) / sizes).clip(0, 1)  # rounding
            influences = (numerators - shares[self.codes] * denominators) / sizes[self.codes]
            variance += np.diag(self.sampling.covariance(influences, self.codes))
            binomial += shares * (1 - shares)
            borrowed += self.borrowed(denominators) / len(counted)

        own = np.divide(
            variance.clip(0), binomial, out=np.zeros(self.count), where=binomial > _NONE
        )
        borrows = self.has_few_clusters | (own < _NONE)
        used = np.where(borrows, np.maximum(own, borrowed), own).clip(_NONE)
        return Precision(own, used, borrows, np.where(borrows, self.survey_df, self.own_df))
