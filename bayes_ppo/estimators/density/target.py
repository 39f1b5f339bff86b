"""The log density of a model with a copula: likelihood, priors and outside knowledge."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, log_expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.density.base import Density, Method
from bayes_ppo.estimators.density.compiled import Compiled, copula_density
from bayes_ppo.estimators.density.curvature import coefficient_curvature
from bayes_ppo.estimators.density.layout import CopulaLayout
from bayes_ppo.estimators.density.priors import Priors
from bayes_ppo.estimators.density.rows import RowArrays
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_threads

# Fixed, so that the order of the sum, and hence the result, does not depend on the cores.
_ROWS_PER_TASK = 32_768
_PRECONDITIONING_ROWS = 10_000


def has_mirror(setup: Setup) -> bool:
    """Whether the model could mistake a mirror image for the truth. A full audit rules that out."""
    return setup.spec.likelihood == "ppo" and seen.SAID_NO in setup.outcomes


def _with_audit_weights(rows: RowArrays, weights: Floats) -> RowArrays:
    """Rows in which an audit's finding, given the no, counts `weights` times and the no once."""
    extra = np.flatnonzero(weights != 1)
    both = rows.take(
        np.append(np.arange(len(weights)), extra),
        np.append(rows.weights * weights, (rows.weights * (1 - weights))[extra]),
    )
    both.outcomes[len(weights) :] = seen.SAID_NO
    return both


