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
from bayes_ppo.families.agnostic.parameters import FIRST_DOUBTFUL, AgnosticLayout, UnseenValues
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.families.agnostic.unseen import SeenShares, Unseen
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.jit import Kernel, KernelCall
from bayes_ppo.survey.clustering import pooling_weights
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

_DIFFERENCE_STEP = 1e-6
_LARGEST_DEVIATE = 8.0


def _audit_rows(
    setup: Setup, every_row: RowArrays, group: seen.Doubtful, scale: float
) -> AuditRows:
    """A group's members, the audited first. The findings' weights have the mean `scale`."""
    rows = setup.rows
    audited = np.flatnonzero(rows.audited(group))
    unaudited = np.flatnonzero(rows.seen == group.code)
    members = every_row.take(audited)
    if len(audited) and len(unaudited):
        members = members.followed_by(every_row.take(unaudited).collapsed())
    weights = (every_row.weights * rows.audit_weights(group))[audited]
    return AuditRows(
        columns=members.columns,
        groups=members.groups,
        weights=members.weights,
        found=(rows.seen[audited] == group.takes_part).astype(float),
        audit_weights=scale * len(audited) * weights / weights.sum(),
    )


def _audit_in_float32(audit: AuditRows) -> AuditRows:
    return audit._replace(
        columns=audit.columns.astype(np.float32), weights=audit.weights.astype(np.float32)
    )


def _deviate_at(value: float, quantile: Callable[[float], float]) -> float:
    """The deviate at which a rising function has a value, or else the limit that comes nearest."""
    if quantile(-_LARGEST_DEVIATE) >= value:
        return -_LARGEST_DEVIATE
    if quantile(_LARGEST_DEVIATE) <= value:
        return _LARGEST_DEVIATE
    return brentq(lambda deviate: quantile(deviate) - value, -_LARGEST_DEVIATE, _LARGEST_DEVIATE)


