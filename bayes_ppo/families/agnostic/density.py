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
from bayes_ppo.design.weights import stabilised
from bayes_ppo.families.agnostic.cells import seen_chances, solve_intercept
from bayes_ppo.families.agnostic.kernel import AgnosticInputs, AuditRows, agnostic_log_density
from bayes_ppo.families.agnostic.parameters import FIRST_DOUBTFUL, AgnosticLayout, UnseenValues
from bayes_ppo.families.agnostic.priors import AgnosticPriors, unseen_of
from bayes_ppo.families.agnostic.unseen import (
    FALSE_NEGATIVE_RATE,
    assumptions,
    fill_unseen_values,
    has_proof_rate,
)
from bayes_ppo.inference.density import Density, Method
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.jit import Kernel, KernelCall
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

_NO_EXTRA = np.zeros(0)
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
        weights=members.weights,
        found=(rows.seen[audited] == group.takes_part).astype(float),
        audit_weights=scale * stabilised(weights, every_row.columns[:, audited]),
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
        Each respondent's stabilised weight, in the likelihood of the answers and checks.
    audits : pair of AuditRows
        That of the noes, and that of the unproved yeses.
    inputs : AgnosticInputs
        The kernel's arguments.
    """

    layout: AgnosticLayout
    priors: AgnosticPriors
    is_smooth = True

    def __init__(
        self, setup: Setup, method: Method, audit_scales: Sequence[float] = (1.0, 1.0)
    ) -> None:
        self.setup = setup
        self.method = method
        self.layout = AgnosticLayout(setup)
        self.priors = AgnosticPriors(setup, self.layout, flat=method == "mle")
        self.unseen = unseen_of(setup)

        self.every_row = RowArrays.of(setup)
        self.seen_weights = stabilised(self.every_row.weights, setup.columns)
        self._summed = replace(self.every_row, weights=self.seen_weights).collapsed()
        noes_scale, unproved_scale = audit_scales
        self.audits = (
            _audit_rows(setup, self.every_row, seen.NOES, noes_scale),
            _audit_rows(setup, self.every_row, seen.UNPROVED, unproved_scale),
        )
        self.has_audit = any(len(audit.found) for audit in self.audits)
        self.inputs = AgnosticInputs(
            columns=self._summed.columns,
            outcomes=self._summed.outcomes,
            weights=self._summed.weights,
            audits=self.audits,
            priors=self.priors.terms,
            unseen=self.unseen,
        )

    def in_float32(self) -> Self:
        single = copy.copy(self)
        vars(single).pop("_kernel", None)  # it was looked up for double precision
        rows = self._summed.single()
        of_noes, of_unproved = self.audits
        single.inputs = self.inputs._replace(
            columns=rows.columns,
            outcomes=rows.outcomes,
            weights=rows.weights,
            audits=(_audit_in_float32(of_noes), _audit_in_float32(of_unproved)),
        )
        return single

    @property
    def compiled(self) -> KernelCall:
        return KernelCall(agnostic_log_density, self.inputs, _NO_EXTRA)

    @property
    def target_accept(self) -> float:
        """An audit meets the heavy tails of δ, where long steps diverge."""
        return 0.96 if self.has_audit else super().target_accept

    @cached_property
    def _kernel(self) -> Kernel:
        """The version for these inputs' types. Looking it up takes a quarter of each call."""
        arguments = (_NO_EXTRA, self.inputs, _NO_EXTRA)
        dispatcher: Any = agnostic_log_density
        return dispatcher.compile(tuple(map(numba.typeof, arguments)))

    def _evaluate(self, theta: Floats) -> tuple[float, Floats, float]:
        """The log density, its gradient, and the log likelihood."""
        return self._kernel(np.ascontiguousarray(theta, float), self.inputs, _NO_EXTRA)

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

    def _seen_shares(self, coefficients: Floats, around_centre: bool) -> Floats:
        """The `SeenShares` through which each θ turns a rate into a share, as (stack, 3).

        Each draw's own carry their sampling error into that share. A fit's centre has the survey's
        raw shares, and the draws `around_centre` are scaled to have them on average.
        """
        raw_shares = np.array(self.unseen.raw_shares)
        if not (self.unseen.measure == FALSE_NEGATIVE_RATE or has_proof_rate(self.unseen)):
            return np.tile(raw_shares, (len(coefficients), 1))
        rows = self.every_row.collapsed()

        def totals(batch: Floats) -> Floats:
            return np.array([self._seen_chances(each, rows) @ rows.weights for each in batch])

        shares = np.vstack(in_threads(totals, in_batches(coefficients, len(rows.weights))))
        if not around_centre:
            return shares / rows.weights.sum()
        return np.vstack([raw_shares, shares[1:] * raw_shares / shares[1:].mean(axis=0)])

    def _unseen_values(self, thetas: Floats, seen_shares: Floats) -> Floats:
        """The `UnseenValues` of each θ, as (stack, 4)."""
        positions = self.layout.share_deviates
        deviates = np.zeros((len(thetas), 2))
        deviates[:, : len(positions)] = thetas[:, positions]
        values = np.empty((len(thetas), len(UnseenValues._fields)))
        fill_unseen_values(self.unseen, deviates, seen_shares, values)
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

    def completed(self, thetas: Floats, around_centre: bool = False) -> Floats:
        """Each θ with its slopes δ, followed by the values that `parameters` describes.

        The shifts are left at 0, since `unaudited.with_shifts` needs all the draws at once.
        `around_centre` says that the first θ is a fit's centre, and that the rest are its draws.
        """
        coefficients = self.layout.coefficients(self.priors.natural(thetas))
        return self._completed_with(thetas, self._seen_shares(coefficients, around_centre))

    def as_sampled(self, thetas: Floats) -> Floats:
        """Each θ completed as the likelihood itself does that, with the survey's raw shares."""
        return self._completed_with(thetas, np.tile(self.unseen.raw_shares, (len(thetas), 1)))

    def _completed_with(self, thetas: Floats, seen_shares: Floats) -> Floats:
        layout = self.layout
        natural = self.priors.natural(thetas)
        coefficients = layout.coefficients(natural)
        ending = self._unseen_values(thetas, seen_shares)
        shares = layout.doubtful_shares(ending)  # it reads only the end of a completed θ
        for index, group in enumerate(layout.doubtful, FIRST_DOUBTFUL):
            of_group = coefficients[:, index]
            coefficients[:, index, 0] = self._intercepts(group, of_group, shares[group])
        derived = coefficients[:, FIRST_DOUBTFUL:].reshape(len(thetas), -1)
        shifts = np.zeros((len(thetas), layout.k * len(layout.shifts)))
        return np.hstack([natural, derived, shifts, ending])

    def set_deviates(self, theta: Floats, of_noes: float, of_unproved: float | None) -> None:
        """Put into θ the deviates at which the two `Assumptions` have these values."""
        positions = self.layout.share_deviates
        unproved_deviate = 0.0
        if of_unproved is not None:  # it comes first, since it sets the range of the other
            unproved_deviate = _deviate_at(
                of_unproved, lambda deviate: assumptions(self.unseen, 0.0, deviate).of_unproved
            )
            theta[positions[1]] = unproved_deviate
        theta[positions[0]] = _deviate_at(
            of_noes, lambda deviate: assumptions(self.unseen, deviate, unproved_deviate).of_noes
        )
