"""Carrying the uncertainty in θ over to any function of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.few_clusters import added_variance
from bayes_ppo.inference.intervals import critical_value, tails

COLUMNS = ["estimate", "std_error", "lower", "upper"]
_ROW_DRAWS = 1000
_STEP = 1e-5
_BATCH_CELLS = 300_000


@dataclass(frozen=True)
class Quantity:
    """Estimates of several things, with their uncertainty.

    Attributes
    ----------
    spread : array (m, q)
        Posterior draws if `sampled`. Otherwise loadings L, the covariance being L'L.
    extra_variance : array (q,)
        The variance that comes from having sampled the covariates, and from few clusters.
    share : bool or array (q,)
        Whether the values lie between 0 and 1, so that intervals are formed on the logit scale.
    skewed : bool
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
        rng, own = np.random.default_rng(0), self.spread
        if not self.sampled:
            own = self.estimate + rng.standard_normal((_ROW_DRAWS, len(own))) @ own
        return own + rng.normal(0, np.sqrt(self.extra_variance), own.shape)

    def _skewed_ends(self, ci_prob: float) -> Floats:
        """Quantiles of the draws plus the covariates' noise, which matters most at a steep end."""
        count, spread = len(self.spread), self.spread
        if self.extra_variance.any():
            noise = np.random.default_rng(1).permutation(ndtri((np.arange(count) + 0.5) / count))
            noise *= critical_value(ci_prob, self.df) / critical_value(ci_prob, None)
            spread = spread + np.outer(noise, np.sqrt(self.extra_variance))
        lower, upper = np.quantile(spread, tails(ci_prob), axis=0)
        # An interval for a share that was seen to be 0 or 1 reaches that end.
        ends = np.array(
            [
                np.where(self.estimate == 0, np.minimum(lower, 0), lower),
                np.where(self.estimate == 1, np.maximum(upper, 1), upper),
            ]
        )
        return np.where(self.share, np.clip(ends, 0, 1), ends)

    def frame(self, ci_prob: float) -> pd.DataFrame:
        """The estimate, its standard error and its interval."""
        estimate = np.where(self.share, np.clip(self.estimate, 0, 1), self.estimate)  # rounding
        own = self.spread.var(axis=0, ddof=1) if self.sampled else np.sum(self.spread**2, axis=0)
        error = np.sqrt(own + self.extra_variance)
        with np.errstate(all="ignore"):
            if self.skewed:
                ends = self._skewed_ends(ci_prob)
            elif self.sampled:
                ends = np.quantile(self.spread, tails(ci_prob), axis=0)
                sampling = critical_value(ci_prob, self.df) * np.sqrt(self.extra_variance)
                reach = np.hypot(ends - estimate, sampling) * np.sign(ends - estimate)
                ends = np.where(self.share, np.clip(estimate + reach, 0, 1), estimate + reach)
            else:
                reach = np.array([[-1], [1]]) * critical_value(ci_prob, self.df) * error
                inner = np.clip(estimate, 1e-12, 1 - 1e-12)
                logistic = expit(logit(inner) + reach / (inner * (1 - inner)))
                # Within rounding of 0 or 1, the logit scale has nothing left to work with.
                logistic = np.where(inner == estimate, logistic, np.clip(estimate + reach, 0, 1))
                ends = np.where(self.share, logistic, estimate + reach)
        return pd.DataFrame(dict(zip(COLUMNS, (estimate, error, *ends), strict=True)), self.index)

    def signed_frame(self, ci_prob: float) -> pd.DataFrame:
        """`frame` and, for draws, the posterior probability that each value is above 0."""
        table = self.frame(ci_prob)
        if self.sampled:
            table["prob_positive"] = ndtr(self.spread / np.sqrt(self.extra_variance + 1e-300)).mean(
                axis=0
            )
        return table


def _nudged(fitted: Estimates) -> Floats:
    """The centre and a step in each coefficient, if some may rest on few clusters; else nothing."""
    if "few_clusters" not in fitted.facts:
        return np.empty((0, len(fitted.centre)))
    count = len(fitted.facts["few_clusters"]["shortfall"])
    return fitted.layout.moved(fitted.centre, _STEP * np.eye(count + 1, len(fitted.centre), -1))


def points(fitted: Estimates, most_draws: int) -> Floats:
    """The values of θ at which a function must be evaluated for `combine`."""
    if fitted.draws is not None:
        own = fitted.some_draws(most_draws)
    elif fitted.approximation is not None:
        own = np.vstack([fitted.centre, fitted.some_draws(most_draws)])
    else:
        steps = _STEP * np.eye(len(fitted.centre))
        own = fitted.centre + np.vstack([np.zeros_like(steps[:1]), steps, -steps])
    return np.vstack([own, _nudged(fitted)])


def combine(
    fitted: Estimates,
    values: Floats,
    index: pd.Index,
    extra_variance: Floats | float = 0.0,
    share: bool | Bools = False,
    few: bool | Bools | None = None,
) -> Quantity:
    """A function's `values` at `points`, as draws or by the delta method.

    `few` says which of them rest on few clusters, where the caller can count those.
    """
    extra = np.broadcast_to(extra_variance, values.shape[1:]).copy()
    if count := len(_nudged(fitted)):
        values, (centre, *moved) = values[:-count], values[-count:]
        extra += added_variance(fitted.facts["few_clusters"], (moved - centre) / _STEP, few)
    sampled, df = fitted.draws is not None, fitted.facts.get("df")
    if fitted.pooled is not None:
        layout = fitted.layout
        estimate, spread = (layout.estimate(values), values) if sampled else (values[0], values[1:])
        return Quantity(index, estimate, spread, extra, True, share, df, layout.skewed)
    above, below = np.split(values[1:], 2)
    loadings = fitted.root.T @ (above - below) / (2 * _STEP)
    return Quantity(index, values[0], loadings, extra, False, share, df)


def by_rows(
    fitted: Estimates,
    function: Callable[[Floats, slice], Floats],
    index: pd.Index,
    ci_prob: float,
    share: bool = False,
) -> pd.DataFrame:
    """A table of a row-level function of the layout's `values`, made a few rows at a time."""
    values = fitted.layout.stacked(points(fitted, _ROW_DRAWS))
    size = max(1, _BATCH_CELLS // len(values))
    parts = (slice(start, start + size) for start in range(0, len(index), size))
    return pd.concat(
        combine(fitted, function(values, rows), index[rows], share=share).frame(ci_prob)
        for rows in parts
    )


def remember(fitted: Estimates, key: str, compute: Callable[[], Quantity]) -> Quantity:
    """Compute an estimand once for each fit."""
    if key not in fitted.remembered:
        fitted.remembered[key] = compute()
    return fitted.remembered[key]


def require_parametric(fitted: Estimates, what: str) -> None:
    """Refuse what the semiparametric estimators cannot give."""
    if fitted.method == "sml":
        raise SpecError(
            f"A semiparametric fit cannot give {what}. It leaves the errors' distribution unknown, "
            "so it identifies ratios of slopes, but not the chance of true participation. Use "
            "fit_mle() or sample() for that."
        )