class Target(Density):
    """The log density of PO, PPO or one of their rivals.

    PPO's two error rates must sum to under 1, or a yes would make taking part less likely. A
    `restricted` density holds to that by a steep, smooth wall, which a sampler can bounce off.
    """

    layout: CopulaLayout
    priors: Priors

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup, self.method = setup, method
        self.layout = CopulaLayout(setup)
        spec = setup.spec
        # The data barely identify the proof rate, so even the MLE keeps its prior.
        self.priors = Priors(setup.vary(priors="flat") if method == "mle" else setup, self.layout)
        self._logistic = spec.logistic
        self._known = spec.known.figures if spec.known else {}
        self.every_row = rows = RowArrays.of(setup)
        self._audit_weights = setup.rows.audit_weights() if setup.unequal_audit else None
        if self._audit_weights is not None:
            rows = _with_audit_weights(rows, self._audit_weights)
        self._summed = rows.collapsed()
        self._size = float(self._summed.weights.sum())
        # A posterior is tempered, so its own log points need no further allowance for the design.
        self.power = 1 / setup.log_point if method == "nuts" else 1.0
        self.log_point = setup.log_point * self.power
        self._tilt: Floats | None = None
        self.has_mirror = has_mirror(setup)
        self._wall: tuple[float, float] | None = None
        self._touched = np.zeros(1)

    @property
    def touched_wall(self) -> bool:
        """Whether the density was ever asked for beyond its wall."""
        return bool(self._touched[0])

    def compiled(self, strict: bool = False) -> Compiled | None:
        rows, layout, priors = self.single, self.layout, self.priors
        if rows is None or layout.group_count or layout.two_thresholds or priors.heavy.any():
            return None
        known = [
            (self._known[name][0], self.setup.known_errors[name][1] ** -2)
            if name in self._known
            else (0.0, 0.0)
            for name in ("prevalence", "false_negative_rate")
        ]
        wall = (0.0, 0.0) if strict and self.has_mirror else self._wall or (np.inf, 0.0)
        return Compiled.of(
            copula_density,
            *(priors.peak, priors.precision, rows.columns, rows.weights, rows.outcomes),
            layout.ends.astype(np.int64),
            layout.values(np.zeros(layout.size)),
            np.array([(slope, *prior.parameters) for _, slope, prior in priors.betas], float),
            np.array(known, float),
            np.empty(0) if self._tilt is None else self._tilt,
            np.array([self._logistic, self._size, self.power, *wall], float),
            np.zeros(1) if strict else self._touched,
        )

    def restricted(self, width: float, inset: float = 0.0) -> "Target":
        """This density less ((excess + inset) / width)² / 2 wherever that sum is positive."""
        walled = copy.copy(self)
        walled._wall, walled._touched = (width, inset) if self.has_mirror else None, np.zeros(1)
        return walled

    def steepen(self, overrun: float) -> None:
        """Narrow the wall, after the density has carried draws this far beyond it."""
        assert self._wall
        width, inset = self._wall
        self._wall = (width * min(max(0.3 * width / overrun, 0.1), 0.5), inset)

    def tilted(self, direction: Floats) -> "Target":
        """This density times expit(direction @ θ)."""
        tilted = copy.copy(self)
        tilted._tilt, tilted._touched = direction, np.zeros(1)
        return tilted

    def on_subsample(self, size: int) -> "Target":
        """A cheap stand-in, scaled up from a fixed random subsample; or itself if that is small."""
        count = self.distinct_rows
        if count <= 2 * size or self._audit_weights is not None:
            return self
        which = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        weights = self._summed.weights[which]
        smaller = copy.copy(self)
        smaller._summed = self._summed.take(
            which, weights * self._summed.weights.sum() / weights.sum()
        )
        smaller.every_row = smaller._summed
        return smaller

    def _total(self, values: Floats, arrays: RowArrays, logs: bool) -> tuple[float, Floats, Floats]:
        count = len(arrays.weights)
        shared = (values, arrays.columns, self.layout.ends, arrays.groups, arrays.outcomes)
        arguments = (*shared, arrays.weights, self._logistic, logs)
        if count <= _ROWS_PER_TASK or self.method == "nuts":  # chains already fill the cores
            return weighted_total(*arguments, 0, count)
        parts = in_threads(
            lambda first: weighted_total(*arguments, first, min(first + _ROWS_PER_TASK, count)),
            range(0, count, _ROWS_PER_TASK),
        )
        total, gradient, cells = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        return float(total), gradient, cells

    def loglik(self, theta: Floats) -> float:
        return self._total(self.layout.values(theta), self._summed, True)[0]

    def _expected(self, code: int, values: Floats) -> tuple[float, Floats]:
        outcomes = np.full_like(self._summed.outcomes, code)
        return self._total(values, replace(self._summed, outcomes=outcomes), False)[:2]

    def shares(self, values: Floats) -> Floats:
        """The shares of everyone that take part, that truly say yes, and that falsely do."""
        return self._total(values, self._summed, False)[2] / self._size

    def tangent_shares(self, at: Floats) -> Callable[[Floats], Floats]:
        """`shares` to the first order, around the values `at`."""
        shares, slopes = self.shares(at), self._total_slopes(at) / self._size
        return lambda values: shares + slopes @ (values - at)

    def _total_slopes(self, values: Floats) -> Floats:
        codes = (seen.TAKES_PART, seen.TRUE_YES, seen.FALSE_YES)
        return np.array([self._expected(code, values)[1] for code in codes])

    def rate(self, name: str, values: Floats) -> tuple[float, Floats]:
        """The prevalence or the false-negative rate, and its gradient in `values`."""
        below, of_below = self._expected(seen.TAKES_PART, values)
        if name == "prevalence":
            return below / self._size, of_below / self._size
        above, of_above = self._expected(seen.FALSE_NO, values)
        below = max(below, 1e-9)  # nobody takes part: such a point is far from any mode
        return above / below, (of_above - above / below * of_below) / below

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        return self._evaluate(theta)[:2]

    def _evaluate(self, theta: Floats) -> tuple[float, Floats, float]:
        layout = self.layout
        values = layout.values(theta)
        if not -1.0 < values[layout.k] < 1.0:
            return -np.inf, np.zeros_like(theta), 0.0
        value, gradient, cells = self._total(values, self._summed, True)
        excess = self._excess(cells)
        for name, (mean, _) in self._known.items():
            error = self.setup.known_errors[name][1]
            rate, slope = self.rate(name, values)
            value -= 0.5 * ((rate - mean) / error) ** 2
            gradient -= (rate - mean) / error**2 * slope
        if self.power != 1.0:
            value, gradient = self.power * value, self.power * gradient
        if self._wall and (depth := (excess + self._wall[1]) / self._wall[0]) > 0:
            self._touched[0] = 1.0
            value -= depth**2 / 2
            gradient -= depth / self._wall[0] * self._excess_slope(values, cells)
        prior, of_prior = self.priors.density(theta, self.method == "nuts")
        if self._tilt is not None:
            odds = float(self._tilt @ theta)
            prior, of_prior = prior + log_expit(odds), of_prior + expit(-odds) * self._tilt
        return value + prior, layout.pull(theta, values, gradient) + of_prior, excess

    def excess(self, theta: Floats) -> float:
        """Prevalence less the share of yeses that are true: positive in a mirror image."""
        if not self.has_mirror:
            return -1.0
        return self._excess(self._total(self.layout.values(theta), self._summed, False)[2])

    def _excess(self, cells: Floats) -> float:
        taking_part, true_yeses, false_yeses = cells
        return taking_part / self._size - true_yeses / max(true_yeses + false_yeses, 1e-9)

    def _excess_slope(self, values: Floats, cells: Floats) -> Floats:
        of_part, of_true, of_false = self._total_slopes(values)
        _, true, false = cells
        return (
            of_part / self._size
            - (false * of_true - true * of_false) / max(true + false, 1e-9) ** 2
        )

    def height(self, theta: Floats) -> float:
        value, _, excess = self._evaluate(theta)
        return -np.inf if self.has_mirror and excess > 0 else value

    def curvature(self, theta: Floats, step: float = 1e-5) -> Floats:
        layout, k = self.layout, self.layout.k
        leaning = self._wall and self.excess(theta) + self._wall[1] > -1e-4
        special = self._known or self._tilt is not None or layout.group_count
        if leaning or special or layout.two_thresholds:
            return super().curvature(theta, step)
        prior, steps = partial(self.priors.density, jacobian=False), step * np.eye(len(theta))
        parts = [prior] * k + [self] * (len(theta) - k)
        result = np.array(
            [f(theta - s)[1] - f(theta + s)[1] for f, s in zip(parts, steps, strict=True)]
        )
        result /= 2 * step
        result[:k, :k] += self.power * coefficient_curvature(
            layout, self._summed, layout.values(theta)
        )
        result[:k, k:] = result[k:, :k].T
        return (result + result.T) / 2

    def rough_information(self, theta: Floats) -> Floats:
        """The outer product of the scores, as BHHH uses."""
        smaller = self.on_subsample(_PRECONDITIONING_ROWS)
        scores = smaller.scores(theta)
        information = self.power * scores.T @ scores / smaller.every_row.weights.mean()
        if self.method != "mle" or self._known or self.layout.proof:
            information += self.outside_information(theta)
        return information

    def scores(self, theta: Floats) -> Floats:
        """Each row's weighted score, as (rows, parameters). Not for models with groups."""
        layout, rows = self.layout, self.every_row
        values, k = layout.values(theta), layout.k
        indices = layout.indices(values, rows.columns, rows.groups)
        terms = row_terms(indices, rows.outcomes, self._logistic, values[k], values[k + 1])
        if self._audit_weights is not None:
            noes = np.full_like(rows.outcomes, seen.SAID_NO)
            unaudited = row_terms(indices, noes, self._logistic, values[k], values[k + 1])
            terms += (self._audit_weights - 1) * (terms - unaudited)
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
            information += np.outer(slope, slope) * (self.power * actual / entered**2) ** 2
        return information
