"""The agnostic model's log density: the seen part, any audits, and any outside figure."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numba
import numpy as np
from scipy.optimize import brentq
from scipy.special import logit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.cells import seen_chances, solve_intercept
from bayes_ppo.families.agnostic.kernel import AgnosticInputs, AuditRows, agnostic_log_density
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.families.agnostic.unseen import Unseen
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.jit import Kernel, KernelCall
from bayes_ppo.survey.clustering import pooling_weights
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

_STEP = 1e-6


def _audit_rows(setup: Setup, every: RowArrays, group: seen.Doubtful, scale: float) -> AuditRows:
    rows = setup.rows
    audited = np.flatnonzero(rows.audited(group))
    rest = np.flatnonzero(rows.seen == group.code)
    members = every.take(audited, every.weights[audited])
    if len(audited) and len(rest):
        members = members.followed_by(every.take(rest, every.weights[rest]).collapsed())
    weights = (every.weights * rows.audit_weights(group))[audited]
    return AuditRows(
        members.columns,
        members.groups,
        members.weights,
        1.0 * (rows.seen[audited] == group.takes_part),
        scale * len(audited) * weights / weights.sum(),
    )


class AgnosticDensity(Density):
    """The log density of θ.

    `audit_scales` multiply the weights of the audits of the noes and of the unproved yeses, which
    otherwise have mean 1; see `design`.
    """

    layout: AgnosticLayout
    priors: AgnosticPriors

    def __init__(
        self, setup: Setup, method: Method, audit_scales: Sequence[float] = (1.0, 1.0)
    ) -> None:
        self.setup, self.method, self.layout = setup, method, AgnosticLayout(setup)
        self.priors = priors = AgnosticPriors(setup, self.layout, flat=method == "mle")
        self.is_smooth = not setup.spec.groups
        self.unseen = Unseen(setup)
        self.every_row = every = RowArrays.of(setup)
        self.seen_weights = every.weights
        if setup.spec.groups and setup.spec.design:
            self.seen_weights = pooling_weights(setup.rows, every.groups)
        self._summed = summed = replace(every, weights=self.seen_weights).collapsed()
        self.audits = (
            _audit_rows(setup, every, seen.NOES, audit_scales[0]),
            _audit_rows(setup, every, seen.UNPROVED, audit_scales[1]),
        )
        self.has_audit = any(len(audit.found) for audit in self.audits)
        self.inputs = AgnosticInputs(
            **vars(summed),
            group_count=self.layout.group_count,
            audits=self.audits,
            priors=priors.terms,
            jacobian=method == "nuts",
        )
        self._unused_shares = np.zeros(len(self.layout.share_deviates))

    def in_float32(self) -> Self:
        single = copy.copy(self)
        vars(single).pop("_kernel", None)
        first, second = (
            audit._replace(
                columns=audit.columns.astype(np.float32), weights=audit.weights.astype(np.float32)
            )
            for audit in self.audits
        )
        single.inputs = self.inputs._replace(**vars(self._summed.single()), audits=(first, second))
        return single

    @property
    def compiled(self) -> KernelCall | None:
        if self.has_audit or self.unseen.known:  # `Unseen` is in Python
            return None
        return KernelCall(agnostic_log_density, self.inputs, self._unused_shares)

    @property
    def target_accept(self) -> float:
        """An audit meets the heavy tails of δ, where long steps diverge."""
        return 0.96 if self.has_audit else super().target_accept

    @cached_property
    def _kernel(self) -> Kernel:
        """The version for these inputs' types. Looking it up takes a quarter of each call."""
        arguments = (self._unused_shares, self.inputs, self._unused_shares)
        dispatcher: Any = agnostic_log_density
        return dispatcher.compile(tuple(map(numba.typeof, arguments)))

    def _evaluate(self, theta: Floats) -> tuple[float, Floats, float]:
        """The log density, its gradient, and the log likelihood."""
        theta = np.ascontiguousarray(theta, float)
        if not (self.has_audit or self.unseen.known):
            value, gradient, _, loglik = self._kernel(theta, self.inputs, self._unused_shares)
            return value, gradient, loglik
        levels = self.layout.share_deviates
        deviates = theta[levels].tolist()
        unseen = self.unseen(*deviates)
        value, gradient, of_shares, loglik = self._kernel(
            theta, self.inputs, np.array(unseen[: len(levels)])
        )
        of_noes, of_unproved = (*of_shares.tolist(), 0.0)[:2]
        for j, position in enumerate(levels):  # the quantile functions have no simple derivative
            moved = self.unseen(*[x + _STEP * (i == j) for i, x in enumerate(deviates)])
            change = of_noes * (moved[0] - unseen[0]) + of_unproved * (moved[1] - unseen[1])
            gradient[position] += (change + moved[2] - unseen[2]) / _STEP
        return value + unseen[2], gradient, loglik

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        return self._evaluate(theta)[:2]

    def loglik(self, theta: Floats) -> float:
        return self._evaluate(theta)[2]

    def fitted_outcomes(self, theta: Floats) -> Floats:
        """Each row's chances of a no, a failed yes and a proved yes."""
        rows, layout = self.every_row, self.layout
        values = layout.coefficients(theta[None])[0, :2]
        return seen_chances(layout.indices(values, rows.columns, rows.groups))

    def completed(self, thetas: Floats) -> Floats:
        """Each θ with its slopes δ, followed by the values that `parameters` describes.

        The shifts are left at 0, since `unaudited.with_shifts` needs all the draws at once.
        """
        layout, unseen, every, rows = self.layout, self.unseen, self.every_row, self.setup.rows
        natural = self.priors.natural(thetas)
        values = layout.coefficients(natural)
        members = [np.flatnonzero(rows.members(group)) for group in self.setup.spec.doubtful]
        groups = [every.take(which, every.weights[which]).collapsed() for which in members]
        # Each draw's own seen shares carry their sampling error into a share that a rate implies.
        by_rate = unseen.measure == "false_negative_rate" or unseen.proof_rate != 1.0
        every = every.collapsed() if by_rate else every
        derived = np.empty((len(thetas), 4))

        def derive(batch: Ints) -> None:
            indices = [
                layout.indices(values[batch, 2 + j], group.columns, group.groups)
                for j, group in enumerate(groups)
            ]
            for place, i in enumerate(batch):
                assumed = unseen.assumptions(*thetas[i, layout.share_deviates].tolist())[:2]
                own = unseen.raw
                if by_rate:
                    index = layout.indices(values[i, :2], every.columns, every.groups)
                    own = seen_chances(index) @ every.weights / len(rows.seen)
                shares, (_, failed, proved) = unseen.shares(*assumed, own), unseen.raw
                rate = (
                    assumed[1]
                    if unseen.proof_rate != 1.0
                    else proved / (proved + failed * shares[1])
                )
                derived[i] = *shares, rate, assumed[0]
                for j, group in enumerate(groups):
                    values[i, 2 + j, 0] = (
                        solve_intercept(indices[j][place], group.weights, shares[j])[0]
                        if len(group.weights)
                        else logit(shares[j])
                    )

        in_threads(derive, in_batches(np.arange(len(thetas)), len(rows.seen)))
        indices = values[:, 2:, : layout.k].reshape(len(thetas), -1)
        shifts = np.zeros((len(thetas), layout.k * len(layout.shifts)))
        return np.hstack([natural, indices, shifts, derived])

    def set_deviates(self, theta: Floats, of_noes: float, of_unproved: float | None) -> None:
        """Put into θ the deviates at which the two assumptions have these values."""

        def solve(gap: Callable[[float], float]) -> float:
            return -8.0 if gap(-8.0) >= 0 else 8.0 if gap(8.0) <= 0 else brentq(gap, -8.0, 8.0)

        assumptions, second = self.unseen.assumptions, 0.0
        if of_unproved is not None:
            second = solve(lambda u: assumptions(0.0, u)[1] - of_unproved)
            theta[self.layout.share_deviates[1]] = second
        theta[self.layout.share_deviates[0]] = solve(lambda u: assumptions(u, second)[0] - of_noes)