class AgnosticDensity(Density):
    """The log density of θ.

    Parameters
    ----------
    audit_scales
        The mean weight of a finding, in the audit of the noes and in that of the unproved yeses.
        `design.audit_scale` gives them.

    Attributes
    ----------
    every_row : RowArrays
        One row for each respondent. The likelihood is summed over a copy in which identical rows
        are merged.
    seen_weights : array (rows,)
        Each respondent's weight in the likelihood of the answers and checks.
    audits : pair of AuditRows
        That of the noes, and that of the unproved yeses.
    inputs : AgnosticInputs
        The kernel's arguments.
    """

    layout: AgnosticLayout
    priors: AgnosticPriors

    def __init__(
        self, setup: Setup, method: Method, audit_scales: Sequence[float] = (1.0, 1.0)
    ) -> None:
        self.setup = setup
        self.method = method
        self.layout = AgnosticLayout(setup)
        self.priors = AgnosticPriors(setup, self.layout, flat=method == "mle")
        self.is_smooth = not setup.spec.groups
        self.unseen = Unseen(setup)

        self.every_row = RowArrays.of(setup)
        self.seen_weights = self.every_row.weights
        if setup.spec.groups and setup.spec.design:
            self.seen_weights = pooling_weights(setup.rows, self.every_row.groups)
        self._summed = replace(self.every_row, weights=self.seen_weights).collapsed()
        noes_scale, unproved_scale = audit_scales
        self.audits = (
            _audit_rows(setup, self.every_row, seen.NOES, noes_scale),
            _audit_rows(setup, self.every_row, seen.UNPROVED, unproved_scale),
        )
        self.has_audit = any(len(audit.found) for audit in self.audits)
        self.inputs = AgnosticInputs(
            columns=self._summed.columns,
            groups=self._summed.groups,
            outcomes=self._summed.outcomes,
            weights=self._summed.weights,
            group_count=self.layout.group_count,
            audits=self.audits,
            priors=self.priors.terms,
            jacobian=method == "nuts",
        )
        # Without an audit, the kernel reads only how many shares there are.
        self._unused_shares = np.zeros(len(self.layout.share_deviates))

    def in_float32(self) -> Self:
        single = copy.copy(self)
        vars(single).pop("_kernel", None)  # it was looked up for double precision
        rows = self._summed.single()
        of_noes, of_unproved = self.audits
        single.inputs = self.inputs._replace(
            columns=rows.columns,
            groups=rows.groups,
            outcomes=rows.outcomes,
            weights=rows.weights,
            audits=(_audit_in_float32(of_noes), _audit_in_float32(of_unproved)),
        )
        return single

    @property
    def _needs_shares(self) -> bool:
        """Whether any evidence bears on the doubtful groups' shares."""
        return self.has_audit or bool(self.unseen.known)

    @property
    def compiled(self) -> KernelCall | None:
        if self._needs_shares:  # `Unseen` is in Python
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
        if not self._needs_shares:
            value, gradient, _, loglik = self._kernel(theta, self.inputs, self._unused_shares)
            return value, gradient, loglik

        positions = self.layout.share_deviates
        deviates = theta[positions].tolist()
        shares = self.unseen(*deviates)
        for_kernel = [shares.of_noes]
        if self.unseen.card:
            for_kernel.append(shares.of_unproved)
        value, gradient, slopes, loglik = self._kernel(theta, self.inputs, np.array(for_kernel))

        # The chain rule, by forward differences: the quantile functions have no simple derivative.
        for number, position in enumerate(positions):
            moved_deviates = deviates.copy()
            moved_deviates[number] += _DIFFERENCE_STEP
            moved = self.unseen(*moved_deviates)
            change = slopes[0] * (moved.of_noes - shares.of_noes)
            if self.unseen.card:
                change += slopes[1] * (moved.of_unproved - shares.of_unproved)
            change = change + moved.log_evidence - shares.log_evidence
            gradient[position] += change / _DIFFERENCE_STEP
        return value + shares.log_evidence, gradient, loglik

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient, _ = self._evaluate(theta)
        return value, gradient

    def loglik(self, theta: Floats) -> float:
        _, _, loglik = self._evaluate(theta)
        return loglik

    def _seen_chances(self, coefficients: Floats, rows: RowArrays) -> Floats:
        """The chances of a no, a failed yes and a proved yes, at one θ's `layout.coefficients`."""
        indices = self.layout.indices(coefficients[:FIRST_DOUBTFUL], rows.columns, rows.groups)
        return seen_chances(indices)

    def fitted_outcomes(self, theta: Floats) -> Floats:
        """Each row's chances of a no, a failed yes and a proved yes."""
        (coefficients,) = self.layout.coefficients(theta[None])
        return self._seen_chances(coefficients, self.every_row)

    def _unseen_values(self, thetas: Floats, coefficients: Floats) -> Floats:
        """The `UnseenValues` of each θ, as (stack, 4), given its `layout.coefficients`."""
        unseen = self.unseen
        row_count = len(self.every_row.weights)
        # Each draw's own seen shares carry their sampling error into a share that a rate implies.
        rests_on_rate = unseen.measure == "false_negative_rate" or unseen.has_proof_rate
        rows = self.every_row.collapsed() if rests_on_rate else self.every_row
        values = np.empty((len(thetas), len(UnseenValues._fields)))

        def fill(batch: Ints) -> None:
            for draw in batch:
                seen_shares = unseen.raw_shares
                if rests_on_rate:
                    chances = self._seen_chances(coefficients[draw], rows)
                    seen_shares = SeenShares(*chances @ rows.weights / row_count)
                assumed = unseen.assumptions(*thetas[draw, self.layout.share_deviates].tolist())
                shares = unseen.shares(assumed, seen_shares)
                proof_rate = unseen.implied_proof_rate(assumed, shares)
                values[draw] = [shares.of_noes, shares.of_unproved, proof_rate, assumed.of_noes]

        in_threads(fill, in_batches(np.arange(len(thetas)), row_count))
        return values

    def _intercepts(self, group: seen.Doubtful, coefficients: Floats, shares: Floats) -> Floats:
        """For a stack of one doubtful group's coefficients, the α that gives it each share."""
        positions = np.flatnonzero(self.setup.rows.members(group))
        if not len(positions):
            return logit(shares)
        members = self.every_row.take(positions).collapsed()
        intercepts = np.empty(len(shares))

        def fill(batch: Ints) -> None:
            indices = self.layout.indices(coefficients[batch], members.columns, members.groups)
            for draw, index in zip(batch, indices, strict=True):
                intercepts[draw], _ = solve_intercept(index, members.weights, shares[draw])

        in_threads(fill, in_batches(np.arange(len(shares)), len(self.every_row.weights)))
        return intercepts

    def completed(self, thetas: Floats) -> Floats:
        """Each θ with its slopes δ, followed by the values that `parameters` describes.

        The shifts are left at 0, since `unaudited.with_shifts` needs all the draws at once.
        """
        layout = self.layout
        natural = self.priors.natural(thetas)
        coefficients = layout.coefficients(natural)
        ending = self._unseen_values(thetas, coefficients)
        shares = layout.doubtful_shares(ending)  # it reads only the end of a completed θ
        for index, group in enumerate(layout.doubtful, FIRST_DOUBTFUL):
            of_group = coefficients[:, index]
            coefficients[:, index, 0] = self._intercepts(group, of_group, shares[group])
        derived = coefficients[:, FIRST_DOUBTFUL:, : layout.k].reshape(len(thetas), -1)
        shifts = np.zeros((len(thetas), layout.k * len(layout.shifts)))
        return np.hstack([natural, derived, shifts, ending])

    def set_deviates(self, theta: Floats, of_noes: float, of_unproved: float | None) -> None:
        """Put into θ the deviates at which the two `Assumptions` have these values."""
        assumptions = self.unseen.assumptions
        positions = self.layout.share_deviates
        unproved_deviate = 0.0
        if of_unproved is not None:  # it comes first, since it sets the range of the other
            unproved_deviate = _deviate_at(
                of_unproved, lambda deviate: assumptions(0.0, deviate).of_unproved
            )
            theta[positions[1]] = unproved_deviate
        theta[positions[0]] = _deviate_at(
            of_noes, lambda deviate: assumptions(deviate, unproved_deviate).of_noes
        )
