"""The function that an estimator climbs or samples: likelihood, priors and outside knowledge."""

import copy
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit, log_expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimators.density.layout import Layout
from bayes_ppo.estimators.density.priors import Priors
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.survey.setup import Setup

Method = Literal["mle", "map", "nuts"]
# Fixed, so that the order of the sum, and hence the result, does not depend on the cores.
_ROWS_PER_TASK = 32_768


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class _Arrays:
    columns: Floats
    groups: Ints
    outcomes: Ints
    weights: Floats

    def take(self, which: Ints, weights: Floats) -> "_Arrays":
        groups = self.groups[which] if len(self.groups) else self.groups
        return _Arrays(self.columns.take(which, axis=1), groups, self.outcomes[which], weights)

    def collapsed(self) -> "_Arrays":
        """Identical rows as one row with their summed weight, if that saves a fifth of the work."""
        parts = [*self.columns, self.outcomes, *([self.groups] if len(self.groups) else [])]
        factors = np.random.default_rng(0).uniform(1, 2, len(parts))
        key = sum(factor * part for factor, part in zip(factors, parts, strict=True))
        _, first, which = np.unique(key, return_index=True, return_inverse=True)
        if len(first) > 0.8 * len(which) or any(
            (part[first][which] != part).any() for part in parts
        ):
            return self
        return self.take(first, np.bincount(which, self.weights).astype(float))


class Target:
    """A log density in θ. Calling it gives the value and the gradient."""

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup, self.method = setup, method
        self.layout = Layout(setup)
        spec, rows = setup.spec, setup.rows
        # The data barely identify the proof rate, so even the MLE keeps its prior.
        self.priors = Priors(setup.vary(priors="flat") if method == "mle" else setup, self.layout)
        self._logistic = spec.logistic
        self._known = spec.known.figures if spec.known else {}
        groups = setup.group_codes(rows.frame)
        self.every_row = _Arrays(setup.columns, groups, setup.outcomes, rows.sampling.weights)
        self._summed = self.every_row.collapsed()
        self._tilt: Floats | None = None

    @property
    def distinct_rows(self) -> int:
        """The rows that each evaluation sums over."""
        return len(self._summed.weights)

    def tilted(self, direction: Floats) -> "Target":
        """This density times expit(direction @ θ)."""
        tilted = copy.copy(self)
        tilted._tilt = direction
        return tilted

    def on_subsample(self, size: int) -> "Target":
        """A cheap stand-in, scaled up from a fixed random subsample; or itself if that is small."""
        count = self.distinct_rows
        if count <= 2 * size:
            return self
        which = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        weights = self._summed.weights[which]
        smaller = copy.copy(self)
        smaller._summed = self._summed.take(
            which, weights * self._summed.weights.sum() / weights.sum()
        )
        smaller.every_row = smaller._summed
        return smaller

    def _total(self, values: Floats, arrays: _Arrays, logs: bool) -> tuple[float, Floats]:
        count = len(arrays.weights)
        shared = (values, arrays.columns, self.layout.ends, arrays.groups, arrays.outcomes)
        arguments = (*shared, arrays.weights, self._logistic, logs)
        if count <= _ROWS_PER_TASK or self.method == "nuts":  # chains already fill the cores
            return weighted_total(*arguments, 0, count)
        with ThreadPoolExecutor(available_cores()) as pool:
            parts = list(
                pool.map(
                    lambda first: weighted_total(
                        *arguments, first, min(first + _ROWS_PER_TASK, count)
                    ),
                    range(0, count, _ROWS_PER_TASK),
                )
            )
        return sum(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)

    def loglik(self, theta: Floats) -> float:
        """The weighted log likelihood of the survey alone."""
        return self._total(self.layout.values(theta), self._summed, True)[0]

    def rate(self, name: str, values: Floats) -> tuple[float, Floats]:
        """The prevalence or the false-negative rate, and its gradient in `values`."""

        def expected(code: int) -> tuple[float, Floats]:
            outcomes = np.full_like(self._summed.outcomes, code)
            return self._total(values, replace(self._summed, outcomes=outcomes), False)

        below, of_below = expected(seen.TAKES_PART)
        if name == "prevalence":
            size = float(self._summed.weights.sum())
            return below / size, of_below / size
        above, of_above = expected(seen.FALSE_NO)
        below = max(below, 1e-9)  # nobody takes part: such a point is far from any mode
        return above / below, (of_above - above / below * of_below) / below

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        layout = self.layout
        values = layout.values(theta)
        if not -1.0 < values[layout.k] < 1.0:
            return -np.inf, np.zeros_like(theta)
        value, gradient = self._total(values, self._summed, True)
        for name, (mean, _) in self._known.items():
            error = self.setup.known_errors[name][1]
            rate, slope = self.rate(name, values)
            value -= 0.5 * ((rate - mean) / error) ** 2
            gradient -= (rate - mean) / error**2 * slope
        prior, of_prior = self.priors.density(theta, self.method == "nuts")
        if self._tilt is not None:
            odds = float(self._tilt @ theta)
            prior, of_prior = prior + log_expit(odds), of_prior + expit(-odds) * self._tilt
        return value + prior, layout.pull(theta, values, gradient) + of_prior

    def heights(self, points: Floats, cores: int = 1) -> Floats:
        """The log density at each of many points; minus infinity where it is undefined."""
        with ThreadPoolExecutor(cores) as pool:
            batches = np.array_split(points, 1 + len(points) // 100)  # small, so Ctrl-C is prompt
            parts = pool.map(lambda batch: [self(theta)[0] for theta in batch], batches)
            heights = np.concatenate(list(parts))
        return np.where(np.isfinite(heights), heights, -np.inf)

    def scores(self, theta: Floats) -> Floats:
        """Each row's weighted score, as (rows, parameters). Not for models with groups."""
        layout, rows = self.layout, self.every_row
        values, k = layout.values(theta), layout.k
        indices = layout.indices(values, rows.columns, rows.groups)
        terms = row_terms(indices, rows.outcomes, self._logistic, values[k], values[k + 1])
        terms[2] += terms[3]
        terms *= rows.weights
        scores = np.empty((k + 2, len(rows.weights)))
        for block, derivative in zip(layout.blocks.values(), terms[1:4], strict=True):
            np.multiply(rows.columns[block], derivative, out=scores[block])
        scores[k:] = terms[4:]
        return layout.pull(theta, values, scores).T

    def outside_information(self, theta: Floats) -> Floats:
        """What the priors and the known figures add to the variance of the gradient."""
        jacobian, steps = self.method == "nuts", 1e-5 * np.eye(len(theta))
        base = self.priors.density(theta, jacobian)[1]
        information = np.array([base - self.priors.density(theta + s, jacobian)[1] for s in steps])
        sizes, axes = np.linalg.eigh(information / 1e-5)
        information = (axes * np.maximum(sizes, 0)) @ axes.T  # heavy tails curve the other way
        values = self.layout.values(theta)
        for name, (actual, entered) in self.setup.known_errors.items():
            slope = self.layout.pull(theta, values, self.rate(name, values)[1])
            information += np.outer(slope, slope) * (actual / entered**2) ** 2
        return information

    def curvature(self, theta: Floats, step: float = 1e-5) -> Floats:
        """Minus the Hessian, by central differences of the analytic gradient."""
        steps = step * np.eye(len(theta))
        columns = np.array([self(theta - s)[1] - self(theta + s)[1] for s in steps])
        return (columns + columns.T) / (4 * step)
