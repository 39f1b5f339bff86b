"""Estimates of some functions of θ, and their standard errors and intervals."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.design.intervals import critical_value, normal_scores, t_quantiles, tails

COLUMNS = ["estimate", "std_error", "lower", "upper"]
_NORMAL_DRAWS = 1000
_EDGE = 1e-12


@dataclass(frozen=True)
class Quantity:
    """Estimates of several things, with their uncertainty.

    Attributes
    ----------
    index, estimate
        Each thing's name and its estimate.
    spread : array (m, things)
        Draws if `sampled`. Otherwise loadings L, the covariance being L'L.
    extra_variance : array (things,)
        The variance that comes from having sampled the covariates, and from few clusters.
    share : bool or array (things,)
        Whether the values lie between 0 and 1, so that intervals are formed on the logit scale.
    df
        The degrees of freedom of t's multiplier, where there are clusters.
    skewed
        Whether the draws may be far from symmetric.
    """

    index: pd.Index
    estimate: Floats
    spread: Floats
    extra_variance: Floats
    sampled: bool
    share: bool | Bools = False
    df: float | None = None
    skewed: bool = False

    def take(self, keep: Bools) -> "Quantity":
        """Some of the things."""
        return replace(
            self,
            index=self.index[keep],
            estimate=self.estimate[keep],
            spread=self.spread[:, keep],
            extra_variance=self.extra_variance[keep],
            share=np.broadcast_to(self.share, len(keep))[keep],
        )

    def draws(self) -> Floats:
        """Draws that have all of the uncertainty, as (draws, things)."""
        rng = np.random.default_rng(0)
        draws = self.spread
        if not self.sampled:
            noise = rng.standard_normal((_NORMAL_DRAWS, len(self.spread)))
            draws = self.estimate + noise @ self.spread
        return draws + rng.normal(0, np.sqrt(self.extra_variance), draws.shape)

    def frame(self, ci_prob: float) -> pd.DataFrame:
        """The estimate, its standard error and its interval."""
        estimate = self._within_range(self.estimate)  # rounding can take a share past 0 or 1
        if self.sampled:
            variance = self.spread.var(axis=0, ddof=1)
        else:
            variance = np.sum(self.spread**2, axis=0)
        error = np.sqrt(variance + self.extra_variance)
        with np.errstate(all="ignore"):
            if self.skewed:
                lower, upper = self._skewed_ends(ci_prob)
            elif self.sampled:
                lower, upper = self._sampled_quantiles(np.array(tails(ci_prob)))
            else:
                lower, upper = self._delta_method_ends(estimate, error, ci_prob)
        columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self.index)

    def signed_frame(self, ci_prob: float) -> pd.DataFrame:
        """`frame` and, for draws, the posterior probability that each value is above 0."""
        table = self.frame(ci_prob)
        if self.sampled:
            positive = ndtr(self.spread / np.sqrt(self.extra_variance + 1e-300))
            table["prob_positive"] = positive.mean(axis=0)
        return table

    def _within_range(self, values: Floats) -> Floats:
        return np.where(self.share, np.clip(values, 0, 1), values)

    def _skewed_draws(self, ci_prob: float) -> Floats:
        """The draws plus the covariates' noise, which matters most at a steep end."""
        if not self.extra_variance.any():
            return self.spread
        noise = np.random.default_rng(1).permutation(normal_scores(len(self.spread)))
        noise *= critical_value(ci_prob, self.df) / critical_value(ci_prob, None)
        return self.spread + np.outer(noise, np.sqrt(self.extra_variance))

    def _skewed_ends(self, ci_prob: float) -> Floats:
        lower, upper = np.quantile(self._skewed_draws(ci_prob), tails(ci_prob), axis=0)
        # An interval for a share that was seen to be 0 or 1 reaches that end.
        lower = np.where(self.estimate == 0, np.minimum(lower, 0), lower)
        upper = np.where(self.estimate == 1, np.maximum(upper, 1), upper)
        return self._within_range(np.array([lower, upper]))

    def _sampled_quantiles(self, probabilities: Floats) -> Floats:
        """Quantiles of the draws, each moved out by adding the extra variance in quadrature."""
        estimate = self._within_range(self.estimate)
        distances = np.quantile(self.spread, probabilities, axis=0) - estimate
        extra = np.outer(t_quantiles(probabilities, self.df), np.sqrt(self.extra_variance))
        return self._within_range(estimate + np.hypot(distances, extra) * np.sign(distances))

    def whole_draws(self, of_theta: Floats) -> Floats:
        """Draws that have all of the uncertainty, and whose quantiles are the limits of `frame`.

        The extra variance is added as noise. The results then give only the order in which the
        quantiles are dealt out (Iman and Conover, 1982), which keeps the draws' dependence.

        Parameters
        ----------
        of_theta : array (draws, things)
            The values at every draw of θ. `spread` may have only some of them.
        """
        count = len(of_theta)
        if count == len(self.spread) and not self.extra_variance.any():
            return self._within_range(self.spread)
        probabilities = np.linspace(0, 1, count).clip(0.5 / count, 1 - 0.5 / count)
        if self.skewed:
            quantiles = np.quantile(self._skewed_draws(0.95), probabilities, axis=0)
        else:
            quantiles = self._sampled_quantiles(probabilities)
        noise = np.random.default_rng(0).normal(0, np.sqrt(self.extra_variance), of_theta.shape)
        ranks = (of_theta + noise).argsort(axis=0).argsort(axis=0)
        return self._within_range(np.take_along_axis(np.sort(quantiles, axis=0), ranks, axis=0))

    def _delta_method_ends(self, estimate: Floats, error: Floats, ci_prob: float) -> Floats:
        """A Wald interval, on the logit scale for a share."""
        reach = np.array([[-1], [1]]) * critical_value(ci_prob, self.df) * error
        inner = np.clip(estimate, _EDGE, 1 - _EDGE)
        logistic = expit(logit(inner) + reach / (inner * (1 - inner)))
        # Within rounding of 0 or 1, the logit scale has nothing left to work with.
        logistic = np.where(inner == estimate, logistic, np.clip(estimate + reach, 0, 1))
        return np.where(self.share, logistic, estimate + reach)
