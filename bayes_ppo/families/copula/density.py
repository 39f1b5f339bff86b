"""The log density of a model with a copula: likelihood, priors and outside knowledge."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.curvature import coefficient_curvature
from bayes_ppo.families.copula.kernel import (
    CopulaInputs,
    copula_log_densities,
    copula_log_density,
)
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_small_batches, in_threads

# Fixed, so that the order of the sum, and hence the result, does not depend on the cores.
_ROWS_PER_TASK = 32_768
_PRECONDITIONING_ROWS = 10_000
_NOTHING = np.empty(0)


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


class CopulaDensity(Density):
    """The log density of PO, PPO or one of their rivals.

    PPO's two error rates must sum to under 1, or a yes would make taking part less likely. A
    `restricted` density holds to that by a steep, smooth wall, which a sampler can bounce off.
    """

    layout: CopulaLayout
    priors: CopulaPriors

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup, self.method = setup, method
        self.layout = CopulaLayout(setup)
        spec = setup.spec
        # The data barely identify the proof rate, so even the MLE keeps its prior.
        self.priors = CopulaPriors(
            setup.vary(priors="flat") if method == "mle" else setup, self.layout
        )
        self.every_row = rows = RowArrays.of(setup)
        self._audit_weights = setup.rows.audit_weights() if setup.unequal_audit else None
        if self._audit_weights is not None:
            rows = _with_audit_weights(rows, self._audit_weights)
        self._summed = rows = rows.collapsed()
        # A posterior is tempered, so its own log density needs no further allowance for the design.
        self.power = 1 / setup.design_effect if method == "nuts" else 1.0
        self.design_effect = setup.design_effect * self.power
        self.has_mirror = has_mirror(setup)
        known = [
            (spec.known.figures[name][0], setup.known_errors[name][1] ** -2.0)
            if spec.known and name in setup.known_errors
            else (0.0, 0.0)
            for name in ("prevalence", "false_negative_rate")
        ]
        self.inputs = CopulaInputs(
            *(rows.columns, self.layout.ends, rows.groups, rows.outcomes, rows.weights),
            total_weight=float(rows.weights.sum()),
            logistic=spec.logistic,
            structure=self.layout.structure,
            priors=self.priors.terms,
            power=self.power,
            jacobian=method == "nuts",
            known=(*known[0], *known[1]),
            wall_width=np.inf,
            wall_inset=0.0,
            wall_reached=np.zeros(1),
            tilt=_NOTHING,
        )

    def _with(self, rows: RowArrays | None = None, **changes: Any) -> Self:
        changed = copy.copy(self)
        changed.inputs = self.inputs._replace(**vars(rows) if rows else {}, **changes)
        return changed

    @property
    def compiled(self) -> tuple[Any, Any, Floats]:
        return copula_log_density, self.inputs, _NOTHING

    def in_float32(self) -> Self:
        return self._with(self._summed.single())

    def restricted(self, width: float, inset: float = 0.0) -> Self:
        """This density with the wall that `CopulaInputs` describes, if the model needs one."""
        needed = self.has_mirror or self.layout.two_thresholds
        return (
            self._with(wall_width=width, wall_inset=inset, wall_reached=np.zeros(1))
            if needed
            else self
        )

    def tilted(self, direction: Floats) -> Self:
        """This density times expit(direction @ θ)."""
        return self._with(tilt=direction)

    def on_subsample(self, size: int) -> Self:
        """A cheap stand-in, scaled up from a fixed random subsample; or itself if that is small."""
        count = len(self._summed.weights)
        if count <= 2 * size or self._audit_weights is not None:
            return self
        which = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        weights = self._summed.weights[which]
        rows = self._summed.take(which, weights * self.inputs.total_weight / weights.sum())
        smaller = self._with(rows)
        smaller.every_row = smaller._summed = rows
        return smaller

    def _total(self, values: Floats, arrays: RowArrays, logs: bool) -> tuple[float, Floats, Floats]:
        count = len(arrays.weights)
        shared = (values, arrays.columns, self.layout.ends, arrays.groups, arrays.outcomes)
        arguments = (*shared, arrays.weights, self.inputs.logistic, logs)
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
        return self._total(values, self._summed, False)[2] / self.inputs.total_weight

    def tangent_shares(self, at: Floats) -> Callable[[Floats], Floats]:
        """`shares` to the first order, around the values `at`."""
        shares, slopes = self.shares(at), self._total_slopes(at) / self.inputs.total_weight
        return lambda values: shares + slopes @ (values - at)

    def _total_slopes(self, values: Floats) -> Floats:
        codes = (seen.TAKES_PART, seen.TRUE_YES, seen.FALSE_YES)
        return np.array([self._expected(code, values)[1] for code in codes])

    def rate(self, name: str, values: Floats) -> tuple[float, Floats]:
        """The prevalence or the false-negative rate, and its gradient in `values`."""
        below, of_below = self._expected(seen.TAKES_PART, values)
        if name == "prevalence":
            return below / self.inputs.total_weight, of_below / self.inputs.total_weight
        above, of_above = self._expected(seen.FALSE_NO, values)
        below = max(below, 1e-9)  # nobody takes part: such a point is far from any mode
        return above / below, (of_above - above / below * of_below) / below

    def _evaluate(self, theta: Floats) -> tuple[float, Floats, float]:
        summed = _NOTHING
        if self.method != "nuts" and len(self._summed.weights) > _ROWS_PER_TASK:
            values = self.layout.values(theta)
            if abs(values[self.layout.k]) < 1:
                summed = np.hstack(self._total(values, self._summed, True))
        return copula_log_density(theta, self.inputs, summed)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        return self._evaluate(theta)[:2]

    def excess(self, theta: Floats) -> float:
        """Prevalence less the share of yeses that are true: positive in a mirror image."""
        return self._evaluate(theta)[2] if self.has_mirror else -1.0

    def restricted_logps(self, points: Floats) -> Floats:
        batches = in_small_batches(np.ascontiguousarray(points))
        values, excess = np.vstack(
            in_threads(lambda b: copula_log_densities(b, self.inputs), batches)
        ).T
        return np.where(np.isfinite(values) & ~(self.has_mirror & (excess > 0)), values, -np.inf)

    def curvature(self, theta: Floats, step: float = 1e-5) -> Floats:
        layout, k, inputs = self.layout, self.layout.k, self.inputs
        at_wall = inputs.wall_width < np.inf and self.excess(theta) + inputs.wall_inset > -1e-4
        special = self.setup.spec.known or len(inputs.tilt) or layout.group_count
        if at_wall or special or layout.two_thresholds:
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
        if self.method != "mle" or self.setup.spec.known or self.layout.proof:
            information += self.outside_information(theta)
        return information

    def scores(self, theta: Floats) -> Floats:
        """Each row's weighted score, as (rows, parameters). Not for models with groups."""
        layout, rows = self.layout, self.every_row
        values, k = layout.values(theta), layout.k
        indices = layout.indices(values, rows.columns, rows.groups)
        terms = row_terms(indices, rows.outcomes, self.inputs.logistic, values[k], values[k + 1])
        if self._audit_weights is not None:
            noes = np.full_like(rows.outcomes, seen.SAID_NO)
            unaudited = row_terms(indices, noes, self.inputs.logistic, values[k], values[k + 1])
            terms += (self._audit_weights - 1) * (terms - unaudited)
        terms[2] += terms[3]
        terms *= rows.weights
        scores = np.empty((k + 2, len(rows.weights)))
        for block, derivative in zip(layout.blocks.values(), terms[1:4], strict=True):
            np.multiply(rows.columns[block], derivative, out=scores[block])
        scores[k:] = terms[4:]
        return layout.chain_rule(values, scores).T

    def outside_information(self, theta: Floats) -> Floats:
        """What the priors and the known figures add to the variance of the gradient."""
        jacobian, steps = self.method == "nuts", 1e-5 * np.eye(len(theta))
        base = self.priors.density(theta, jacobian)[1]
        information = np.array([base - self.priors.density(theta + s, jacobian)[1] for s in steps])
        sizes, axes = np.linalg.eigh(information / 1e-5)
        information = (axes * np.maximum(sizes, 0)) @ axes.T  # heavy tails curve the other way
        values = self.layout.values(theta)
        for name, (actual, entered) in self.setup.known_errors.items():
            slope = self.layout.chain_rule(values, self.rate(name, values)[1])
            information += np.outer(slope, slope) * (self.power * actual / entered**2) ** 2
        return information
