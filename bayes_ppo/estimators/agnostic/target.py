"""The agnostic model's log density: the seen part, any audit, and any outside figure."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimators.agnostic.layout import AgnosticLayout
from bayes_ppo.estimators.agnostic.priors import AgnosticPriors
from bayes_ppo.estimators.agnostic.unseen import Unseen
from bayes_ppo.estimators.density.base import Density, Method
from bayes_ppo.estimators.density.compiled import DEVIATES, Compiled, agnostic_density
from bayes_ppo.estimators.density.rows import RowArrays
from bayes_ppo.likelihood.agnostic import (
    audit_total,
    seen_chances,
    seen_total,
    solve_intercept,
    weighted_answers,
)
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches, in_threads

_STEP = 1e-6


class AgnosticTarget(Density):
    """The log density of θ.

    `audit_scale` multiplies the audit's weights, which otherwise have mean 1; see `design`.
    """

    layout: AgnosticLayout
    priors: AgnosticPriors

    def __init__(self, setup: Setup, method: Method, audit_scale: float = 1.0) -> None:
        self.setup, self.method, self.layout = setup, method, AgnosticLayout(setup)
        self.priors = AgnosticPriors(setup, self.layout, flat=method == "mle")
        self.is_smooth = not setup.spec.groups
        self.unseen, rows = Unseen(setup.spec), setup.rows
        self.every_row = every = RowArrays.of(setup)
        self.audited = audited = np.flatnonzero(rows.audited)
        # The audited noes come first and the other noes next, so that one copy serves both parts.
        rest = np.flatnonzero(~rows.audited)
        rest = rest[np.argsort(rows.said_yes[rest], kind="stable")]
        others = every.take(rest, every.weights[rest]).collapsed()
        self._summed = every.take(audited, every.weights[audited]).followed_by(others)
        self._noes = int(np.sum(self._summed.outcomes & seen.SAID_NO > 0))
        self._size = float(every.weights.sum())
        self.found = 1.0 * (every.outcomes[audited] == seen.FALSE_NO)
        weights = (every.weights * rows.audit_weights)[audited]
        self.audit_weights = audit_scale * len(audited) * weights / weights.sum()

    @property
    def noes(self) -> RowArrays:
        """Those who said no, with the audited first."""
        return self._summed.take(np.arange(self._noes), self._summed.weights[: self._noes])

    @property
    def first_accept(self) -> float:
        """An audit meets the heavy tails of δ, where long steps diverge."""
        return 0.96 if len(self.audited) else super().first_accept

    def compiled(self, strict: bool = False) -> Compiled | None:
        rows, priors = self.single, self.priors
        tied = len(self.audited) and self.unseen.measure != "false_no_share"  # to the seen shares
        # An outside figure's own term is left out. It is nearly always a constant, and `go_single`
        # refuses this density where it is not.
        if rows is None or tied or self.layout.group_count:
            return None
        return Compiled.of(
            agnostic_density,
            *(priors.mean, np.diag(priors.precision), rows.columns, rows.weights, rows.outcomes),
            np.array([self.layout.k], np.int64),
            *(self._summed.weights[: self._noes], self.found, self.audit_weights),
            priors.sd[priors.heavy],
            self._odds if len(self.audited) else np.empty(0),
        )

    @cached_property
    def _odds(self) -> Floats:
        return logit([self.unseen(deviate, 0.0, 0.5, 0.25).false_noes for deviate in DEVIATES])

    def coefficients(self, theta: Floats) -> Floats:
        """Those of η, b and g - α."""
        return self.layout.coefficients(self.priors.natural(theta))

    def _seen(self, coefficients: Floats, code: int = 0) -> tuple[float, Floats, float, float]:
        """The seen log likelihood or, given a `code`, the expected total of that outcome."""
        rows = self._summed
        outcomes = np.full_like(rows.outcomes, code) if code else rows.outcomes
        return seen_total(
            coefficients[:2], rows.columns, rows.groups, outcomes, rows.weights, not code
        )

    def _inputs(self, theta: Floats, yes: float, proved: float) -> list[float]:
        layout = self.layout
        proof = 0.0 if layout.proof is None else float(theta[layout.proof])
        return [float(theta[layout.level]), proof, yes / self._size, proved / self._size]

    def _audit(self, coefficients: Floats, share: float) -> tuple[float, Floats, float]:
        rows, noes = self._summed, slice(self._noes)
        arrays = (rows.columns, rows.groups[noes], rows.weights[noes])
        return audit_total(coefficients[2], share, *arrays, self.found, self.audit_weights)

    def loglik(self, theta: Floats) -> float:
        coefficients = self.coefficients(theta)
        value, _, yes, proved = self._seen(coefficients)
        if len(self.audited):
            value += self._audit(coefficients, self.unseen(*self._inputs(theta, yes, proved))[0])[0]
        return value

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        layout = self.layout
        # Without an audit the slopes δ enter nothing but their prior.
        natural = self.priors.natural(theta) if len(self.audited) else theta
        coefficients = layout.coefficients(natural)
        gradient = np.zeros_like(coefficients)
        value, gradient[:2], yes, proved = self._seen(coefficients)
        prior, of_theta = self.priors.density(theta, self.method == "nuts")
        if len(self.audited) or self.unseen.known:
            inputs, of_share = self._inputs(theta, yes, proved), 0.0
            share, _, _, evidence = self.unseen(*inputs)
            value += evidence
            if len(self.audited):
                audit, gradient[2], of_share = self._audit(coefficients, share)
                value += audit
            slopes = self._slopes(inputs, of_share)
            of_theta[layout.level] += slopes[0]
            if layout.proof is not None:
                of_theta[layout.proof] += slopes[1]
            for code, slope in zip((seen.SAID_YES, seen.PROVED), slopes[2:], strict=True):
                if abs(slope) > 1e-6:  # each costs a pass over the rows
                    gradient[:2] += slope / self._size * self._seen(coefficients, code)[1]
        pulled, heavy = layout.pull(natural, coefficients, gradient), self.priors.heavy
        if len(self.audited):
            pulled[heavy] *= np.hypot(1.0, natural[heavy] / self.priors.sd[heavy])
        return value + prior, pulled + of_theta

    def _slopes(self, inputs: list[float], of_share: float) -> list[float]:
        """The density's derivatives in the inputs of `unseen`, by central differences."""
        on_seen = self.unseen.measure != "false_no_share"
        matters = (bool(of_share), on_seen and self.layout.proof is not None, on_seen, on_seen)
        slopes = [0.0] * 4
        for j in (j for j in range(4) if matters[j]):
            step = _STEP * (1.0 if j < 2 else inputs[j])
            for side in (1, -1):
                moved = [x + side * step * (i == j) for i, x in enumerate(inputs)]
                share, _, _, evidence = self.unseen(*moved)
                slopes[j] += side * (of_share * share + evidence) / (2 * step)
        return slopes

    def seen_scores(self, theta: Floats) -> Floats:
        """Each row's weighted score in the coefficients of η and b, as (rows, 2k)."""
        rows, layout = self.every_row, self.layout
        _, failed, proved = seen_chances(
            layout.indices(layout.coefficients(theta), rows.columns, rows.groups)[0]
        )
        unchecked = rows.outcomes == seen.SAID_YES
        fails = np.where(unchecked, failed / (failed + proved), rows.outcomes == seen.FAILED)
        residuals = (self.setup.rows.said_yes - failed - proved, failed - fails)
        return np.vstack([rows.columns * (rows.weights * r) for r in residuals]).T

    def seen_information(self, theta: Floats) -> Floats:
        """Minus the Hessian of the seen log likelihood in the coefficients of η and b."""
        at = self.layout.coefficients(theta)[:2]
        steps = 1e-5 * np.eye(at.size).reshape(-1, *at.shape)
        columns = np.array([(self._seen(at - s)[1] - self._seen(at + s)[1]).ravel() for s in steps])
        return (columns + columns.T) / 4e-5

    def completed(self, thetas: Floats, balance: Floats | None = None) -> Floats:
        """Each θ with its slopes δ, followed by the values that `layout` describes.

        The audit's likelihood sets α over those who said no. Here it is set over everyone's fitted
        chance of a no, so that the cells give back the share exactly even if the seen part misfits.
        """
        rows, layout = self._summed, self.layout
        of_noes, of_yeses = np.zeros((2, layout.k - 1)) if balance is None else balance
        lean, coefficients = of_yeses @ rows.columns[1:], self.coefficients(thetas)
        coefficients[:, 2, 1 : layout.k] += of_noes

        def derive(theta: Floats, indices: Floats) -> tuple[float, ...]:
            noes, yeses, yes, proved = weighted_answers(indices, rows.weights)
            share, rate, level, _ = self.unseen(*self._inputs(theta, yes, proved))
            lacking, offset = 1 / rate - 1, 0.0
            if lacking:
                true = round(proved / rate / yes, 10)
                offset = solve_intercept(indices[1] + lacking * lean, yeses, true)[0]
            return lacking, solve_intercept(indices[2], noes, share)[0], offset, share, rate, level

        def derive_each(which: Ints) -> list[tuple[float, ...]]:
            stack = layout.indices(coefficients[which], rows.columns, rows.groups)
            return list(map(derive, thetas[which], stack))

        derived = in_threads(derive_each, in_batches(np.arange(len(thetas)), len(rows.weights)))
        lackings, intercepts = np.split(np.concatenate(derived), [1], axis=1)
        slopes = [np.tile(of_noes, (len(thetas), 1)), lackings * of_yeses]
        return np.hstack([self.priors.natural(thetas), *slopes, intercepts])

    def set_deviates(self, theta: Floats, level: float, proof_rate: float) -> None:
        """Put into θ the deviates at which the unseen shares have these values."""
        layout = self.layout
        seen_shares = self._inputs(theta, *self._seen(layout.coefficients(theta))[2:])[2:]

        def solve(gap: Callable[[float], float]) -> float:
            return -8.0 if gap(-8.0) >= 0 else 8.0 if gap(8.0) <= 0 else brentq(gap, -8.0, 8.0)

        proof = 0.0
        if layout.proof is not None:
            proof = solve(lambda u: self.unseen(0.0, u, *seen_shares).proof_rate - proof_rate)
            theta[layout.proof] = proof
        theta[layout.level] = solve(lambda u: self.unseen(u, proof, *seen_shares).level - level)

    def free_part(self, completed: Floats) -> Floats:
        return self.priors.deviates(completed[..., : self.layout.size])
