"""The log density of a model with a copula: likelihood, priors and outside knowledge.

`theta` and `values` are the two forms of the parameters that `kernel.py` describes.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.copula.curvature import coefficient_curvature
from bayes_ppo.families.copula.kernel import (
    LEAST_TOTAL,
    CopulaInputs,
    copula_log_densities,
    copula_log_density,
)
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.jit import KernelCall
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.likelihood.totals import weighted_total
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_small_batches, in_threads

# Fixed, so that the order of the sum, and hence the result, does not depend on the cores.
_ROWS_PER_TASK = 32_768
_PRECONDITIONING_ROWS = 10_000
_DIFFERENCE_STEP = 1e-5
_NEAR_WALL = 1e-4  # in points of prevalence
_EMPTY = np.empty(0)


def has_mirror(setup: Setup) -> bool:
    """Whether the model could mistake a mirror image for the truth. A full audit rules that out."""
    return setup.spec.likelihood == "ppo" and seen.SAID_NO in setup.outcomes


def _with_audit_weights(rows: RowArrays, audit_weights: Floats) -> RowArrays:
    """Rows in which an audit's finding, given the no, counts w times and the no itself once.

    That is w·log Pr(finding and no) + (1 − w)·log Pr(no). So each row whose audit weight w is not 1
    gets a copy that is a plain no.
    """
    count = len(audit_weights)
    copied = np.flatnonzero(audit_weights != 1)
    finding_weights = rows.weights * audit_weights
    copy_weights = (rows.weights * (1 - audit_weights))[copied]
    extended = rows.take(
        np.append(np.arange(count), copied), np.append(finding_weights, copy_weights)
    )
    extended.outcomes[count:] = seen.SAID_NO
    return extended


def _known_figure(setup: Setup, name: str) -> tuple[float, float]:
    """An outside figure and the precision that it enters with, which is 0 if there is none."""
    if not setup.spec.known or name not in setup.known_errors:
        return 0.0, 0.0
    figure, _ = setup.spec.known_figures[name]
    _, entered_error = setup.known_errors[name]
    return figure, entered_error**-2.0


class CopulaDensity(Density):
    """The log density of PO, PPO or one of their rivals.

    PPO's two error rates must sum to under 1, or a yes would make taking part less likely. A
    `restricted` density holds to that by a steep, smooth wall, which a sampler can bounce off.

    Parameters
    ----------
    setup : Setup
        The model and its rows.
    method : {"mle", "map", "nuts"}
        "mle" has flat priors. "nuts" is the density of θ itself, tempered by the design effect.

    Attributes
    ----------
    every_row : RowArrays
        One row for each respondent. The likelihood is summed over a copy in which identical rows
        are merged.
    power : float
        What the likelihood and the outside figures are raised to.
    design_effect : float
        What a difference in this log density must be divided by before it is judged.
    inputs : CopulaInputs
        The kernel's arguments.
    """

    layout: CopulaLayout
    priors: CopulaPriors

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup = setup
        self.method = method
        self.layout = CopulaLayout(setup)
        # The data barely identify the proof rate, so even the MLE keeps its prior.
        prior_setup = setup.vary(priors="flat") if method == "mle" else setup
        self.priors = CopulaPriors(prior_setup, self.layout)

        self.every_row = RowArrays.of(setup)
        self._audit_weights = setup.rows.audit_weights() if setup.unequal_audit else None
        rows = self.every_row
        if self._audit_weights is not None:
            rows = _with_audit_weights(rows, self._audit_weights)
        self._summed = rows.collapsed()

        # A posterior is tempered, so its own log density needs no further allowance for the design.
        self.power = 1 / setup.design_effect if method == "nuts" else 1.0
        self.design_effect = setup.design_effect * self.power
        self.has_mirror = has_mirror(setup)
        known_prevalence = _known_figure(setup, "prevalence")
        known_false_negative_rate = _known_figure(setup, "false_negative_rate")
        self.inputs = CopulaInputs(
            columns=self._summed.columns,
            ends=self.layout.ends,
            groups=self._summed.groups,
            outcomes=self._summed.outcomes,
            weights=self._summed.weights,
            total_weight=float(self._summed.weights.sum()),
            logistic=setup.spec.logistic,
            structure=self.layout.structure,
            priors=self.priors.terms,
            power=self.power,
            jacobian=method == "nuts",
            known=(*known_prevalence, *known_false_negative_rate),
            wall_width=np.inf,
            wall_inset=0.0,
            wall_reached=np.zeros(1),
            tilt=_EMPTY,
        )

    # Variants of this density

    def _with_inputs(self, inputs: CopulaInputs) -> Self:
        variant = copy.copy(self)
        variant.inputs = inputs
        return variant

    def _with_kernel_rows(self, rows: RowArrays) -> Self:
        inputs = self.inputs._replace(
            columns=rows.columns, groups=rows.groups, outcomes=rows.outcomes, weights=rows.weights
        )
        return self._with_inputs(inputs)

    def in_float32(self) -> Self:
        return self._with_kernel_rows(self._summed.single())

    def restricted(self, width: float, inset: float = 0.0) -> Self:
        """This density with the wall that `CopulaInputs` describes, if the model needs one."""
        if not (self.has_mirror or self.layout.two_thresholds):
            return self
        inputs = self.inputs._replace(wall_width=width, wall_inset=inset, wall_reached=np.zeros(1))
        return self._with_inputs(inputs)

    def tilted(self, direction: Floats) -> Self:
        """This density times expit(direction @ θ)."""
        return self._with_inputs(self.inputs._replace(tilt=direction))

    def on_subsample(self, size: int) -> Self:
        """A cheap stand-in, scaled up from a fixed random subsample; or itself if that is small."""
        count = len(self._summed.weights)
        if count <= 2 * size or self._audit_weights is not None:
            return self
        chosen = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        weights = self._summed.weights[chosen]
        rows = self._summed.take(chosen, weights * self.inputs.total_weight / weights.sum())
        stand_in = self._with_kernel_rows(rows)
        stand_in.every_row = rows
        stand_in._summed = rows
        return stand_in

    # The density itself

    @property
    def compiled(self) -> KernelCall:
        return KernelCall(copula_log_density, self.inputs, _EMPTY)

    def _sums_in_threads(self, rows: RowArrays) -> bool:
        # A sampler's chains already fill the cores.
        return self.method != "nuts" and len(rows.weights) > _ROWS_PER_TASK

    def _total(self, values: Floats, rows: RowArrays, logs: bool) -> tuple[float, Floats, Floats]:
        """`weighted_total` over all the `rows`, on several threads if they are many."""
        count = len(rows.weights)

        def total_between(first: int, last: int) -> tuple[float, Floats, Floats]:
            return weighted_total(
                values, rows.columns, self.layout.ends, rows.groups, rows.outcomes, rows.weights,
                self.inputs.logistic, logs, first, last,
            )  # fmt: skip

        if not self._sums_in_threads(rows):
            return total_between(0, count)
        by_task = in_threads(
            lambda first: total_between(first, min(first + _ROWS_PER_TASK, count)),
            range(0, count, _ROWS_PER_TASK),
        )
        totals, gradients, expected_counts = zip(*by_task, strict=True)
        return float(np.sum(totals)), np.sum(gradients, axis=0), np.sum(expected_counts, axis=0)

    def _evaluate(self, theta: Floats) -> tuple[float, Floats, float]:
        """The log density, its gradient and the excess."""
        summed = _EMPTY
        if self._sums_in_threads(self._summed):
            values = self.layout.values(theta)
            rho = self.layout.rho(values)
            if abs(rho) < 1:
                summed = np.hstack(self._total(values, self._summed, logs=True))
        return copula_log_density(theta, self.inputs, summed)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient, _ = self._evaluate(theta)
        return value, gradient

    def loglik(self, theta: Floats) -> float:
        loglik, _, _ = self._total(self.layout.values(theta), self._summed, logs=True)
        return loglik

    def rules_out(self, theta: Floats) -> bool:
        return self.excess(theta) > 0

    def excess(self, theta: Floats) -> float:
        """Prevalence less the share of yeses that are true: positive in a mirror image."""
        if not self.has_mirror:
            return -1.0
        _, _, excess = self._evaluate(theta)
        return excess

    def restricted_logps(self, points: Floats) -> Floats:
        batches = in_small_batches(np.ascontiguousarray(points))
        by_batch = in_threads(lambda batch: copula_log_densities(batch, self.inputs), batches)
        log_densities, excess = np.vstack(by_batch).T
        allowed = np.isfinite(log_densities)
        if self.has_mirror:
            allowed &= ~(excess > 0)
        return np.where(allowed, log_densities, -np.inf)

    # Shares and rates among the rows

    def _expected_count(self, code: int, values: Floats) -> tuple[float, Floats]:
        """The expected weighted count of rows in the cells of `code`, and its gradient."""
        rows = replace(self._summed, outcomes=np.full_like(self._summed.outcomes, code))
        count, gradient, _ = self._total(values, rows, logs=False)
        return count, gradient

    def shares(self, values: Floats) -> Floats:
        """The shares of everyone that take part, that truly say yes, and that falsely do."""
        _, _, expected_counts = self._total(values, self._summed, logs=False)
        return expected_counts / self.inputs.total_weight

    def tangent_shares(self, at: Floats) -> Callable[[Floats], Floats]:
        """`shares` to the first order, around the values `at`."""
        shares = self.shares(at)
        gradients = []
        for code in (seen.TAKES_PART, seen.TRUE_YES, seen.FALSE_YES):
            _, gradient = self._expected_count(code, at)
            gradients.append(gradient)
        slopes = np.array(gradients) / self.inputs.total_weight
        return lambda values: shares + slopes @ (values - at)

    def rate(self, name: str, values: Floats) -> tuple[float, Floats]:
        """The prevalence or the false-negative rate, and its gradient in `values`."""
        participants, participants_gradient = self._expected_count(seen.TAKES_PART, values)
        if name == "prevalence":
            everyone = self.inputs.total_weight
            return participants / everyone, participants_gradient / everyone
        false_noes, false_noes_gradient = self._expected_count(seen.FALSE_NO, values)
        # The floor binds only where nobody takes part, and such a point is far from any mode.
        participants = max(participants, LEAST_TOTAL)
        rate = false_noes / participants
        return rate, (false_noes_gradient - rate * participants_gradient) / participants

    # Curvature and scores

    def _has_curvature_by_row(self, theta: Floats) -> bool:
        """Whether the priors and `coefficient_curvature` account for all the coefficients'."""
        if self.inputs.wall_width < np.inf:
            depth = self.excess(theta) + self.inputs.wall_inset
            if depth > -_NEAR_WALL:
                return False
        if self.setup.spec.known or len(self.inputs.tilt):
            return False
        return not (self.layout.group_count or self.layout.two_thresholds)

    def _prior_gradient(self, theta: Floats, jacobian: bool) -> Floats:
        _, gradient = self.priors.density(theta, jacobian)
        return gradient

    def curvature(self, theta: Floats, step: float = _DIFFERENCE_STEP) -> Floats:
        """Minus the Hessian. Where it can, it takes the coefficients' block row by row."""
        if not self._has_curvature_by_row(theta):
            return super().curvature(theta, step)
        k = self.layout.coefficient_count
        differences = []
        for position, move in enumerate(step * np.eye(len(theta))):
            if position < k:  # the likelihood's part is added below
                below = self._prior_gradient(theta - move, jacobian=False)
                above = self._prior_gradient(theta + move, jacobian=False)
            else:
                _, below = self(theta - move)
                _, above = self(theta + move)
            differences.append(below - above)
        curvature = np.array(differences) / (2 * step)
        values = self.layout.values(theta)
        curvature[:k, :k] += self.power * coefficient_curvature(self.layout, self._summed, values)
        curvature[:k, k:] = curvature[k:, :k].T
        return (curvature + curvature.T) / 2

    def rough_information(self, theta: Floats) -> Floats:
        """The outer product of the scores, as BHHH uses."""
        subsample = self.on_subsample(_PRECONDITIONING_ROWS)
        scores = subsample.scores(theta)
        information = self.power * scores.T @ scores / subsample.every_row.weights.mean()
        if self.method != "mle" or self.setup.spec.known or self.layout.proof_rate_position:
            information += self.outside_information(theta)
        return information

    def scores(self, theta: Floats) -> Floats:
        """Each row's weighted score, as (rows, parameters). Not for models with groups."""
        layout = self.layout
        rows = self.every_row
        values = layout.values(theta)
        rho = layout.rho(values)
        proof_rate = layout.proof_rate(values)
        indices = layout.indices(values, rows.columns, rows.groups)

        def derivatives_given(outcomes: Ints) -> Floats:
            """Of each row's log likelihood in b, a₁, a₀, ρ and the proof rate, as (5, rows)."""
            return row_terms(indices, outcomes, self.inputs.logistic, rho, proof_rate)[1:6]

        derivatives = derivatives_given(rows.outcomes)
        if self._audit_weights is not None:
            unaudited = derivatives_given(np.full_like(rows.outcomes, seen.SAID_NO))
            derivatives += (self._audit_weights - 1) * (derivatives - unaudited)
        derivatives[1] += derivatives[2]  # the reporting equation moves a₀ as well as a₁
        derivatives *= rows.weights

        scores = np.empty((layout.coefficient_count + 2, len(rows.weights)))
        for block, derivative in zip(layout.blocks.values(), derivatives[:3], strict=True):
            np.multiply(rows.columns[block], derivative, out=scores[block])
        scores[layout.coefficient_count :] = derivatives[3:]
        return layout.chain_rule(values, scores).T

    def _prior_information(self, theta: Floats) -> Floats:
        """Minus the Hessian of the log prior, by forward differences, with no negative part."""
        jacobian = self.method == "nuts"
        gradient = self._prior_gradient(theta, jacobian)
        moves = _DIFFERENCE_STEP * np.eye(len(theta))
        differences = [gradient - self._prior_gradient(theta + move, jacobian) for move in moves]
        eigenvalues, eigenvectors = np.linalg.eigh(np.array(differences) / _DIFFERENCE_STEP)
        # Heavy tails curve the other way.
        return (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T

    def outside_information(self, theta: Floats) -> Floats:
        """What the priors and the known figures add to the variance of the gradient.

        A figure's term in the gradient is power · slope · (figure − rate) / entered error², and the
        figure varies by its actual error.
        """
        information = self._prior_information(theta)
        values = self.layout.values(theta)
        for name, (actual_error, entered_error) in self.setup.known_errors.items():
            _, rate_gradient = self.rate(name, values)
            slope = self.layout.chain_rule(values, rate_gradient)
            variance = (self.power * actual_error / entered_error**2) ** 2
            information += np.outer(slope, slope) * variance
        return information
